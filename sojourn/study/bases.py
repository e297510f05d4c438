"""Laws, tables and models as a study file writes them."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, Literal

from sojourn._common.labels import Transition
from sojourn._common.time_scales import Scale
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.estimation import Fit, TwoGroups
from sojourn.loading import read_basis
from sojourn.models import AtYearEnd, ByClass, Constant, MarkovModel, Multiple, Select
from sojourn.models.estimate import as_intensity
from sojourn.models.laws import law_named
from sojourn.models.markov import as_model
from sojourn.models.year_end import Order
from sojourn.study.keys import TomlSection
from sojourn.tables import DurationTable, RateTable, SelectTable, TableSet, read_table
from sojourn.tables.files.sets import set_files
from sojourn.tables.table import Since

Spec = str | float | dict[str, Any]
ESTIMATES = {"fit": "[model]", "graduation": "[graduation]", "trend": "[trend]", "two_groups": "[two_groups]"}
"""The names of a study's own estimates, and the sections that make them."""

_RATE = re.compile(r"\d*\.?\d+(e-?\d+)?")
_CLASS_AND_FILE = re.compile(r"([^=:]+=[^:]*):(.+)")
_FILES = {".xml", ".xtbml", ".csv", ".xlsx", ".xls", ".txt", ".json"}


def is_file_name(text: str) -> bool:
    return PurePath(text).suffix.lower() in _FILES


def is_path(text: str, section: TomlSection) -> bool:
    """Whether a key names a file, or a folder of tables by class."""
    return is_file_name(text) or bool(text.strip() and section.beside(text).is_dir())


def basis(parent: TomlSection, name: str, estimates: Mapping[str, Any], *, required: bool = False) -> Any:
    """What a key describes: one intensity, a saved fit, one of the study's `estimates`, or a model of arrows."""
    spec = parent.get(name, Spec, required=required)
    if isinstance(spec, dict):
        section = parent.inner(name, spec)
        if any(">" in key for key in spec):
            return model(section, estimates)
        found = intensity(section, estimates)
        section.close()
        return found
    with parent.blamed(name):
        if isinstance(spec, str):
            return named(spec, parent, estimates)
        return None if spec is None else Constant(spec)


def model(section: TomlSection, estimates: Mapping[str, Any]) -> MarkovModel:
    """A model from keys such as "active>dead". An estimate of several transitions gives each arrow its own."""
    arrows = {}
    for name in section:
        found, transition = basis(section, name, estimates), _transition(section, name)
        with section.blamed(name):
            if isinstance(found, Fit) and len(found.transitions) > 1:
                found = found.intensity(state=transition[0], to=transition[1])
            arrows[transition] = as_model(found)[transition] if isinstance(found, TwoGroups) else as_intensity(found)
    with section.blamed():
        return MarkovModel(arrows)


def intensity(
    section: TomlSection, estimates: Mapping[str, Any], *, fitted: bool = False, improvable: bool = True
) -> Any:
    """A `law`, `table` or `tables` by class, with any `multiple` and `select_period`, and `improved` if it asks.

    A table to be `fitted` has a free multiple.
    """
    follows_trend = improvable and section.get("improved", bool, False)
    law, table = section.get("law", str), section.get("table", str)
    has_tables = section.get("tables", dict[str, Spec]) is not None
    multiple = section.get("multiple", float | Literal["fitted"], "fitted" if fitted and law is None else None)
    period = section.get("select_period", float)
    scale = section.get("on", Literal["duration", "time_in_state"]) if table else None
    order = None if fitted else section.get("at_year_end", Order)
    years: Scale = section.get("year_of", Scale, "duration") if order else "duration"
    options = section.arguments(read_table, skip=["source"]) if table else {}
    if (law is not None) + (table is not None) + has_tables != 1:
        section.lacks("give either law or table, or tables by class")
        return None
    found: Any = by_class(section, estimates) if has_tables else None
    with section.blamed("law" if table is None else "table"):
        if law is not None:
            found = named(law, section, estimates)
        elif table is not None:
            found = read_table(section.path(table), **options) if options else _table_file(table, section)
    if scale is not None:
        with section.blamed("on"):
            found = _on_clock(found, scale)
    if multiple is not None:
        with section.blamed("multiple"):
            found = Multiple(found) if multiple == "fitted" else multiple * as_intensity(found)
    with section.blamed("select_period"):
        found = Select(found, period) if period else found
    found = improved(found, section, estimates) if follows_trend else found
    with section.blamed("at_year_end"):
        return AtYearEnd(found, order=order, on=years) if order else found


