"""Life, select, duration and decrement tables; their adjustments; and table files."""

from sojourn.tables.acceleration import (
    Acceleration,
    accelerate_time,
    accelerate_to_expectation,
    accelerate_to_survival,
)
from sojourn.tables.collection import TableSet
from sojourn.tables.decrements import DecrementTable
from sojourn.tables.differences import Difference, difference
from sojourn.tables.duration import DurationTable
from sojourn.tables.files import read_table
from sojourn.tables.generation import GenerationTable
from sojourn.tables.improvement import ImprovementScale, Trend
from sojourn.tables.life import LifeTable
from sojourn.tables.lifetime import Lifetime
from sojourn.tables.rate_table import RateTable
from sojourn.tables.select import SelectTable
from sojourn.tables.selection_factors import SelectionFactors

__all__ = [
    "Acceleration",
    "DecrementTable",
    "Difference",
    "DurationTable",
    "GenerationTable",
    "ImprovementScale",
    "LifeTable",
    "Lifetime",
    "RateTable",
    "SelectTable",
    "SelectionFactors",
    "TableSet",
    "Trend",
    "accelerate_time",
    "accelerate_to_expectation",
    "accelerate_to_survival",
    "difference",
    "read_table",
]
