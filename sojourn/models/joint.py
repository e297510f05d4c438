"""Two independent lives as one model."""

from sojourn._common.arrays import number
from sojourn._common.labels import Transition
from sojourn.models.intensity import Intensity, Shifted
from sojourn.models.markov import Basis, MarkovModel, as_model


def joint_model(first: Basis, second: Basis, *, age_difference: float = 0.0) -> MarkovModel:
    """The multistate model of two independent lives, with states such as "alive, dead".

    Parameters
    ----------
    first, second : law, table, model, fit or graduation
        The basis of each life.
    age_difference : float, default 0
        The years by which the second life is older; negative if it is younger. The model's age is the first life's.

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
    gap = number(age_difference, "age_difference")
    aged = {id(basis): Shifted(basis, gap) if gap else basis for basis in other._arrows.values()}
    arrows: dict[Transition, Intensity] = {}
    for (source, target), intensity in one._arrows.items():
        arrows |= {(f"{source}, {state}", f"{target}, {state}"): intensity for state in other.states}
    for (source, target), intensity in other._arrows.items():
        arrows |= {(f"{state}, {source}", f"{state}, {target}"): aged[id(intensity)] for state in one.states}
    return MarkovModel(arrows, states=[f"{his}, {hers}" for his in one.states for hers in other.states])
