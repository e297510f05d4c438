"""A model, its experience and the options of a fit, reduced to an objective function."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.groups import group_indices
from sojourn._common.labels import arrow
from sojourn._common.notes import Notes
from sojourn._common.threads import threaded
from sojourn.errors import FitError
from sojourn.estimation.fit_options import FitOptions
from sojourn.estimation.fit_setup import Setup, Survey
from sojourn.estimation.learn_designs import learnt_parameters
from sojourn.estimation.likelihood.build import Experience, LikelihoodBuilder
from sojourn.estimation.likelihood.data import LikelihoodData, Refinements
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.parameters import Parameters
from sojourn.estimation.transition_matching import guessed_pairs, pairs_of
from sojourn.experience.cells import Cells
from sojourn.experience.clustering import lives_overlap
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan, summed
from sojourn.experience.streaming.sums import added
from sojourn.experience.views import view
from sojourn.models.markov import MarkovModel

T = TypeVar("T")

_SPELLS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class FitProblem:
    """Everything that a fit can ask of its data. Amounts are divided by their mean, `unit`.

    `reported` has any table as it was given, and `as_read` at the exact ages of the data, as `notes` say.
    """

    data: Experience | Scan
    options: FitOptions
    builder: LikelihoodBuilder
    objective: Objective
    unit: float
    has_duplicates: bool
    reported: Parameters
    as_read: Parameters
    notes: Notes

    @classmethod
    def of(cls, family: MarkovModel, data: Experience | Scan, options: FitOptions) -> "FitProblem":
        options.check(data)
        survey, setup, observed, duplicates = _first_pass(family, data, options)
        builder, notes = setup.builder, setup.notes
        if not observed.records or not observed.totals[2] > 0:
            raise FitError(
                " ".join(["the experience has no time at risk, so nothing can be estimated.", *notes.warnings])
            )
        for pair in family.transitions:
            if not observed.groups_at_risk(pair).any():
                raise FitError(f"no one was at risk of {arrow(builder.pairs[pair])}: leave it out of the model")
        parameters = learnt_parameters(setup.family, setup.drafts, observed, options, notes)
        method = "likelihood" if options.method == "modified" else options.method
        objective = Objective(parameters, observed.scaled(1 / observed.mean_amount), {}, method)
        reported, as_read = parameters.with_family(survey.reported), parameters.with_family(survey.read)
        return cls(data, options, builder, objective, observed.mean_amount, duplicates, reported, as_read, notes)

    @property
    def parameters(self) -> Parameters:
        return self.objective.parameters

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
            observed = builder.build(batch, refinements=refinements, placed=True)
            return job(batch, Objective(parameters, observed.scaled(1 / unit), refinements))

        has_nodes = any(builder.family[pair].scales for pair in builder.standards)  # some dozens for each record
        if has_nodes and isinstance(self.data, Spells):
            return reduce(added, threaded(run, _whole_lives(self.data)))
        total: T = summed(self.data, run)
        return total


def _whole_lives(spells: Spells) -> Iterator[Spells]:
    """The spells in batches of bounded size, with all those of one life together."""
    life, count = view(spells).life, len(spells) // _SPELLS_AT_ONCE + 1
    batches = group_indices((np.arange(len(spells)) if life is None else life) % count)
    return (view(spells).take(rows) for rows in batches if len(rows))


def _pooled(
    builder: LikelihoodBuilder, data: Experience | Scan, refinements: Refinements, power: int = 1
) -> LikelihoodData:
    if isinstance(data, Cells):
        return builder.build(data, power)
    observed: LikelihoodData = summed(data, lambda batch: builder.build(batch, power, refinements).pooled(refinements))
    return observed


def _first_pass(
    family: MarkovModel, data: Experience | Scan, options: FitOptions
) -> tuple[Survey, Setup, LikelihoodData, bool]:
    """How the model is read, the data of its likelihood, and whether any life is at risk twice at once."""
    choosing = options.to, options.state
    if not isinstance(data, Scan):
        if not len(data):
            raise FitError("the experience is empty, so nothing can be estimated")
        pairs, survey = pairs_of(family, options.lone, data, *choosing), Survey.of(family, data, options)
        setup = Setup.of(survey, pairs, data, options)
        return survey, setup, _pooled(setup.builder, data, {}), isinstance(data, Spells) and lives_overlap(data)

    def job(batch: Spells) -> tuple[Survey, dict[Hashable, LikelihoodData], int]:
        guess, survey = guessed_pairs(family, options.lone, batch, *choosing), Survey.of(family, batch, options)
        observed = Setup.of(survey, guess, batch, options).builder.build(batch).pooled({})
        return survey, {survey.key(guess): observed}, int(lives_overlap(batch))

    # A scan knows its transitions only after a pass. If any batch was read otherwise than the whole, it is read again.
    survey, by_key, duplicates = data.sum(job)
    pairs = pairs_of(family, options.lone, data, *choosing)
    setup = Setup.of(survey, pairs, data, options)
    observed = by_key[survey.key(pairs)] if list(by_key) == [survey.key(pairs)] else _pooled(setup.builder, data, {})
    return survey, setup, replace(observed, family=setup.builder.family), duplicates > 0
