"""A model, its experience and the options of a fit, reduced to an objective function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, Transition, arrow, listing
from sojourn.errors import DataError, FitError, ModelError
from sojourn.estimation.age_bases import on_own_basis, tables_in
from sojourn.estimation.likelihood.build import Experience, LikelihoodBuilder
from sojourn.estimation.likelihood.data import LikelihoodData, Refinements
from sojourn.estimation.likelihood.objective import Objective, groups_at_risk
from sojourn.estimation.parameters import Parameters
from sojourn.estimation.transition_matching import formulas_of, guessed_pairs, pairs_of, spelling
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.risk_sets import clusters
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan, summed
from sojourn.models.design import Design, formula_columns
from sojourn.models.markov import MarkovModel

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The arguments of `fit`, which explains them. `lone` is true if the model was a law on its own."""

    lone: bool
    to: State | None
    state: State | None
    method: str
    factors: str | Mapping[Any, str] | None
    base: Mapping[str, Any]
    fixed: Mapping[str, float]
    shared: Sequence[str | Sequence[str]]
    amounts: bool
    weights: str | None
    information: str
    variance: str
    variance_ratio: float
    start: Mapping[str, float]

    @property
    def columns(self) -> tuple[str, ...]:
        formulas = self.factors.values() if isinstance(self.factors, Mapping) else [self.factors]
        return tuple(dict.fromkeys(name for text in formulas if text is not None for name in formula_columns(text)))

    def check(self, data: object) -> None:
        if not isinstance(data, Spells | Panel | Cells | Scan):
            raise DataError(
                f"a fit needs experience from read_spells, read_policies, read_panel or read_cells, "
                f"not {type(data).__name__}"
            )
        if number(self.variance_ratio, "variance_ratio") <= 0:
            raise ModelError(f"variance_ratio must be positive, not {self.variance_ratio}")
        if self.variance_ratio != 1 and self.variance in ("sandwich", "quasi"):
            raise ModelError(f"variance={self.variance!r} estimates what variance_ratio would give: use one of them")
        if (self.method != "likelihood" or self.variance == "quasi") and not isinstance(data, Cells):
            raise ModelError("minimum chi-square and variance='quasi' work on cells: tabulate the records first")
        if not isinstance(self.amounts, bool | np.bool_) or (self.amounts and self.weights is not None):
            raise ModelError("amounts is True or False; to weight by another column, give its name as weights= instead")
        if self.amounts and self.method != "likelihood":
            raise ModelError("chi-square is for counts: fit amounts by the likelihood")
        if unused := set(self.base) - set(self.columns):
            raise ModelError(f"base names {listing(sorted(unused))}, which the factors do not use")


