"""Plots, and the report as a page, a workbook and JSON."""

from sojourn.reporting.plots import plot
from sojourn.reporting.report import Report

__all__ = ["Report", "plot"]
