"""The steps of a study. Each checks its own section when it is made, before any record is read."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from typing import Any, Literal

from sojourn._common.labels import label_key
from sojourn._common.time_scales import SCALES
from sojourn._files.sources import source_files
from sojourn.diagnostics import ActualToExpected, Diagnosis, actual_to_expected, diagnose
from sojourn.errors import DataError, SojournError
from sojourn.estimation import Fit, JointSet, fit
from sojourn.experience import Cells, Panel, Scan, Spells
from sojourn.experience.readers.options import as_list
from sojourn.experience.tabulate import only_for_show, tabulate
from sojourn.graduation import Graduation, Graduations, graduate
from sojourn.models import MarkovModel
from sojourn.study import bases, cell_fits, contracts
from sojourn.study.advice import as_keys
from sojourn.study.keys import Levels, TomlSection
from sojourn.study.shapes import (
    COLUMNS,
    READERS,
    WINDOW,
    Experience,
    Progress,
    read_experience,
    reader_options,
    shape_of,
    usual_axes,
)
from sojourn.valuation import Contract, Valuation, value


class Reading:
    """[data], [columns] and [window] hold the arguments of one reader between them."""

    def __init__(self, top: TomlSection) -> None:
        self._data, self._columns = top.section("data", required=True), top.section("columns", required=True)
        window = top.section("window")
        usual = shape_of([*self._columns, *self._data, *window])
        self.shape: str = self._data.get("shape", Literal[tuple(READERS)], usual)
        files = self._data.get("file", str | list[str], [], required=True)
        self._source = [self._data.beside(name) for name in ([files] if isinstance(files, str) else files)]
        self._where = self._data.get("where", Levels)
        kinds = reader_options(self.shape)
        kinds |= {name: str | date for name in WINDOW if name in kinds}
        kinds |= {"exits": str | list[str]} if "exits" in kinds else {}
        self._homes = {
            name: self._columns if name in COLUMNS else window if name in WINDOW else self._data for name in kinds
        }
        given = {name: self._homes[name].get(name, kind) for name, kind in kinds.items()}
        self.options = {name: option for name, option in given.items() if option is not None}
        if "exits" in self.options:
            self.options["exits"] = [self._data.beside(name) for name in as_list(self.options["exits"])]
        self.sections = self._data, self._columns, window

    def close(self) -> None:
        for section in self.sections:
            section.close({name: home.key for name, home in self._homes.items()})
        with self._data.blamed("file"):
            self._data.inputs += source_files(self._source)
        if "exits" in self.options:
            with self._data.blamed("exits"):
                self._data.inputs += source_files(self.options["exits"])

    def run(self, *, drop_invalid: bool, scheduler: str | None, progress: Progress | None) -> Experience:
        if drop_invalid:
            self.options["invalid"] = "drop"
        try:
            data = read_experience(self._source, self.shape, self.options, scheduler=scheduler, progress=progress)
            if isinstance(data, Scan):
                len(data)  # the first pass finds the faults in the file
        except DataError as error:
            if error.row is not None:  # the record is at fault, and not the study
                raise DataError(
                    as_keys(error, error.cause), file=error.file, row=error.row, column=error.column
                ) from error
            home = next((section for section in self.sections[::-1] if section.culprit(error)), self._data)
            raise home.error(as_keys(error, str(error)), home.culprit(error)) from error
        with self._data.blamed("where"):
            return data.where(**self._where) if self._where else data


def _with_classes(by: str | list[str] | None, classes: Sequence[str]) -> str | list[str] | None:
    """The axes `by`, and any of a graduation's classes that they leave out."""
    named = set(map(label_key, as_list(by or [])))
    lacking = [name for name in classes if label_key(name) not in named]
    return [*as_list(by), *lacking] if by is not None and lacking else by


