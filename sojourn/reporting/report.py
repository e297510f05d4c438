"""A report: results gathered, summed up and written out."""

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd

from sojourn import __version__
from sojourn._common.labels import arrow
from sojourn._common.result import Result
from sojourn._files.sheets import frame_rows, write_workbook
from sojourn._files.storage import FORMAT_VERSION, PathLike, check_outputs, jsonable, to_json, write_text
from sojourn.contingencies import Guarantee
from sojourn.diagnostics import ActualToExpected, Diagnosis, LawRanking, diagnose
from sojourn.errors import DataError, ModelError, SojournWarning
from sojourn.estimation import Comparison, Fit, JointSet, TwoGroups
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Panel, Scan, Spells
from sojourn.experience.tabulate import only_for_show
from sojourn.graduation import Graduation
from sojourn.reporting import json_summary, sections
from sojourn.reporting.document import Headline, Part, Section, TableBlock, Verdict, shown
from sojourn.reporting.guarantee import GuaranteePart
from sojourn.reporting.parts.confidence_set import ConfidenceSetPart
from sojourn.reporting.parts.groups import GroupPart, TwoGroupsPart
from sojourn.reporting.parts.law_checks import law_checks
from sojourn.reporting.parts.pricing import DifferencePart, RateSheetPart
from sojourn.reporting.parts.rating_factors import RatingFactorsPart
from sojourn.reporting.trend import TrendPart
from sojourn.tables import Difference
from sojourn.trend import Projection
from sojourn.trend.view import projections_in, trend_of
from sojourn.valuation import HeadCounts, RateSheet, Valuation

