"""How a model and its formulas are to be read on some experience, as far as is known before it is summed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn._common.arrays import Bools
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.labels import Transition, listing
from sojourn._common.notes import Notes
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import on_own_basis, tables_in, with_settled_meaning
from sojourn.estimation.cell_rates import varying_open_bands
from sojourn.estimation.fit_options import FitOptions
from sojourn.estimation.likelihood.build import Experience, LikelihoodBuilder, level_groups
from sojourn.estimation.likelihood.chebyshev_grid import suits_a_grid
from sojourn.estimation.likelihood.observations import on_scales
from sojourn.estimation.likelihood.rate_shape import RateShape
from sojourn.estimation.time_terms import data_thresholds, draft_design, fixed_names
from sojourn.estimation.transition_matching import formulas_of, spelling
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.experience.subcells import subcells
from sojourn.experience.views import view
from sojourn.models.design import Design
from sojourn.models.estimate import open_factors, with_levels
from sojourn.models.intensity import Blend, Intensity, components, rewrite
from sojourn.models.laws import Constant, Law, Multiple
from sojourn.models.markov import MarkovModel


@dataclass(frozen=True, eq=False)
class Survey:
    """What one look at the experience, or at a batch of it, settles. The surveys of batches add.

    Attributes
    ----------
    reported, read : MarkovModel
        The family with its tables as they were given, and at the exact ages of the experience.
    fixed : mapping
        A note for each name of a time scale that stands for a fixed column.
    thresholds : mapping
        The knots of terms that compare a time with a column.
    """

    reported: MarkovModel
    read: MarkovModel
    notes: tuple[str, ...]
    fixed: Mapping[str, str]
    thresholds: Knots
    is_dated: bool

    @classmethod
    def of(cls, family: MarkovModel, data: Experience, options: FitOptions) -> "Survey":
        given, fixed = [family[pair] for pair in family.transitions], fixed_names(options.columns, data)
        read, notes = on_own_basis(given, data)
        drafts = (draft_design(formula, fixed, {}, data) for formula in options.formulas)
        thresholds = merged_knots(data_thresholds(draft, data) for draft in drafts)
        is_dated = isinstance(data, Spells) and view(data).last_seen is None
        reported = _like(family, with_settled_meaning(given, data))
        return cls(reported, _like(family, read), notes, fixed, thresholds, is_dated)

    def __add__(self, other: "Survey") -> "Survey":
        """A batch whose ages at issue all happen to be whole reads tables more simply, and gives way to any other."""
        thresholds = merged_knots([self.thresholds, other.thresholds])
        fuller = max(self, other, key=lambda survey: survey._size)
        return replace(fuller, thresholds=thresholds, is_dated=self.is_dated and other.is_dated)

    def key(self, pairs: Mapping[Transition, Transition]) -> Hashable:
        """Equal for batches whose sums can be added."""
        knots = tuple((scale, tuple(points)) for scale, points in self.thresholds.items())
        return spelling(pairs), self._size, knots, self.is_dated

    @property
    def _size(self) -> int:
        return len(components(self.read[pair] for pair in self.read.transitions))


@dataclass(frozen=True, eq=False)
class Setup:
    """The builder of a likelihood, with the family whose parameters it is fitted in and the drafts of its designs."""

    builder: LikelihoodBuilder
    family: MarkovModel
    drafts: Mapping[Transition, Design]
    notes: Notes

    @classmethod
    def of(cls, survey: Survey, pairs: Mapping[Transition, Transition], data: object, options: FitOptions) -> "Setup":
        notes, formulas = Notes([*survey.notes, *survey.fixed.values()]), formulas_of(options.factors, pairs)
        drafts = {pair: draft_design(text, survey.fixed, options.base, data) for pair, text in formulas.items()}
        timed = {pair: draft for pair, draft in drafts.items() if draft.times}
        roots = {pair: survey.read[pair] for pair in survey.read.transitions}
        can_reduce = survey.is_dated or (len(roots) == 1 and isinstance(data, Spells | Scan))
        terms = {roots[pair]: RateShape(Constant(1.0), draft, survey.thresholds, {}) for pair, draft in timed.items()}
        standards = _standards(roots, terms, survey.is_dated) if can_reduce else {}
        if isinstance(data, Cells):  # whose sums are few already, so only classes call for this
            standards = {pair: found for pair, found in _standards(roots, {}, False).items() if open_factors([found])}
        reduced = {roots[pair]: roots[pair]._with_parts([Constant(1.0)]) for pair in standards}
        roots = {pair: reduced.get(root, root) for pair, root in roots.items()}
        if classes := open_factors(roots.values()):
            raise ModelError(
                f"a basis that differs by {listing(classes)} is fitted as Multiple(basis), to cells or to records with "
                "dated events. Give any further shape as factors=, or choose one class with .given(...)",
                advice={"factors": ...},
            )
        generic = rewrite(list(roots.values()), _with_generic_values)
        shapes = {
            pair: RateShape(rate, timed[pair], survey.thresholds, {}) if pair in timed else rate
            for pair, rate in zip(roots, generic, strict=True)
        }
        left_out = {
            pair: _open_bands(_with_each_class(shape, standards.get(pair), data), data, notes)
            for pair, shape in shapes.items()
            if isinstance(data, Cells)
        }
        times = {name for draft in timed.values() for name in draft.times}
        named = dict.fromkeys([*options.columns, *open_factors(standards.values())])
        columns = tuple(name for name in named if name not in times)
        shaped = _like(survey.read, list(shapes.values()))
        builder = LikelihoodBuilder(shaped, pairs, columns, options.amounts, options.weights, standards, left_out)
        return cls(builder, _like(survey.read, list(roots.values())), drafts, notes)


def _like(family: MarkovModel, intensities: list[Intensity]) -> MarkovModel:
    return MarkovModel(dict(zip(family.transitions, intensities, strict=True)), states=family.states)


def _standards(
    roots: Mapping[Transition, Intensity], terms: Mapping[Intensity, Intensity], is_dated: bool
) -> dict[Transition, Intensity]:
    """The known intensity of each arrow that is a multiple of one, where that is the quickest way to sum it.

    `terms` has the shape of the factor terms of each rate that has some in time.
    """
    inner = components(part for root in roots.values() for part in root._parts)
    standards = {}
    for pair, root in roots.items():
        if type(root) is Multiple and (is_dated or root not in terms) and root not in inner:
            (standard,) = root._parts
            is_known = not any(isinstance(law, Law) and None in law.values.values() for law in components([standard]))
            is_tabular = len(standard.scales) > 1 and (tables_in(standard) or not suits_a_grid(standard))
            is_quicker = (len(terms[root].scales) == 1 or suits_a_grid(terms[root])) if root in terms else is_tabular
            if is_known and (is_quicker or open_factors([standard])):
                standards[pair] = standard
    return standards


def _with_generic_values(intensity: Intensity) -> Intensity:
    """A law with its open parameters set to values at which it is no special case, such as a level rate."""
    if not isinstance(intensity, Law) or None not in intensity.values.values():
        return intensity
    values = [
        value if value is not None else 1e-3 * (1 + place) if parameter.domain == "real" else 1 / (2 + place)
        for place, (parameter, value) in enumerate(zip(intensity.parameters, intensity.values.values(), strict=True))
    ]
    return intensity._with_values(values)._guarded("keep")


def _with_each_class(shape: Intensity, standard: Intensity | None, cells: Cells) -> Intensity:
    """A rate that is level only where the shape is, and the standard of every class of the cells."""
    if standard is None:
        return shape
    classes = level_groups(cells, open_factors([standard]))[1].astype(object).to_dict("records")
    return Blend([shape, *(with_levels([standard], levels)[0] for levels in classes)], [1.0] * (1 + len(classes)))


def _open_bands(shape: Intensity, cells: Cells, notes: Notes) -> Bools:
    """The rows to leave out, because the rate may vary across their open band."""
    if shape.scales:
        on_scales(subcells(view(cells).take(np.arange(1))).clock, shape.scales)
    with np.errstate(all="ignore"):
        rows, note, is_material = varying_open_bands(shape, cells)
    if note:
        notes.add(note, warning=is_material)
    return rows