class Tabulating:
    """[exposure]: the cells that are written out, and graduated."""

    def __init__(self, top: TomlSection, reading: Reading, classes: Sequence[str] = ()) -> None:
        """The cells are also by the `classes` of a graduation."""
        self._section = top.section("exposure")
        grouped = reading.shape in ("cells", "panel")
        usual = None if grouped else usual_axes(reading.shape, reading.options)
        self._by: Any = _with_classes(self._section.get("by", str | list[str], usual), classes)
        self._options = {} if grouped else self._section.arguments(tabulate, skip=["spells", "by"])
        self._section.close()
        for name in ("exposure", "graduation"):
            if reading.shape == "panel" and name in top:
                raise top.error("visits give no exact exposure, so panel data can be fitted but not tabulated", name)

    def run(self, data: Experience, *, is_used: bool = True) -> Cells | None:
        """`is_used` says whether anything is estimated from the cells, which are otherwise only written out."""
        with self._section.blamed(), nullcontext() if is_used else only_for_show():
            if isinstance(data, Cells):
                return data if self._by is None else data.regroup(self._by)
            return None if isinstance(data, Panel) else data.tabulate(self._by, **self._options)

    def capped(self, data: Spells | Scan, cap: float) -> Cells:
        """The cells, with each record's amount capped."""
        options: dict[str, Any] = {**self._options, "amount_cap": cap}
        with self._section.blamed():
            return data.tabulate(self._by, **options)

    def for_fit(self, data: Spells | Scan, axes: list[str]) -> Cells:
        """The cells of `by`; without that key, those on the axes that a fit needs."""
        with self._section.blamed():
            return data.tabulate(self._by if "by" in self._section else axes, **self._options)


class Fitting:
    """[model]: a law or a model of several transitions, the options of `fit`, and the laws to compare it with."""

    def __init__(self, section: TomlSection) -> None:
        self._section = section
        if "transitions" in section:
            self._family = bases.model(section.section("transitions"), {})
        else:
            self._family = bases.intensity(section, {}, fitted=True)
        self._options = section.arguments(fit, skip=["model", "data"])
        self._cox = section.get("cox", bool, True)
        usual = "wald" if self._options.get("information") == "expected" else None
        self._set = section.get("confidence_set", Literal["likelihood", "wald", "pivot"], usual)
        rivals = section.get("compare", list[str | dict[str, Any]], [])
        listed = section.inner("", {f"compare[{place}]": rival for place, rival in enumerate(rivals, 1)})
        self._rivals = [bases.basis(listed, name, {}) for name in listed]
        section.close()

    def run(self, data: Experience, tabulating: Tabulating) -> dict[str, Any]:
        """The report's arguments on the fit. Records are tabulated first for a method that works on cells."""
        if cell_fits.needs_cells(self._options) and isinstance(data, Spells | Scan):
            with self._section.blamed():
                axes = cell_fits.axes_of([self._family, *self._rivals], self._options.get("factors"), data.scale)
            data = tabulating.for_fit(data, axes)
        with self._section.blamed():
            found = fit(self._family, data, **self._options)
        cell_fits.warn_of_bias(found)
        options = {name: option for name, option in self._options.items() if name not in ("fixed", "start")}
        with self._section.blamed("compare"):
            comparison = cell_fits.compared(found, self._family, self._rivals, options) if self._rivals else None
        return {"fit": found, "comparison": comparison, "cox": self._cox, "confidence_set": self._joint_set(found)}

    def _joint_set(self, found: Fit) -> JointSet | None:
        """One that was only implied by expected information is left out if there is none."""
        try:
            with self._section.blamed("confidence_set"):
                return found.confidence_set(method=self._set) if self._set else None
        except SojournError:
            if "confidence_set" in self._section:
                raise
            return None


class Graduating:
    """[graduation]: the options of `graduate`, `where` to choose among the cells, and `by` to pool on purpose."""

    def __init__(self, section: TomlSection, title: str) -> None:
        self._section = section
        self._where = section.get("where", Levels, {})
        self._options = section.arguments(graduate, skip=["cells", "law", "standard", "closure"])
        self._options.setdefault("name", title)
        self._options["law"] = section.get("law", str)
        self.classes: list[str] = as_list(self._options.get("classes", []))
        self._by = _with_classes(section.get("by", str | list[str]), self.classes)
        for name in ("standard", "closure"):
            self._options[name] = given = section.get(name, str | bool | dict[str, Any])
            if isinstance(given, dict) or (isinstance(given, str) and bases.is_path(given, section)):
                self._options[name] = bases.basis(section, name, {})
        section.close()

    def run(self, tabulating: Tabulating, estimates: Mapping[str, Any]) -> Graduation | Graduations:
        cells, options = estimates["cells"], dict(self._options)
        if "amount_cap" in options and options.get("amounts") and not isinstance(estimates["experience"], Cells):
            cells = tabulating.capped(estimates["experience"], options["amount_cap"])
        if options.get("standard") == "trend":
            options["standard"] = bases.basis(self._section, "standard", estimates)
        with self._section.blamed("where"):
            chosen = cells.where(**self._where)
        with self._section.blamed("by"):
            chosen = chosen if self._by is None else chosen.regroup(self._by)
        with self._section.blamed():
            found: Graduation | Graduations = graduate(chosen, **options)
        return found


