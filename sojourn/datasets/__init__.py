"""Simulated portfolios with a known truth, and two real data sets."""

from sojourn.datasets.real import channing, sir_cont
from sojourn.datasets.simulated import disability, lives, portfolio
from sojourn.datasets.truths import truth

__all__ = ["channing", "disability", "lives", "portfolio", "sir_cont", "truth"]
