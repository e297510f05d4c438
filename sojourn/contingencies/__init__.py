"""Life contingencies: insurances, annuities, premiums and reserves by name; pensions, guarantees, total claims."""

from sojourn.contingencies.annuities_certain import annuity_certain, present_value
from sojourn.contingencies.discrete_markov import Chain
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.funds.guarantees import Guarantee, guarantee
from sojourn.contingencies.funds.options import Option, option
from sojourn.contingencies.insurances_annuities import annuity, insurance, premium, pure_endowment, reserve
from sojourn.contingencies.pension_benefits import Benefit
from sojourn.contingencies.pensions import Pension, pension
from sojourn.contingencies.probabilities import expectation, failure, survival
from sojourn.contingencies.risk.aggregate_claims import Total
from sojourn.contingencies.risk.claim_models import compound, compound_poisson, individual_claims
from sojourn.contingencies.risk.prediction import PredictionSet
from sojourn.contingencies.risk.ruin import Surplus
from sojourn.contingencies.salaries import Salary
from sojourn.contingencies.scenario_tables import RandomScenario, scenarios
from sojourn.contingencies.statuses import Status, contingent, joint_life, last_survivor, reversionary
from sojourn.contingencies.values import Cover, Premium, PresentValue
from sojourn.valuation.interest import InterestRate, LognormalInterest

__all__ = [
    "Benefit",
    "Chain",
    "Cover",
    "Expenses",
    "Figure",
    "Guarantee",
    "InterestRate",
    "LognormalInterest",
    "Option",
    "Pension",
    "PredictionSet",
    "Premium",
    "PresentValue",
    "RandomScenario",
    "Salary",
    "Status",
    "Surplus",
    "Total",
    "annuity",
    "annuity_certain",
    "compound",
    "compound_poisson",
    "contingent",
    "expectation",
    "failure",
    "guarantee",
    "individual_claims",
    "insurance",
    "joint_life",
    "last_survivor",
    "option",
    "pension",
    "premium",
    "present_value",
    "pure_endowment",
    "reserve",
    "reversionary",
    "scenarios",
    "survival",
]
