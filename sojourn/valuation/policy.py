"""One policy's equations, solved as far as they are asked for."""

from functools import cached_property, partial

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.time_scales import Clock
from sojourn.models.numerics.delta_method import Linearised
from sojourn.models.numerics.mesh import POINTS, Curve, Mesh, refined
from sojourn.models.numerics.ode import BackwardEquation
from sojourn.valuation.cash_flows import expected_payments
from sojourn.valuation.horizon import DivergenceError, within_horizon
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.pricing import equivalence
from sojourn.valuation.schedule import Schedule
from sojourn.valuation.sensitivity import gradient_curve
from sojourn.valuation.solver import Place
from sojourn.valuation.thiele import Thiele, ThieleSolution

_NEGLIGIBLE_AT_HORIZON = 1e-5
"""For life, reserves are tabulated until this share of the value is left. A later one is solved afresh if asked for."""


class Policy:
    """The Markov `Solver`: a policy that is in the state `first` of the generator's model at the start of its one path.

    Its values are exact up to the time `horizon`, which for life is short of where the path stops.
    """

    def __init__(self, thiele: Thiele, clock: Clock, first: int, premium: float | None, start: float = 0.0) -> None:
        term = thiele.contract.term
        self.thiele, self.first, self.given, self.start = thiele, first, premium, start
        self._whole = PolicyPaths.of(clock, start, np.inf if term is None else max(term, start))
        self.horizon = float(within_horizon(thiele, self._whole, 1, _NEGLIGIBLE_AT_HORIZON).stop[0])
        self.paths = self.paths_for(1)
        self.solution = thiele.solve(self.paths)
        self.premium = self.price()[0]
        self.scales = thiele.contract._scales(1.0, self.premium)
        self._central: dict[int, Curve | None] = {}
        self._later: dict[float, Policy] = {}

    def paths_for(self, order: int) -> PolicyPaths:
        """The path, long enough for the moments up to this order."""
        if self.thiele.contract.term is not None:
            return self._whole.between(self.start, self.horizon)
        beyond = within_horizon(self.thiele, self._whole.between(self.horizon, np.inf), order)
        return self._whole.between(self.start, beyond.stop)

    def seen_from(self, time: float) -> "Policy":
        """This policy, or the same one solved afresh from a time beyond its reach."""
        self.thiele.interest._check_reserve(time)
        if time <= self.horizon + SAME_TIME:
            return self
        if time not in self._later:
            self._later[time] = Policy(self.thiele, self.paths.clock, self.first, self.premium, time)
        return self._later[time]

    def read(self, curve: Curve, time: float, state: int) -> Floats:
        """A curve's columns at a time, in a state of the generator's model."""
        number = self.thiele.generator.number[[state]]
        if number[0] == self.thiele.generator.size:
            return np.zeros(curve.nodes.shape[-1])
        return np.asarray(curve.read(np.zeros(1, dtype=np.intp), np.array([time]), number)[0])

    def central(self, order: int) -> Curve | None:
        """The central moment of an order from 2 up; None if it has no finite value."""
        self.thiele.interest._check_distribution("a higher moment")
        if order not in self._central:
            try:
                paths = self.paths_for(order)
            except DivergenceError:
                self._central[order] = None
            else:
                mesh = self.solution.mesh if paths.stop == self.paths.stop else None
                solution = self.thiele.solve(paths, mesh=mesh, scales=self.scales, order=order)
                self._central = solution.central | self._central
        return self._central[order]

    def rest(self, time: float) -> PolicyPaths:
        """The path from a time to the end of the term, which may be infinite."""
        return self._whole.between(time, np.maximum(self._whole.stop, time))

    def solved(self, z: Floats | None) -> ThieleSolution:
        return self.solution if z is None else self.thiele.perturbed(z).solve(self.paths, mesh=self.solution.mesh)

    def reserve(self, time: float, state: int, z: Floats | None = None, priced: "Policy | None" = None) -> Linearised:
        """The reserve on the model moved to z. The premium is held, unless it is that of `priced` on the same model."""
        solution, contract = self.solved(z), self.thiele.contract
        price = (self.premium, self._held) if priced is None else priced.price(z, solution if priced is self else None)
        reserve = self.read(solution.mean, time, state) @ contract._scales(1.0, price[0])
        return float(reserve), partial(self._gradient, solution, z, time, state, price)

    def reserve_at(self, place: Place, z: Floats | None = None, *, repriced: bool = False) -> Linearised:
        return self.seen_from(place.time).reserve(place.time, place.state, z, self if repriced else None)

    def central_at(self, place: Place, order: int) -> float | None:
        own = self.seen_from(place.time)
        return None if (curve := own.central(order)) is None else float(own.read(curve, place.time, place.state)[0])

    def covariances(self, place: Place) -> tuple[Floats, Floats]:
        solution = self.thiele.solve(self.paths_for(2), covariance=True)
        assert solution.covariance is not None
        return self.read(solution.mean, *place[:2]), self.read(solution.covariance, *place[:2])

    def outgo(self, edges: Floats, *, discounted: bool) -> Floats:
        return expected_payments(self, edges, discounted=discounted, matured=True)[0]

    def markov(self, wanted: str) -> "Policy":
        return self

    def price(self, z: Floats | None = None, solution: ThieleSolution | None = None) -> Linearised:
        """The premium on the model moved to z."""
        if self.given is not None:
            return self.given, self._held
        solved = solution or self.solved(z)
        premium, income = map(float, equivalence(self.thiele.contract, self.read(solved.mean, self.start, self.first)))
        return premium, partial(self._gradient, solved, z, self.start, self.first, (premium, self._held), 1 / income)

    @property
    def surrenders_at_a_loss(self) -> bool:
        """Whether a surrender value is ever a share of a negative reserve."""
        reserves = (self.solution.mean.nodes @ self.scales)[:, self.thiele.generator.source]
        return bool((self.solution.share * reserves < -1e-6 * np.abs(reserves).max(initial=0.0)).any())

    @cached_property
    def staying(self) -> Curve:
        """By stream, the value of the payments in each state to one who never leaves it."""

        def solve(mesh: Mesh) -> Curve:
            paid = Schedule(self.thiele, self.paths, mesh, self.thiele.weights, continuing=False)
            steps, states = paid.due.shape[:2]
            backward = BackwardEquation(
                mesh, paid.force, np.zeros((steps, states, states, POINTS)), np.zeros((steps, states), bool)
            )
            return backward.solve(paid.flow, due=paid.due, arrears=paid.arrears)

        return refined(self.solution.mesh, solve)

    @cached_property
    def _own_gradients(self) -> Curve:
        return gradient_curve(self.solution, self.scales, np.zeros(self.thiele.model._error_size))

    def _held(self) -> Floats:
        """The gradient of a premium that does not move."""
        return np.zeros(self.thiele.model._error_size)

    def _gradient(
        self,
        solution: ThieleSolution,
        z: Floats | None,
        time: float,
        state: int,
        price: Linearised,
        factor: float = 1.0,
    ) -> Floats:
        """`factor` times the gradient of a reserve: through the rates, and through the premium."""
        contract, (premium, slope) = self.thiele.contract, price
        curve = self._own_gradients if z is None else gradient_curve(solution, contract._scales(1.0, premium), z)
        per_premium = self.read(solution.mean, time, state) @ contract._per_premium
        return np.asarray(factor * (self.read(curve, time, state) + slope() * per_premium))