SUFFIXES = (".html", ".htm", ".xlsx", ".json")
_MOST_ROWS = 100_000  # of a table in the workbook or in JSON
_KINDS: dict[str, Any] = {
    "fit": Fit,
    "experience": Spells | Scan | Panel | Cells,
    "cells": Cells,
    "comparison": Comparison,
    "graduation": Graduation,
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
}


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """Any of these results, as one document. What is not given is left out, or worked out from the fit.

    `experience` is by default that of the fit or graduation, and `cells` a tabulation of it. `fit_tests` and
    `graduation_tests` are by default those of `diagnose`. `ratios` compares the experience with a standard. `inputs`
    are the files to checksum, `about` is a line on the data, and `notes` are listed under the verdict. The
    `projection`, and any other behind the valuation, is shown with its backtest. `trend_comparison` ranks models
    of the trend.
    """

    fit: Fit | None = None
    _: KW_ONLY
    experience: Any = None
    cells: Cells | None = None
    comparison: Comparison | None = None
    graduation: Graduation | None = None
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

    def write(self, path: PathLike) -> None:
        """Write the page (.html), the workbook (.xlsx) or the figures as JSON (.json)."""
        check_outputs([Path(path)], map(Path, self.inputs), SUFFIXES)
        suffix = Path(path).suffix.lower()
        if suffix == ".xlsx":
            summary = [[self.title], [self.about], *([verdict.subject, verdict.text] for verdict in self._verdicts)]
            summary += [[], *([text] for text in self._warnings), [], *_flattened(self._figures)]
            write_workbook(
                path, {"summary": summary} | {name: frame_rows(frame) for name, frame in self._tables.items()}
            )
        else:
            write_text(path, to_json(self.to_dict()) if suffix == ".json" else self._page())

    def to_dict(self) -> dict[str, Any]:
        """What results.json holds: the main figures of each result, and every table as a list of rows."""
        heading = {"format_version": FORMAT_VERSION, "kind": "results", "title": self.title, "about": self.about}
        repeat = {"version": __version__, "seed": self.seed, "inputs": self._checksums, "warnings": self._warnings}
        tables = {name: frame.astype(object).where(frame.notna(), None) for name, frame in self._tables.items()}
        records = {name: frame.to_dict("records") for name, frame in tables.items()}
        return dict(jsonable(heading | repeat | self._figures | {"tables": records}))

    def to_frame(self) -> pd.DataFrame:
        """The headline figures, as text."""
        return pd.DataFrame(list(self._headlines()), columns=Headline._fields).set_index("label").rename_axis(None)

    def summary(self) -> str:
        lines = [
            f"  {label}: {figure} ({detail})" if detail else f"  {label}: {figure}"
            for label, figure, detail in self._headlines()
        ]
        return "\n".join([self.title, *lines, *self._remarks()])

    def _title(self) -> str:
        return self.title

    def _remarks(self) -> tuple[str, ...]:
        return tuple(f"{verdict.subject}: {verdict.text}" for verdict in self._verdicts)

    def _page(self) -> str:
        from sojourn.reporting.page import page

        with warnings.catch_warnings(action="ignore", category=SojournWarning):  # the results have given theirs
            return page(
                self._sections,
                title=self.title,
                about=self.about,
                verdicts=self._verdicts,
                headlines=list(self._headlines()),
                warnings=self._warnings,
                version=__version__,
            )

    @property
    def _diagnoses(self) -> dict[str, Diagnosis]:
        both = {"fit": self.fit_tests, "graduation": self.graduation_tests}
        return {subject: diagnosis for subject, diagnosis in both.items() if diagnosis is not None}

    @property
    def _verdicts(self) -> list[Verdict]:
        return [Verdict(f"The {subject}", found.passed, found.verdict) for subject, found in self._diagnoses.items()]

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

    def _headlines(self) -> Iterator[Headline]:
        if (data := self.experience) is not None:
            if data.account is not None:
                yield Headline(
                    "Records used", shown(data.account.records.used), f"of {data.account.records.read:,} read"
                )
            if not isinstance(data, Panel):
                yield Headline("Exposure", shown(data.exposure), "years at risk")
        if self.fit is not None:
            yield Headline("Events fitted", shown(self.fit.events), ", ".join(map(arrow, self.fit.transitions)))
        if self.graduation is not None:
            detail = f"{self.graduation.edf:.1f} effective parameters"
            yield Headline("Events graduated", shown(self.graduation.cells.events), detail)
        if self.ratios is not None:
            total = self.ratios.total
            yield Headline(
                "Actual to expected", f"{total['ratio']:.1%}", f"{total['lower']:.1%} to {total['upper']:.1%}"
            )
        for part in self._parts:
            yield from part.headlines()
        if (valued := self.valuation) is not None:
            lower, upper = map(shown, valued.premium_uncertainty.interval())
            detail = f"95% interval {lower} to {upper}" if valued.premium_std_error else ""
            yield Headline("Premium" if valued.contract.premiums else "Single premium", shown(valued.premium), detail)
            if (risks := valued.at().risks)["trend"]:
                others = f"the table's is {shown(risks['table'], 3)}; one life's chance is {shown(risks['lives'], 3)}"
                yield Headline("The trend's standard error", shown(risks["trend"], 3), others)

    @cached_property
    def _parts(self) -> list[Part]:
        """The subjects of the report, in the order of their sections."""
        return [
            *([ConfidenceSetPart(self.confidence_set)] if self.confidence_set else []),
            *([RatingFactorsPart(self.fit, self.cox, self.seed)] if self.fit else []),
            *(law_checks(self.fit, self.comparison, self.experience, self.ranking, self.seed) if self.fit else []),
            *([TwoGroupsPart(self.two_groups)] if self.two_groups else []),
            *([GroupPart(self.group)] if self.group else []),
            *self._trends,
            *([RateSheetPart(self.rate_sheet)] if self.rate_sheet is not None else []),
            *([DifferencePart(self.difference)] if self.difference is not None else []),
            *([GuaranteePart(self.guarantee)] if self.guarantee is not None else []),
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
    def _sections(self) -> list[Section]:
        data, fit, graduation = self.experience, self.fit, self.graduation
        conventions = [text for one in (data, self.cells) if one is not None for text in one.conventions]
        libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
        facts = {f"SHA-256 of {found['file']}": found["sha256"] for found in self._checksums}
        facts |= {"Sojourn": __version__, "Python": f"{python_version()}, {libraries}", "Seed": self.seed}
        parts = {
            "Records and exposure": () if data is None else sections.experience(data, self.cells),
            "Parameters": sections.parameters(fit) if fit else (),
            "Crude and fitted rates": sections.rates(fit, graduation, self.ratios),
            "Residuals": sections.residuals(fit, self._diagnoses),
            "Tests": sections.tests(self._diagnoses),
            "Comparison of laws": sections.comparison(self.comparison) if self.comparison else (),
            "The table": sections.table(graduation, conventions) if graduation else (),
            **{part.title: [*part.blocks(), *part.appendix()] for part in self._parts},
            "Valuation": sections.valuation(self.valuation) if self.valuation else (),
            "Conventions": sections.provenance(conventions, facts),
        }
        return [Section(title, listed) for title, blocks in parts.items() if (listed := list(blocks))]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        blocks = [block for section in self._sections for block in section.blocks if isinstance(block, TableBlock)]
        too_long = pd.DataFrame({"left out": [f"This table has more than {_MOST_ROWS:,} rows."]})
        return {
            block.name: block.frame if len(block.frame) <= _MOST_ROWS else too_long for block in blocks if block.name
        }

    @cached_property
    def _figures(self) -> dict[str, Any]:
        makers: dict[str, Any] = {
            "experience": json_summary.experience_figures,
            "fit": Fit.to_dict,
            "fit_tests": json_summary.diagnosis_figures,
            "graduation": json_summary.graduation_figures,
            "graduation_tests": json_summary.diagnosis_figures,
            "ratios": lambda ratios: ratios.total.to_dict(),
            "valuation": json_summary.valuation_figures,
        }
        found = {name: make(getattr(self, name)) for name, make in makers.items() if getattr(self, name) is not None}
        return found | {name: figure for part in self._parts for name, figure in part.figures().items()}

    @cached_property
    def _checksums(self) -> list[dict[str, Any]]:
        """Of the input files, by name alone; without any, of the experience as it was read."""
        if not self.inputs and isinstance(self.experience, Spells | Panel | Cells):
            rows = pd.util.hash_pandas_object(self.experience.to_frame(), index=False).to_numpy()
            return [{"file": "the experience as read", "sha256": hashlib.sha256(rows.tobytes()).hexdigest()}]
        paths = [Path(path) for path in self.inputs]
        names = [path.name for path in paths]
        names = names if len(set(names)) == len(names) else [f"{n}. {name}" for n, name in enumerate(names, 1)]
        return [{"file": name, "sha256": _sha256(path)} for name, path in zip(names, paths, strict=True)]


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"cannot be read for its checksum: {error.strerror}", file=str(path)) from error


def _flattened(content: dict[str, Any], *path: str) -> Iterator[list[Any]]:
    """A row for each figure, labelled by the keys that lead to it; but not those that have a sheet of their own."""
    for key, value in content.items():
        if not isinstance(value, dict):
            yield [": ".join([*path, str(key)]), *(value if isinstance(value, list | tuple) else [value])]
        elif key not in ("cov", "conf_int", "params", "std_errors", "account"):
            yield from _flattened(value, *path, str(key))