class Testing:
    """[tests]: the options of `diagnose`. [standard]: a basis against which to set the experience."""

    def __init__(self, top: TomlSection, seed: int, *, has_expected: bool = False) -> None:
        """Cells that have their own expected events need no basis."""
        self._tests, self._standard = top.section("tests"), top.section("standard")
        self._options = self._tests.arguments(diagnose, skip=["subject", "experience", "seed"])
        self._options["seed"] = seed
        self._tests.close()
        if "standard" in top:
            self._follows_trend = self._standard.get("improved", bool, False)
            is_in_the_file = has_expected and not {"law", "table", "tables"} & set(self._standard)
            self._basis = None if is_in_the_file else bases.intensity(self._standard, {}, improvable=False)
            self._ratios = self._standard.arguments(actual_to_expected, skip=["experience", "basis"])
            self._standard.close()

    def run(self, subject: Fit | Graduation | Graduations) -> Diagnosis:
        """A graduation is tested on its own cells and transition, whatever is asked for the fit."""
        own = ("by", "to", "state", "width", "amounts", "ranges") if not isinstance(subject, Fit) else ()
        with self._tests.blamed():
            return diagnose(subject, **{name: option for name, option in self._options.items() if name not in own})

    def against_standard(self, data: Experience, estimates: Mapping[str, Any]) -> ActualToExpected:
        basis = bases.improved(self._basis, self._standard, estimates) if self._follows_trend else self._basis
        with self._standard.blamed():
            return actual_to_expected(data, basis, **self._ratios)


class Valuing:
    """[contract]: the payments, the `basis`, the levels `given` to rating factors, and the options of `value`."""

    def __init__(self, section: TomlSection, *, single: bool = True) -> None:
        """Unless the policy is `single`, a portfolio gives the ages, and the command line may give the interest."""
        self._section = section
        term, payments = section.get("term", float), contracts.payments(section)
        self.interest = section.get("interest", float | list[float] | dict[str, Any], required=single)
        section.get("basis", bases.Spec)
        self.variance: bool = section.get("variance", bool, True)  # of a portfolio
        self._given = section.get("given", dict[str, str | float | bool], {})
        self._options = section.arguments(value, skip=["contract", "model", "interest"])
        self.year: float | None = self._options.get("year")
        self.age: float | None = self._options.get("age", self._options.get("issue_age"))
        section.close()
        with section.blamed():
            self.contract = Contract(term, **payments)

    @property
    def pricing_options(self) -> dict[str, Any]:
        """What a new policy of any age or class shares with this one."""
        return {"interest": self.interest, "state": self._options.get("state"), "year": self.year}

    def basis(self, estimates: Mapping[str, Any]) -> MarkovModel:
        return bases.to_value(self._section, estimates)

    def run(self, estimates: Mapping[str, Any]) -> Valuation:
        model = self.basis(estimates)
        uses_fit = any(found.estimate is estimates.get("fit") for found in model._estimated())
        held = {name: at for name, at in self._given.items() if uses_fit and name in set(SCALES) - set(model._factors)}
        if held:
            with self._section.blamed("given"):
                model = self.basis({**estimates, "fit": estimates["fit"].given(held)})
        levels = {name: level for name, level in self._given.items() if name not in held}
        model = bases.at_levels(self._section, model, levels)
        with self._section.blamed():
            return value(self.contract, model, interest=self.interest, **self._options)
