"""What `compare` needs to know of a fitted model, whichever package fitted it."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, Protocol, runtime_checkable

from sojourn.models.markov import MarkovModel


class Candidate(NamedTuple):
    """The figures by which a fitted model is ranked.

    `inflation` is the variance over the inverse information. Two candidates have equal `experience` if their
    likelihoods can be compared.
    """

    name: str
    parameters: int
    loglik: float
    aic: float
    bic: float
    status: str
    inflation: float
    experience: Hashable
    warnings: tuple[str, ...] = ()


@runtime_checkable
class Comparable(Protocol):
    """A fitted model that `compare` can rank."""

    def _candidate(self) -> Candidate: ...


def model_name(model: object, formulas: Iterable[object] = ()) -> str:
    """A short name for a law or model with these rating factors, such as "Select(Gompertz) by sex"."""
    if isinstance(model, MarkovModel):
        name = ", ".join(model_name(model[pair]) for pair in model.transitions)
    else:
        inner = ", ".join(map(model_name, getattr(model, "_parts", ())))
        name = str(getattr(model, "name", None) or type(model).__name__) + (f"({inner})" if inner else "")
    return name + "".join(f" by {formula}" for formula in dict.fromkeys(map(str, filter(None, formulas))))
