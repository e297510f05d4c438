"""Laws, tables and models as a study file writes them."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, Literal

from sojourn._common.labels import Transition
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.loading import load
from sojourn.models import Constant, MarkovModel, Multiple, Select
from sojourn.models.estimate import as_intensity
from sojourn.models.laws import law_named
from sojourn.study.keys import TomlSection
from sojourn.tables import read_table

Spec = str | float | dict[str, Any]
ESTIMATES = {"fit": "[model]", "graduation": "[graduation]", "trend": "[trend]"}
"""The names of a study's own estimates, and the sections that make them."""

_RATE = re.compile(r"\d*\.?\d+(e-?\d+)?")
_FILES = {".xml", ".xtbml", ".csv", ".xlsx", ".xls", ".txt", ".json"}


def is_file_name(text: str) -> bool:
    return PurePath(text).suffix.lower() in _FILES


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
            arrows[transition] = as_intensity(found)
    with section.blamed():
        return MarkovModel(arrows)


def intensity(
    section: TomlSection, estimates: Mapping[str, Any], *, fitted: bool = False, improvable: bool = True
) -> Any:
    """A `law` or `table`, with any `multiple` and `select_period`, and `improved` by the study's trend if it asks.

    A table to be `fitted` has a free multiple.
    """
    follows_trend = improvable and section.get("improved", bool, False)
    law, table = section.get("law", str), section.get("table", str)
    multiple = section.get("multiple", float | Literal["fitted"], "fitted" if fitted and table else None)
    period = section.get("select_period", float)
    options = section.arguments(read_table, skip=["source"]) if table else {}
    if (law is None) == (table is None):
        section.lacks("give either law or table")
        return None
    with section.blamed("law" if table is None else "table"):
        found: Any = named(law, section, estimates) if table is None else read_table(section.path(table), **options)
    if multiple is not None:
        with section.blamed("multiple"):
            found = Multiple(found) if multiple == "fitted" else multiple * as_intensity(found)
    with section.blamed("select_period"):
        found = Select(found, period) if period else found
    return improved(found, section, estimates) if follows_trend else found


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
    if not is_file_name(text):
        return law_named(text)
    return load(section.path(text)) if text.lower().endswith(".json") else read_table(section.path(text))


def _transition(section: TomlSection, name: str) -> Transition:
    ends = [end.strip() for end in name.replace("->", ">").split(">")]
    if len(ends) != 2 or not all(ends):
        raise section.error('a transition is written "from>to"', name)
    return ends[0], ends[1]