def _on_clock(table: Any, scale: Since) -> Any:
    """A table of durations on the policy's clock or on that of the stay."""
    if not isinstance(table, DurationTable | RateTable | SelectTable | TableSet):
        raise ModelError(f"a {type(table).__name__} has no durations to put on another scale")
    return table.on(scale)


def by_class(section: TomlSection, estimates: Mapping[str, Any]) -> ByClass:
    """The `tables`, whose keys have a level of each of the `classes`, as in "M,N"."""
    classes, tables = section.get("classes", str | list[str]), section.section("tables")
    if classes is None:
        raise section.error('is missing: name the columns that give the class, as ["sex", "smoker"]', "classes")
    is_single = isinstance(classes, str) or len(classes) == 1
    members = {name if is_single else _levels(name): basis(tables, name, estimates) for name in tables}
    with section.blamed("tables"):
        return ByClass(members, classes)


def from_flags(texts: Sequence[str]) -> tuple[Any, list[Path]]:
    """A basis from the command line, and its files: one file, or one for each class as "sex=M,smoker=N:FILE"."""
    matches = [_CLASS_AND_FILE.fullmatch(text) for text in texts]
    if len(texts) == 1 and (matches[0] is None or Path(texts[0]).exists()):
        return read_basis(texts[0]), set_files(Path(texts[0]))
    classes = [dict(re.findall(r"\s*([^=,]+?)\s*=([^,]*)", match[1])) for match in matches if match]
    if len(classes) < len(texts) or any(each.keys() != classes[0].keys() for each in classes):
        raise ModelError("give one table, or one for each class with the same columns, as sex=M,smoker=N:FILE")
    files = [Path(match[2]) for match in matches if match]
    labels = [tuple(each[name].strip() for name in classes[0]) for each in classes]
    if len(set(labels)) < len(labels):
        raise ModelError("a class is given two tables")
    return ByClass(dict(zip(labels, files, strict=True)), list(classes[0])), files


def to_value(section: TomlSection, estimates: Mapping[str, Any]) -> MarkovModel:
    """The `basis`: by default the graduation, or else the fit, moved by any trend; or else the trend's own rates."""
    found = basis(section, "basis", estimates)
    if found is None:
        found = estimates.get("graduation") or estimates.get("fit") or estimates.get("two_groups")
        if "trend" in estimates:
            found = improved(found, section, estimates) if found else estimates["trend"]
    if found is None:
        raise section.error("is missing, and there is no [model] or [graduation] to stand in", "basis")
    with section.blamed("basis"):
        model = as_model(found)
    if "trend" in estimates and "year" not in model.scales:
        warn(f"The {section.key}'s basis does not use the [trend]: write improved = true in it.")
    return model


def check_given(section: TomlSection, factors: Collection[str], given: Mapping[str, Any]) -> None:
    """`given` must have a level of each rating factor, and nothing else."""
    if given and not factors:
        raise section.error("the basis has no classes or rating factors: add them to it, or leave this out", "given")
    if set(factors) != given.keys():
        needed = ", ".join(f"{factor} = ..." for factor in factors)
        raise section.error(f"write {{ {needed} }} for the rating factors of the basis", "given")


def at_levels(section: TomlSection, found: MarkovModel, given: Mapping[str, Any]) -> MarkovModel:
    """A model at the levels that are `given` to its rating factors."""
    check_given(section, found._factors, given)
    with section.blamed("given"):
        return found._given(given)


def improved(found: Any, section: TomlSection, estimates: Mapping[str, Any]) -> Any:
    """A basis moved by the study's trend."""
    if "improve" not in estimates:
        raise section.error("needs a [trend], and serves the contract and the standard", "improved")
    return estimates["improve"](found)


def named(text: str, section: TomlSection, estimates: Mapping[str, Any]) -> Any:
    if text in ESTIMATES:
        if estimates.get(text) is None:
            raise ModelError(f"there is no {text} to use here: it needs {ESTIMATES[text]}, and serves the contract")
        return estimates[text]
    if _RATE.fullmatch(text):
        return Constant(float(text))
    if is_file_name(text):
        return _table_file(text, section)
    try:
        return law_named(text)
    except ModelError:
        if not text.strip() or not section.beside(text).is_dir():
            raise
    return _table_file(text, section)


def _table_file(name: str, section: TomlSection) -> Any:
    """What a file holds, or the folder of a set."""
    section.inputs += set_files(section.beside(name))
    return read_basis(section.beside(name))


def _levels(text: str) -> tuple[str, ...]:
    return tuple(level.strip() for level in text.split(","))


def _transition(section: TomlSection, name: str) -> Transition:
    ends = [end.strip() for end in name.replace("->", ">").split(">")]
    if len(ends) != 2 or not all(ends):
        raise section.error('a transition is written "from>to"', name)
    return ends[0], ends[1]
