"""Life, select, duration and decrement tables; their adjustments; and table files."""

from sojourn.tables.banded import RateTable
from sojourn.tables.duration import DurationTable
from sojourn.tables.life import LifeTable
from sojourn.tables.lifetime import Lifetime
from sojourn.tables.select import SelectTable

__all__ = ["DurationTable", "LifeTable", "Lifetime", "RateTable", "SelectTable"]
