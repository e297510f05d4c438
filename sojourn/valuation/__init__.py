"""Contracts on a model: premiums, reserves, their moments and their estimation error."""

from sojourn.valuation.contract import Contract
from sojourn.valuation.interest import InterestChain, YieldCurve
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum, SurrenderValue
from sojourn.valuation.population import HeadCounts, InflowValue, project, value_inflow
from sojourn.valuation.portfolio.book import Book
from sojourn.valuation.portfolio.value_portfolio import value_portfolio
from sojourn.valuation.rate_sheets import RateSheet, rate_sheet
from sojourn.valuation.reserve import Reserve
from sojourn.valuation.results import Valuation
from sojourn.valuation.uncertainty import Uncertainty
from sojourn.valuation.value import value

__all__ = [
    "Annuity",
    "Book",
    "Contract",
    "Endowment",
    "HeadCounts",
    "InflowValue",
    "InterestChain",
    "LumpSum",
    "Payment",
    "RateSheet",
    "Reserve",
    "SurrenderValue",
    "Uncertainty",
    "Valuation",
    "YieldCurve",
    "project",
    "rate_sheet",
    "value",
    "value_inflow",
    "value_portfolio",
]
