"""Laws: formulas for intensities."""

from sojourn.models.laws.classical import Constant, Gompertz, Makeham
from sojourn.models.laws.law import Law, Parameter

__all__ = ["Constant", "Gompertz", "Law", "Makeham", "Parameter"]
