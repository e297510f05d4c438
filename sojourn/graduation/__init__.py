"""From cells to a smooth, ordered and closed table that carries its errors."""

from sojourn.graduation.graduate import graduate
from sojourn.graduation.isotonic import order_table, violations
from sojourn.graduation.result import Graduation
from sojourn.graduation.sets import Graduations

__all__ = ["Graduation", "Graduations", "graduate", "order_table", "violations"]
