"""A report: results gathered, summed up and written out."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn import __version__
from sojourn._common.labels import ALIVE_TO_DEAD, Transition, arrow
from sojourn._common.result import Result
from sojourn._files.sheets import write_workbook
from sojourn._files.storage import FORMAT_VERSION, PathLike, check_outputs, jsonable, write_text
from sojourn.contingencies import Guarantee
from sojourn.diagnostics import ActualToExpected, Diagnosis, LawRanking, diagnose
from sojourn.errors import ModelError, SojournWarning
from sojourn.estimation import Comparison, Fit, JointSet, TwoGroups
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Panel, Scan, Spells
from sojourn.experience.tabulate import only_for_show
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting import json_summary, own_ratios, workbook
from sojourn.reporting.document import FirstScreen, Headline, Line, Part, Section, TableBlock
from sojourn.reporting.page import page
from sojourn.reporting.parts.claims import BookPart, ClaimsPart
from sojourn.reporting.parts.groups import GroupPart, TwoGroupsPart
from sojourn.reporting.parts.guarantee import GuaranteePart
from sojourn.reporting.parts.law import LawPart
from sojourn.reporting.parts.law_checks import law_checks
from sojourn.reporting.parts.pricing import DifferencePart, RateSheetPart
from sojourn.reporting.parts.provenance import ProvenancePart
from sojourn.reporting.parts.rating_factors import RatingFactorsPart
from sojourn.reporting.parts.ratios import StandardPart
from sojourn.reporting.parts.records import RecordsPart
from sojourn.reporting.parts.table import TablePart
from sojourn.reporting.parts.tests import TestsPart
from sojourn.reporting.parts.trend import TrendPart
from sojourn.reporting.parts.valuation import ValuationPart
from sojourn.reporting.vocabulary import Vocabulary, event_name
from sojourn.tables import Difference
from sojourn.trend import Projection
from sojourn.trend.view import projections_in, trend_of
from sojourn.valuation import Book, HeadCounts, RateSheet, Valuation

SUFFIXES = (".html", ".htm", ".xlsx", ".json")
_MOST_ROWS = 100_000  # of a table in the workbook or in JSON
_KINDS: dict[str, Any] = {
    "fit": Fit,
    "experience": Spells | Scan | Panel | Cells,
    "cells": Cells,
    "comparison": Comparison,
    "graduation": Graduation | Graduations,
    "fit_tests": Diagnosis,
    "graduation_tests": Diagnosis,
    "ratios": ActualToExpected,
    "valuation": Valuation,
    "projection": Projection,
    "trend_comparison": Comparison,
    "guarantee": Guarantee,
    "rate_sheet": RateSheet,
    "difference": Difference,
    "ranking": LawRanking,
    "confidence_set": JointSet,
    "two_groups": TwoGroups,
    "group": HeadCounts,
    "portfolio": Book,
}


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """One document on any results, to be written as a page, a workbook or JSON.

    Give at least one result, by name. What is not given is left out, or is worked out from the fit.

    Parameters
    ----------
    fit : Fit, optional
        A fitted model.
    experience : Spells, Panel, Cells or Scan, optional
        The experience. By default it is that of the fit or graduation.
    cells : Cells, optional
        The experience in cells. By default it is tabulated.
    comparison : Comparison, optional
        A ranking of fitted models.
    graduation : Graduation or Graduations, optional
        A graduated table, or a set of them.
    fit_tests, graduation_tests : Diagnosis, optional
        The tests of the fit and of the graduation. By default they are those of `diagnose`.
    ratios : ActualToExpected, optional
        A comparison of the experience with a standard.
    valuation : Valuation, optional
        The valuation of a contract.
    title : str, default "Goodness of fit"
        The title of the document.
    about : str, optional
        A line on the data, such as its source or that it is simulated.
    inputs : path or list of paths, optional
        The files whose checksums are recorded.
    notes : str or list of str, optional
        Sentences to list among the points that need a decision.
    seed : int, default 0
        The seed of any tests and checks that draw random numbers.
    projection : Projection, optional
        A projection of mortality. It is shown with its backtest, as is any other behind the valuation.
    trend_comparison : Comparison, optional
        A ranking of models of the trend.
    guarantee : Guarantee, optional
        The cost of the guarantees of unit-linked policies.
    rate_sheet : RateSheet, optional
        Premiums by age and class.
    difference : Difference, optional
        How a new basis differs from an old one.
    cox : bool, default True
        Whether Cox's estimates are set beside the rating factors of the fit.
    ranking : LawRanking, optional
        The result of `rank_laws`. By default it is worked out for a fit to dated records, if they are not too many.
    confidence_set : JointSet, optional
        The joint set of the parameters to draw, in place of the fit's default one.
    two_groups : TwoGroups, optional
        Intensities that were estimated from head counts.
    group : HeadCounts, optional
        The projection of a group of lives.
    portfolio : Book, optional
        The valuation of a portfolio.

    Raises
    ------
    ModelError
        If no result is given, or one is of the wrong kind for its argument.

    Examples
    --------
    >>> import sojourn as sj
    >>> cover = sj.Contract(10, [sj.LumpSum("dead", 1000)])
    >>> report = sj.reporting.Report(valuation=sj.value(cover, sj.Constant(0.01), interest=0.03), title="Term cover")
    >>> report.to_dict()["title"]
    'Term cover'
    """

    fit: Fit | None = None
    _: KW_ONLY
    experience: Any = None
    cells: Cells | None = None
    comparison: Comparison | None = None
    graduation: Graduation | Graduations | None = None
    fit_tests: Diagnosis | None = None
    graduation_tests: Diagnosis | None = None
    ratios: ActualToExpected | None = None
    valuation: Valuation | None = None
    title: str = "Goodness of fit"
    about: str = ""
    inputs: Sequence[PathLike] = ()
    notes: Sequence[str] = ()
    seed: int = 0
    projection: Projection | None = None
    trend_comparison: Comparison | None = None
    guarantee: Guarantee | None = None
    rate_sheet: RateSheet | None = None
    difference: Difference | None = None
    cox: bool = True
    ranking: LawRanking | None = None
    confidence_set: JointSet | None = None
    two_groups: TwoGroups | None = None
    group: HeadCounts | None = None
    portfolio: Book | None = None

    def __post_init__(self) -> None:
        for name, kind in _KINDS.items():
            if not isinstance(given := getattr(self, name), kind | None):
                raise ModelError(f"{name}= cannot be a {type(given).__name__}: name each result, as in graduation=")
        if all(getattr(self, name) is None for name in _KINDS):
            raise ModelError("a report needs a fit, a graduation, a valuation or some experience")
        files = [self.inputs] if isinstance(self.inputs, str | Path) else self.inputs
        own = vars(self)
        own["inputs"] = tuple(dict.fromkeys(map(Path, files)))
        own["notes"] = (self.notes,) if isinstance(self.notes, str) else tuple(self.notes)
        fitted, graduated = self.fit.data if self.fit else None, self.graduation.cells if self.graduation else None
        sources = self.experience, fitted, self.cells, graduated
        own["experience"] = data = next((source for source in sources if source is not None), None)
        if self.cells is None and isinstance(data, Spells | Scan | Cells):
            with only_for_show():
                own["cells"] = data if isinstance(data, Cells) else data.tabulate(data.scale)
        if self.fit_tests is None and self.fit is not None and data is not None:
            own["fit_tests"] = diagnose(self.fit, data if self.fit.data is None else None, seed=self.seed)
        if self.graduation_tests is None and self.graduation is not None:
            own["graduation_tests"] = diagnose(self.graduation, seed=self.seed)

    def __getstate__(self) -> dict[str, Any]:
        """The results, without the parts that were laid out from them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def write(self, path: PathLike) -> None:
        """Write the page (.html), the workbook (.xlsx) or the figures as JSON (.json).

        Parameters
        ----------
        path : str or path
            The file, whose ending chooses the format.
        """
        check_outputs([Path(path)], map(Path, self.inputs), SUFFIXES)
        suffix = Path(path).suffix.lower()
        with _quietly():
            if suffix == ".xlsx":
                write_workbook(path, workbook.sheets(self._first_screen, self._tables, self._figures, self._words))
            elif suffix == ".json":
                write_text(path, json_summary.results_text(self.to_dict()))
            else:
                write_text(path, page(self._first_screen, self._sections, self._words))

    def to_dict(self) -> dict[str, Any]:
        """What results.json holds: the main figures of each result, and every table as a list of rows."""
        heading = {"format_version": FORMAT_VERSION, "kind": "results", "title": self.title, "about": self.about}
        repeat = {"version": __version__, "seed": self.seed, "inputs": self._provenance.checksums}
        with _quietly():
            tables = {name: json_summary.records(frame) for name, frame in self._tables.items()}
            return {**jsonable(heading | repeat | {"warnings": self._warnings} | self._figures), "tables": tables}

    def to_frame(self) -> pd.DataFrame:
        """The headline figures, as text."""
        return pd.DataFrame(self._headlines, columns=Headline._fields).set_index("label").rename_axis(None)

    def summary(self) -> str:
        """The title and the headline figures, as text."""
        lines = [f"  {label}: {figure}{f' ({detail})' * bool(detail)}" for label, figure, detail in self._headlines]
        priced = ValuationPart(self.valuation).what_is_priced() if self.valuation else ()
        return "\n".join([self.title, *lines, *priced, *self._remarks()])

    def _title(self) -> str:
        return self.title

    def _remarks(self) -> tuple[str, ...]:
        verdicts = {subject: found.verdict.removeprefix("The ") for subject, found in self._diagnoses.items()}
        return tuple(f"The {subject}'s {verdict}" for subject, verdict in verdicts.items())

    @cached_property
    def _parts(self) -> list[Part]:
        """The subjects of the report, in the order of their sections."""
        fit, graduation, data = self.fit, self.graduation, self.experience
        observed = self.cells.transitions if self.cells is not None else ()
        return [
            *([StandardPart(self.ratios, "the standard", "actual_to_expected")] if self.ratios else []),
            *self._own_ratios,
            *([TablePart(graduation, self._provenance.conventions)] if graduation is not None else []),
            *([LawPart(fit, self.comparison, self.confidence_set)] if fit or self.comparison else []),
            *([RatingFactorsPart(fit, self.cox, self.seed)] if fit else []),
            *(law_checks(fit, self.comparison, data, self.ranking, self.seed) if fit else []),
            *([TwoGroupsPart(self.two_groups)] if self.two_groups else []),
            *self._tests,
            *self._trends,
            *([ValuationPart(self.valuation, observed)] if self.valuation else []),
            *([ClaimsPart(self.valuation)] if self.valuation else []),
            *([BookPart(self.portfolio)] if self.portfolio is not None else []),
            *([RateSheetPart(self.rate_sheet, observed)] if self.rate_sheet is not None else []),
            *([DifferencePart(self.difference)] if self.difference is not None else []),
            *([GuaranteePart(self.guarantee)] if self.guarantee is not None else []),
            *([GroupPart(self.group)] if self.group else []),
            *([RecordsPart(data, self.cells)] if data is not None else []),
            self._provenance,
        ]

    @property
    def _own_ratios(self) -> list[Part]:
        """They open the report, unless a standard does."""
        in_appendix, parts = self.ratios is not None, list[Part]()
        with _quietly():
            if self.graduation is not None:
                parts += own_ratios.against_table(self.graduation, self.experience, self.cells, in_appendix)
            if self.fit is not None:
                parts += own_ratios.against_law(self.fit, self.cells, in_appendix)
        return parts

    @property
    def _tests(self) -> list[Part]:
        fit, table, events = self.fit, self.graduation, {}
        if fit and table is not None and len(fit.transitions) == 1 and table.transition not in fit.transitions:
            events = {"fit": arrow(fit.transitions[0]), "graduation": arrow(table.transition)}
        return [
            TestsPart(subject, found, fit if subject == "fit" else None, events.get(subject, ""))
            for subject, found in self._diagnoses.items()
        ]

    @cached_property
    def _trends(self) -> list[TrendPart]:
        found = [self.projection] if self.projection else []
        if self.valuation is not None:
            found += projections_in(self.valuation.model[pair] for pair in self.valuation.model.transitions)
        distinct = {projection._error_source: projection for projection in found}.values()
        return [
            TrendPart(projection, None, f"_{place + 1}") if place else TrendPart(projection, self.trend_comparison)
            for place, projection in enumerate(distinct)
        ]

    @cached_property
    def _provenance(self) -> ProvenancePart:
        conventions = [text for one in (self.experience, self.cells) if one is not None for text in one.conventions]
        return ProvenancePart(conventions, list(map(Path, self.inputs)), self.experience, self.seed)

    @property
    def _diagnoses(self) -> dict[str, Diagnosis]:
        both = {"fit": self.fit_tests, "graduation": self.graduation_tests}
        return {subject: diagnosis for subject, diagnosis in both.items() if diagnosis is not None}

    @property
    def _warnings(self) -> list[str]:
        texts = [*self.notes, *(fit_view(self.fit).warnings if self.fit else ())]
        if self.experience is not None and self.experience.account is not None:
            records, events = self.experience.account.records.rejected, self.experience.account.events.rejected
            if records:
                texts.append(f"{records:,} records, with {events:,.10g} events, were rejected as invalid.")
        if self.fit and self.comparison and not fit_view(self.fit).is_like(self.comparison.best):
            texts.append(f"The fitted law is not the best of those compared: {next(iter(self.comparison.fits))} is.")
        if (
            (ranked := self.trend_comparison)
            and self.projection
            and ranked.best.deviance != trend_of(self.projection).deviance
        ):
            texts.append(f"The projected trend is not the best of those compared: {next(iter(ranked.fits))} is.")
        return list(dict.fromkeys(texts))

    @property
    def _records_first(self) -> list[Part]:
        return sorted(self._parts, key=lambda part: not isinstance(part, RecordsPart))

    @cached_property
    def _headlines(self) -> list[Headline]:
        return [headline for part in self._records_first for headline in part.headlines()]

    @cached_property
    def _first_screen(self) -> FirstScreen:
        lines = [line for part in self._records_first for line in part.lines()]
        lines += [Line("decide", warning) for warning in self._warnings]
        verdicts = [verdict for part in self._parts for verdict in part.verdicts()]
        return FirstScreen(self.title, self.about, self._headlines, verdicts, lines)

    @cached_property
    def _sections(self) -> list[Section]:
        sections = []
        for is_appendix in (False, True):
            for title in dict.fromkeys(part.title for part in self._parts):
                parts = [part for part in self._parts if part.title == title]
                blocks = [block for part in parts for block in (part.appendix() if is_appendix else part.blocks())]
                sections.append(Section(title, blocks, is_appendix))
        return sections

    @property
    def _words(self) -> Vocabulary:
        """The experience's own names come last, and so prevail. Events with no name take the kind of their table."""
        sources: tuple[Any, ...] = self.valuation and self.valuation.model, self.fit, self.experience, self.cells
        groups = [source.transitions for source in sources if hasattr(source, "transitions")]
        alone = [[result.transition] for result in (self.ratios, self.graduation) if result is not None]
        names: dict[Transition, str] = {(at, at): f"still {at}" for pairs in groups for at, _ in pairs}
        names |= {pair: event_name(pair, pairs) for pairs in alone + groups for pair in pairs}
        if (table := self.graduation) is not None and table.transition == ALIVE_TO_DEAD and table.kind != "mortality":
            names[ALIVE_TO_DEAD] = "exit" if table.kind == "other" else table.kind
        return Vocabulary({ALIVE_TO_DEAD: "death"} | names)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        blocks = [block for section in self._sections for block in section.blocks if isinstance(block, TableBlock)]
        too_long = pd.DataFrame({"left out": [f"This table has more than {_MOST_ROWS:,} rows."]})
        return {
            block.name: block.frame if len(block.frame) <= _MOST_ROWS else too_long for block in blocks if block.name
        }

    @cached_property
    def _figures(self) -> dict[str, Any]:
        return {name: figure for part in self._records_first for name, figure in part.figures().items()}


@contextmanager
def _quietly() -> Iterator[None]:
    """The results have already given their warnings."""
    with warnings.catch_warnings(action="ignore", category=SojournWarning):
        yield
