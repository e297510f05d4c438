"""Life contingencies: insurances, annuities, premiums and reserves by name; pensions, chains and total claims."""

from sojourn.contingencies.certain import annuity_certain, present_value
from sojourn.contingencies.chains import Chain
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.interest import InterestRate, LognormalInterest
from sojourn.contingencies.lives import annuity, insurance, premium, pure_endowment, reserve
from sojourn.contingencies.pensions import Benefit, Pension, pension
from sojourn.contingencies.prediction import PredictionSet
from sojourn.contingencies.probabilities import expectation, failure, survival
from sojourn.contingencies.ruin import Surplus
from sojourn.contingencies.salaries import Salary
from sojourn.contingencies.scenario_tables import RandomScenario, scenarios
from sojourn.contingencies.statuses import Status, contingent, joint_life, last_survivor, reversionary
from sojourn.contingencies.totals import Total, compound, compound_poisson, individual_claims
from sojourn.contingencies.values import Cover, Premium, PresentValue

__all__ = [
    "Benefit",
    "Chain",
    "Cover",
    "Expenses",
    "Figure",
    "InterestRate",
    "LognormalInterest",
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
    "individual_claims",
    "insurance",
    "joint_life",
    "last_survivor",
    "pension",
    "premium",
    "present_value",
    "pure_endowment",
    "reserve",
    "reversionary",
    "scenarios",
    "survival",
]
