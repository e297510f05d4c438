"""Two independent lives as one model."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity, Shifted
from sojourn.models.markov import Basis, MarkovModel, as_model


class ShiftedByColumn(Intensity, kind="shifted_by_column"):
    """An intensity read at an age that is older by a rating factor, whose level is still to be given."""

    def __init__(self, intensity: Intensity, column: str) -> None:
        self._parts, self._column = (intensity,), column

    @property
    def _own_factors(self) -> tuple[str, ...]:
        return (self._column,)

    def _at_levels(self, levels: Mapping[str, Any]) -> Intensity:
        return Shifted(self._parts[0], number(levels[self._column], self._column))

    def _rate(self, clock: Clock) -> Floats:
        raise ModelError(f"the age difference is in the column {self._column}: use value_portfolio, or give a number")

    @property
    def _closing_age(self) -> float:
        return float("inf")

    def _to_dict(self) -> dict[str, Any]:
        return {"column": self._column}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], content["column"])

    def __repr__(self) -> str:
        return f"{self._parts[0]!r} shifted by {self._column}"


def joint_model(first: Basis, second: Basis, *, age_difference: float | str = 0.0) -> MarkovModel:
    """The multistate model of two independent lives, with states such as "alive, dead".

    Parameters
    ----------
    first, second : law, table, model, fit or graduation
        The basis of each life.
    age_difference : float or str, default 0
        The years by which the second life is older; negative if it is younger. The model's age is the first life's.
        For `value_portfolio`, this may name the column that holds each couple's difference.

    Returns
    -------
    MarkovModel
        The model, whose states are the pairs of the two lives' states.

    Raises
    ------
    ModelError
        If an argument is not a basis.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.joint_model(sj.Constant(0.02), sj.Constant(0.01)).states
    ('alive, alive', 'alive, dead', 'dead, alive', 'dead, dead')
    """
    one, other = as_model(first), as_model(second)
    aged: dict[int, Intensity]
    if isinstance(age_difference, str) and age_difference.strip("+-.0123456789 "):
        aged = {id(basis): ShiftedByColumn(basis, age_difference) for basis in other._arrows.values()}
    else:
        gap = number(age_difference, "age_difference")
        aged = {id(basis): Shifted(basis, gap) if gap else basis for basis in other._arrows.values()}
    arrows: dict[Transition, Intensity] = {}
    for (source, target), intensity in one._arrows.items():
        arrows |= {(f"{source}, {state}", f"{target}, {state}"): intensity for state in other.states}
    for (source, target), intensity in other._arrows.items():
        arrows |= {(f"{state}, {source}", f"{state}, {target}"): aged[id(intensity)] for state in one.states}
    return MarkovModel(arrows, states=[f"{his}, {hers}" for his in one.states for hers in other.states])
