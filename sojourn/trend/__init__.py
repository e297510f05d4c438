"""Mortality trend: models by age, year and cohort, their projections, and backtests."""

from sojourn.trend.backtest import Backtest
from sojourn.trend.fit import TrendFit, fit_trend
from sojourn.trend.projection import Projection

__all__ = ["Backtest", "Projection", "TrendFit", "fit_trend"]
