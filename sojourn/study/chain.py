"""A whole study: from the study file to the folder of results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sojourn._common.labels import listing
from sojourn._common.warning import warn
from sojourn._files.sheets import write_csv
from sojourn._files.storage import PathLike, check_outputs
from sojourn.errors import SojournWarning
from sojourn.experience.views import view
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting import Report
from sojourn.study.groups import Counting, GroupProjecting
from sojourn.study.guarantee import Guaranteeing
from sojourn.study.keys import TomlSection
from sojourn.study.outputs import Writer, write_together
from sojourn.study.portfolio import Reserving
from sojourn.study.pricing import Comparing, PricingByClass
from sojourn.study.ranking import RankingLaws
from sojourn.study.shapes import Progress
from sojourn.study.steps import Fitting, Graduating, Reading, Tabulating, Testing, Valuing
from sojourn.study.trend import Projecting
from sojourn.tables.files.sets import file_labels
from sojourn.trend import Projection
from sojourn.valuation.view import BookView

_SECTIONS: tuple[str, ...] = ("model", "graduation", "contract", "exposure", "tests", "standard", "trend", "guarantee")
_SECTIONS += ("rate_sheet", "difference", "ranking", "two_groups", "group", "portfolio")
_WITHOUT_DATA = {"format_version", "title", "about", "seed", "two_groups", "group", "contract", "portfolio"}
_NO_DATA = (
    'is missing: name the experience, as [data] file = "policies.csv", or let `sojourn init FILE` write the study. '
    "Only a study of [portfolio], [group] or [two_groups] needs none"
)
_REPORTS = ("results.json", "results.xlsx", "report.html")
_TABLES = ("table.csv", "table.xml")
_SAVED = ("fit.json", "graduation.json", "projection.json")
_OUTPUTS = (
    *_REPORTS,
    *_TABLES,
    "exposure.csv",
    *_SAVED,
    "tables.xlsx",
    "rejected.csv",
    "rate_sheet.csv",
    "reserves.csv",
)


def run(
    study: PathLike,
    out: PathLike | None = None,
    *,
    drop_invalid: bool = False,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Report:
    """Run a study file, as `sojourn run` does, and write its report, workbook and tables.

    Parameters
    ----------
    study : str or path
        The study file, in TOML.
    out : str or path, optional
        The folder for the results. By default it is NAME-results, beside the study file.
    drop_invalid : bool, default False
        Whether invalid rows are left out and listed, and not refused.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers read the source.
    progress : callable, optional
        Is called with the fraction done of each pass over a large source.

    Returns
    -------
    Report
        The report that was written, which holds the experience, fit, graduation and valuation.

    Raises
    ------
    DataError
        If the study file has an unknown key or a bad value, or its data cannot be read.
    FitError
        If a model or a graduation has no estimate.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> from pathlib import Path
    >>> pd.DataFrame({"age": [60, 61], "deaths": [19, 23], "years": 1000}).to_csv("deaths.csv", index=False)
    >>> text = '''
    ... [data]
    ... file = "deaths.csv"
    ... [columns]
    ... age = "age"
    ... events = "deaths"
    ... exposure = "years"
    ... [model]
    ... law = "constant"
    ... '''
    >>> _ = Path("deaths.toml").write_text(text)
    >>> round(sj.study.run("deaths.toml").fit.rate(65), 4)
    0.021
    """
    top = TomlSection.load(study)
    plan = StudyPlan(top)
    folder = results_folder(study, out)
    check_outputs([folder / name for name in _OUTPUTS], top.inputs)
    with _collected_warnings() as given:
        results = plan.run(drop_invalid=drop_invalid, scheduler=scheduler, progress=progress)
    check_outputs([folder / name for name in _OUTPUTS], top.inputs)  # now with the files of the contract's basis
    report = Report(**results, **plan.heading, inputs=top.inputs, notes=given)
    writers = _writers(report, rejects=plan.reading is not None and plan.reading.options.get("invalid") == "drop")
    check_outputs([folder / name for name in writers], top.inputs)
    write_together(folder, writers)
    earlier = [*_OUTPUTS, *sorted(file.name for name in _TABLES for file in folder.glob(name.replace(".", "-*.")))]
    if stale := [name for name in earlier if name not in writers and (folder / name).exists()]:
        warn(f"{listing(stale)} in {folder} did not come from this run")
    return report


def results_folder(study: PathLike, out: PathLike | None) -> Path:
    return Path(study).with_name(f"{Path(study).stem}-results") if out is None else Path(out)


class StudyPlan:
    """The steps that a study file asks for."""

    def __init__(self, top: TomlSection) -> None:
        seed = top.get("seed", int, 0)
        if seed < 0:
            raise top.error("cannot be negative", "seed")
        title = top.get("title", str, top.file.stem)
        self.heading = {"title": title, "about": top.get("about", str, ""), "seed": seed}
        sections = {name: top.section(name) for name in _SECTIONS}
        has_counts_alone = bool({"two_groups", "group", "portfolio"} & set(top)) and set(top) <= _WITHOUT_DATA
        if not has_counts_alone and "data" not in top:
            top.lacks(_NO_DATA, "data")
        self.reading = None if has_counts_alone else Reading(top)
        top.close()
        if self.reading:
            self.reading.close()
        self.graduating = Graduating(sections["graduation"], title) if "graduation" in top else None
        if self.reading:
            self.tabulating = Tabulating(top, self.reading, self.graduating.classes if self.graduating else ())
        self.testing = Testing(top, seed, has_expected=self.reading is not None and "expected" in self.reading.options)
        self.ranking = RankingLaws(sections["ranking"], seed) if "ranking" in top else None
        self.counting = Counting(sections["two_groups"]) if "two_groups" in top else None
        self.group = GroupProjecting(sections["group"]) if "group" in top else None
        self.fitting = Fitting(sections["model"]) if "model" in top else None
        self.projecting = Projecting(sections["trend"]) if "trend" in top else None
        self.valuing = Valuing(sections["contract"]) if "contract" in top else None
        self.guaranteeing = Guaranteeing(sections["guarantee"]) if "guarantee" in top else None
        self.pricing = PricingByClass(sections["rate_sheet"], self.valuing) if "rate_sheet" in top else None
        self.comparing = Comparing(sections["difference"], self.valuing, self.pricing) if "difference" in top else None
        self.reserving = Reserving(sections["portfolio"], self.valuing) if "portfolio" in top else None
        self._has_standard = "standard" in top

    def estimates(self, **reading: Any) -> dict[str, Any]:
        """The experience, and what is estimated from it."""
        results: dict[str, Any] = {"two_groups": self.counting.run()} if self.counting else {}
        if self.reading is None:
            return results
        results["experience"] = data = self.reading.run(**reading)
        results["cells"] = self.tabulating.run(data, is_used=bool(self.graduating or not self.fitting))
        if self.projecting:
            trend, results["trend_comparison"] = self.projecting.run(results["cells"])
            results |= self.projecting.as_estimates(trend)
        if self.fitting:
            results |= self.fitting.run(data, self.tabulating)
        if self.graduating:
            results["graduation"] = self.graduating.run(self.tabulating, results)
        return results

    def run(self, **reading: Any) -> dict[str, Any]:
        """The arguments of the report."""
        results = self.estimates(**reading)
        for subject in ("fit", "graduation"):
            if subject in results:
                results[f"{subject}_tests"] = self.testing.run(results[subject])
        if self._has_standard:
            results["ratios"] = self.testing.against_standard(results["experience"], results)
        if self.pricing:
            results["rate_sheet"] = self.pricing.run(results)
        if self.comparing:
            results["difference"] = self.comparing.run(results)
        if self.valuing and (self.valuing.age is not None or not (self.pricing or self.comparing or self.reserving)):
            results["valuation"] = self.valuing.run(results)
            if self.projecting and results["trend_comparison"]:
                self.projecting.warn_of_model_risk(results, self.valuing.run)
        if self.reserving:
            results["portfolio"] = self.reserving.run(results)
        if self.guaranteeing:
            results["guarantee"] = self.guaranteeing.run(results)
        results |= {name: step.run(results) for name in ("ranking", "group") if (step := getattr(self, name))}
        results.pop("improve", None)
        trend = results.pop("trend", None)
        return results | {"projection": trend if isinstance(trend, Projection) else None}


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Keep the text of each warning for the report, and give the warnings again for the caller."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SojournWarning)
        yield texts
    for category, text in dict.fromkeys((found.category, str(found.message)) for found in caught):
        if issubclass(category, SojournWarning):
            texts.append(text)
        warnings.warn(text, category, stacklevel=4)


def _writers(report: Report, *, rejects: bool) -> dict[str, Writer]:
    writers: dict[str, Writer] = {}
    if (cells := report.cells) is not None:
        writers["exposure.csv"] = lambda path: write_csv(path, view(cells).file_frame())
    if rejects:
        writers["rejected.csv"] = report.experience.account.write_rejected
    if report.fit is not None:
        writers["fit.json"] = report.fit.save
    if report.portfolio is not None:
        writers["reserves.csv"] = BookView(report.portfolio).write
    if report.rate_sheet is not None:
        writers["rate_sheet.csv"] = report.rate_sheet.write
    if report.projection is not None:
        writers["projection.json"] = report.projection.save
    if report.graduation is not None:
        writers |= _table_writers(report.graduation) | {"graduation.json": report.graduation.save}
    return writers | dict.fromkeys(_REPORTS, report.write)


def _table_writers(graduation: Graduation | Graduations) -> dict[str, Writer]:
    """A set has one workbook, and the files of each class, such as table-M-N.xml."""
    if isinstance(graduation, Graduation):
        return dict.fromkeys(_TABLES, graduation.table.write)
    classes, members = zip(*graduation.items(), strict=True)
    named = zip(file_labels(classes), members, strict=True)
    each = {name.replace(".", f"-{label}."): member.table.write for label, member in named for name in _TABLES}
    return {"tables.xlsx": graduation.write, **each}
