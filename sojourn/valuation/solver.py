"""What a `Valuation` asks of the equations behind it, whether or not they follow the time in state."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from sojourn._common.arrays import Floats
from sojourn.models.numerics.delta_method import Linearised
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele

if TYPE_CHECKING:
    from sojourn.valuation.policy import Policy


class Place(NamedTuple):
    """Where a policy stands: a time, a state of the generator's model, and how long it has been in that."""

    time: float
    state: int
    time_in_state: float = 0.0


class Solver(Protocol):
    """One policy, solved as far as it is asked for: by `Policy` if it is Markov, and else by `SemiMarkovPolicy`.

    It starts in the state `first` on its one path, and its reserves are tabulated up to the `horizon`.
    The `scales` of the streams include the `premium`.
    """

    thiele: Thiele
    paths: PolicyPaths
    first: int
    horizon: float
    premium: float
    scales: Floats

    def price(self, z: Floats | None = None) -> Linearised:
        """The premium on the model moved to z."""

    def reserve_at(self, place: Place, z: Floats | None = None, *, repriced: bool = False) -> Linearised:
        """The reserve on the model moved to z. The premium is held, unless it is `repriced` on that model."""

    def central_at(self, place: Place, order: int) -> float | None:
        """The central moment of an order from 2 up; None if it has no finite value."""

    def covariances(self, place: Place) -> tuple[Floats, Floats]:
        """The means of the streams, and their covariances in the order of `numpy.triu_indices`."""

    def outgo(self, edges: Floats, *, discounted: bool) -> Floats:
        """The expected outgo [period, payment] between the edges, the last of which ends the contract."""

    def markov(self, wanted: str) -> "Policy":
        """The Markov solver, for a figure that only it has; or else an error that names what was `wanted`."""
