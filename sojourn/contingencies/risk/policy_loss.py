"""The present values of independent policies, as a risk."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.labels import State
from sojourn.contingencies.policy_arrays import PolicyArrays
from sojourn.contingencies.risk.claim_counts import BinomialClaims
from sojourn.contingencies.risk.lattice import Lattice, Transform
from sojourn.contingencies.risk.random_variables import Compound, Continuous, Discrete, Risk, Sum, summed_draws
from sojourn.errors import ModelError
from sojourn.models.laws import RateFunction
from sojourn.models.markov import MarkovModel
from sojourn.tables.lifetime import Lifetime
from sojourn.valuation import Reserve, value
from sojourn.valuation.array_valuation import ArrayValuation
from sojourn.valuation.policy_ages import exact_basis

_MOST_LIVES = 1e8
_LONGEST = 1000


def total_loss(
    arrays: PolicyArrays, time: Floats, state: State | None, mean: Floats, variance: Floats, counts: Floats
) -> Risk:
    rows = enumerate(zip(counts, time, mean.ravel(), variance.ravel(), strict=True))
    held = [(count, PolicyLoss(arrays, row, at, state, *moments)) for row, (count, at, *moments) in rows if count]
    return Sum([Compound(BinomialClaims.certain(count), loss) for count, loss in held])


@dataclass(frozen=True, eq=False)
class PolicyLoss(Risk):
    """One policy's present value. Beyond its moments and simulation, it needs a short list of outcomes."""

    arrays: PolicyArrays
    row: int
    time: float
    state: State | None
    mean: float
    variance: float

    def cumulant(self, order: int) -> float:
        return float((self.mean, self.variance)[order - 1]) if order < 3 else self._reserve.moment(3, central=True)

    def cgf(self, t: float) -> Floats:
        return self._listed().cgf(t)

    def transform(self, grid: Lattice) -> Transform:
        return self._listed().transform(grid)

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        if self._outcomes is not None:
            return self._outcomes.sums(counts, rng)
        if counts.sum() > _MOST_LIVES:
            raise ModelError(f"that would follow {counts.sum():,} lives one by one: lower size, or use another method")
        return summed_draws(lambda size: self._reserve.simulate(size, seed=int(rng.integers(2**63))), counts)

    def support(self) -> tuple[float, float]:
        return self._listed().support()

    def claims(self) -> Iterator[tuple[Discrete | Continuous, float]]:
        return self._listed().claims()

    def cells(self) -> tuple[float, Discrete]:
        return self._listed().cells()

    def _listed(self) -> Discrete:
        if self._outcomes is None:
            cause = "this method needs one life, one way out, certain interest and payments on fixed dates"
            raise ModelError(f"{cause}: use method='normal', 'haldane' or 'three_moment', or simulate")
        return self._outcomes

    @cached_property
    def _reserve(self) -> Reserve:
        contract, model, options = self.arrays.policy(self.row)
        return value(contract, model, **options).at(self.time, self.state)

    @cached_property
    def _outcomes(self) -> Discrete | None:
        """The present value by period of death, if that settles it: the engine values a life sure to die then."""
        contract, model, options = self.arrays.policy(self.row)
        if len(model.transitions) > 1:
            return None
        del options["issue_age"]
        mortality, term = (
            exact_basis(model)[0][model.transitions[0]],
            np.inf if contract.term is None else contract.term,
        )
        now = {scale: options.pop(scale) + self.time for scale in ("age", "duration", "year") if scale in options}
        end = term if term < np.inf else self.time + float(np.ceil(Lifetime(mortality, **now).quantile(1 - 1e-15)))
        if end > _LONGEST:
            return None
        dates, until = contract._breaks(end), max(float(contract._rates_until(np.array(end))), self.time)
        edges = np.unique(np.concatenate([[self.time, until], dates[(dates > self.time) & (dates < until)]]))
        edges = edges[np.diff(edges, prepend=-1) > 2 * SAME_TIME]
        chances = -np.diff(mortality.survival(years=edges - self.time, **now), append=0.0)
        deaths, last = np.append((edges[:-1] + edges[1:]) / 2, end + 0.5)[chances > 0], int(end) + 2
        sudden = MarkovModel({model.transitions[0]: RateFunction(lambda age: 0 * age, closing_age=last)})
        values = ArrayValuation(contract, sudden, age=last - deaths, **options).at(self.time).mean
        outcomes = Discrete(values, chances[chances > 0])
        settled = np.isclose(outcomes.cumulant(2), self.variance, rtol=1e-7, atol=1e-14 * np.max(values**2))
        return outcomes if settled else None