@dataclass(frozen=True, eq=False)
class FitProblem:
    """Everything that a fit can ask of its data. Amounts are divided by their mean, `unit`.

    The objective reads any table at the ages of the data, as `notes` say. `reported` has the tables as they were given.
    """

    data: Experience | Scan
    options: FitOptions
    builder: LikelihoodBuilder
    objective: Objective
    unit: float
    has_duplicates: bool
    reported: Parameters
    notes: tuple[str, ...]

    @classmethod
    def of(cls, family: MarkovModel, data: Experience | Scan, options: FitOptions) -> "FitProblem":
        options.check(data)
        read, notes = _at_ages_of(data, family)
        builder, observed, duplicates = _first_pass(read, data, options)
        if not observed.records or not observed.totals[2] > 0:
            raise FitError("the experience has no time at risk, so nothing can be estimated")
        designs = {}
        for pair in family.transitions:
            if not groups_at_risk(observed, pair).any():
                raise FitError(f"no one was at risk of {arrow(builder.pairs[pair])}: leave it out of the model")
        for pair, formula in formulas_of(options.factors, builder.pairs).items():
            designs[pair] = Design.learn(formula, observed.levels[groups_at_risk(observed, pair)], options.base)
        parameters, reported = (Parameters(model, designs, options.fixed, options.shared) for model in (read, family))
        method = "likelihood" if options.method == "modified" else options.method
        objective = Objective(parameters, observed.scaled(1 / observed.mean_amount), {}, method)
        return cls(data, options, builder, objective, observed.mean_amount, duplicates, reported, notes)

    @property
    def parameters(self) -> Parameters:
        return self.objective.parameters

    plan = property(lambda self: self.builder)  # LEFTOVER

    @property
    def on_cells(self) -> bool:
        return isinstance(self.data, Cells)

    def refined(self, point: Floats) -> "FitProblem | None":
        """The problem with shorter pieces, if the rates at this point need them."""
        refinements = None if self.on_cells else self.objective.needed_refinements(point)
        return None if refinements is None else replace(self, objective=self.likelihood(refinements=refinements))

    def likelihood(self, *, power: int = 1, refinements: Refinements | None = None) -> Objective:
        """The log-likelihood from another pass over the data, with any amounts raised to a power."""
        refinements = self.objective.refinements if refinements is None else refinements
        observed = _pooled(self.builder, self.data, refinements, power)
        return Objective(self.parameters, observed.scaled(self.unit**-power), refinements)

    def by_record(self, job: Callable[[Experience, Objective], T]) -> T:
        """The sum over batches of a job that needs each record on its own."""
        builder, parameters, refinements, unit = self.builder, self.parameters, self.objective.refinements, self.unit

        def run(batch: Experience) -> T:
            return job(batch, Objective(parameters, builder.build(batch, placed=True).scaled(1 / unit), refinements))

        total: T = summed(self.data, run)
        return total


def _at_ages_of(data: Experience | Scan, family: MarkovModel) -> tuple[MarkovModel, tuple[str, ...]]:
    """The family with its tables read at the ages of the data. The first batch of a scan speaks for the rest."""
    given = list(family._arrows.values())
    if not any(map(tables_in, given)):
        return family, ()
    readings = summed(data, lambda batch: [on_own_basis(given, batch)] if len(batch) else [])
    read, notes = readings[0] if readings else (given, ())
    return MarkovModel(dict(zip(family.transitions, read, strict=True)), states=family.states), notes


def _pooled(
    builder: LikelihoodBuilder, data: Experience | Scan, refinements: Refinements, power: int = 1
) -> LikelihoodData:
    if isinstance(data, Cells):
        return builder.build(data, power)
    observed: LikelihoodData = summed(data, lambda batch: builder.build(batch, power).pooled(refinements))
    return observed


def _first_pass(
    family: MarkovModel, data: Experience | Scan, options: FitOptions
) -> tuple[LikelihoodBuilder, LikelihoodData, bool]:
    """The builder, its data, and whether any life is at risk twice at once."""
    columns, choosing = options.columns, (options.to, options.state)

    def builder_for(pairs: Mapping[Transition, Transition]) -> LikelihoodBuilder:
        return LikelihoodBuilder(family, pairs, columns, options.amounts, options.weights)

    def duplicated(batch: Experience) -> bool:
        return isinstance(batch, Spells) and clusters(batch, None) is not None

    if not isinstance(data, Scan):
        if not len(data):
            raise FitError("the experience is empty, so nothing can be estimated")
        builder = builder_for(pairs_of(family, options.lone, data, *choosing))
        return builder, _pooled(builder, data, {}), duplicated(data)

    def job(batch: Spells) -> tuple[dict[tuple[str, ...], LikelihoodData], int]:
        guess = guessed_pairs(family, options.lone, batch, *choosing)
        return {spelling(guess): builder_for(guess).build(batch).pooled({})}, int(duplicated(batch))

    # A scan knows its transitions only after a pass. If any batch guessed them wrongly, it is read again.
    by_guess, duplicates = data.sum(job)
    builder = builder_for(pairs_of(family, options.lone, data, *choosing))
    observed = (
        by_guess[spelling(builder.pairs)] if list(by_guess) == [spelling(builder.pairs)] else _pooled(builder, data, {})
    )
    return builder, replace(observed, family=family), duplicates > 0
