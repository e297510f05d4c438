"""From cells to a smooth, ordered and closed table that carries its errors."""

from sojourn.graduation.graduating import graduate
from sojourn.graduation.projection import order_table, violations
from sojourn.graduation.result import Graduation

__all__ = ["Graduation", "graduate", "order_table", "violations"]
