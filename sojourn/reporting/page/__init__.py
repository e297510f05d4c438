"""The report as one HTML file that needs nothing else."""

from sojourn.reporting.page.layout import page

__all__ = ["page"]
