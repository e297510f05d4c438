"""Two independent lives as one model."""

from sojourn._common.arrays import number
from sojourn._common.labels import Transition
from sojourn.models.intensity import Intensity, Shifted
from sojourn.models.markov import Basis, MarkovModel, as_model


def joint_model(first: Basis, second: Basis, *, age_difference: float = 0.0) -> MarkovModel:
    """Two independent lives, each on its own basis, with states such as "alive, dead".

    The model's age is the first life's; the second is `age_difference` years older, or younger if that is negative.
    """
    one, other = as_model(first), as_model(second)
    gap = number(age_difference, "age_difference")
    aged = {id(basis): Shifted(basis, gap) if gap else basis for basis in other._arrows.values()}
    arrows: dict[Transition, Intensity] = {}
    for (source, target), intensity in one._arrows.items():
        arrows |= {(f"{source}, {state}", f"{target}, {state}"): intensity for state in other.states}
    for (source, target), intensity in other._arrows.items():
        arrows |= {(f"{state}, {source}", f"{state}, {target}"): aged[id(intensity)] for state in one.states}
    return MarkovModel(arrows, states=[f"{his}, {hers}" for his in one.states for hers in other.states])
