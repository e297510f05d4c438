"""All that a finished graduation holds, and that as plain data for a saved file.

A file has the rates and their standard errors in full. Of their covariance it has the root that valuations use, in
single precision, so a price and its interval are the same after loading.
"""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from scipy import sparse

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition
from sojourn.experience.cells import Cells
from sojourn.experience.views import cells_from_document, view
from sojourn.graduation.classes import Level, RatingClasses
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import GridLayout, Layout, SelectLayout
from sojourn.graduation.monotonicity import OrderingRule
from sojourn.graduation.options import GraduationOptions
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.surface import LogRateErrors, Surface

_OPTIONS = ("method", "kind", "variance_ratio", "closure_age", "last_age", "amounts")
_FIGURES = ("edf", "variance_ratio", "reach", "constraint_deviance")


@dataclass(frozen=True, eq=False)
class Outcome:
    """`source` has the experience before it was pooled. Outcomes with one `token` share their error."""

    problem: GraduationProblem
    surface: Surface
    transition: Transition
    extrapolated: Bools
    conflicts: pd.DataFrame
    notes: tuple[str, ...]
    name: str
    source: Cells
    levels: Mapping[str, Level] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid4().hex)

    def to_document(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in ("name", "levels", "transition", "notes", "token")},
            "conflicts": self.conflicts.to_dict("list"),
            "source": view(self.source).document(),
            "problem": _problem_document(self.problem),
            "surface": _surface_document(self.surface),
            "extrapolated": np.flatnonzero(self.extrapolated),
        }

    @classmethod
    def from_document(cls, content: Mapping[str, Any]) -> "Outcome":
        problem = _problem(content["problem"])
        conflicts = pd.DataFrame(content["conflicts"])
        numeric = [name for name in conflicts if name.removeprefix("other_") in (*problem.layout.labels, "ratio", "z")]
        return cls(
            problem,
            _surface(content["surface"], problem.layout.size),
            tuple(content["transition"]),
            np.isin(np.arange(problem.layout.size), content["extrapolated"]),
            conflicts.astype(dict.fromkeys(numeric, float)),
            tuple(content["notes"]),
            content["name"],
            cells_from_document(content["source"]),
            dict(content["levels"]),
            str(content["token"]),
        )


def _problem_document(problem: GraduationProblem) -> dict[str, Any]:
    options, table = problem.options, problem.one_table
    shares = table.incidence.tocoo()
    return {
        "options": {name: getattr(options, name) for name in _OPTIONS}
        | {"closed": options.reaches_last_age, "by_stay": options.by_stay},
        "cells": view(table.cells).document(),
        "layout": _layout_document(table.layout),
        "incidence": {"row": shares.row, "cell": shares.col, "share": shares.data},
        "end": problem.end,
        "rules": [asdict(rule) for rule in problem.rules],
        "jumps": [asdict(jump) for jump in problem.jumps],
        "units": problem.units,
        "set": problem.pooled and {"classes": asdict(options.classes), "cells": view(problem.cells).document()},  # type: ignore[arg-type]
    }


def _problem(content: Mapping[str, Any]) -> GraduationProblem:
    given, shares, of_set = content["options"], content["incidence"], content["set"]
    options = GraduationOptions.read(closure="level" if given["closed"] else "none", by_stay=given.get("by_stay"))
    options = replace(options, **{name: given[name] for name in _OPTIONS})
    cells, layout = cells_from_document(content["cells"]), _layout(content["layout"])
    places = np.array([shares["row"], shares["cell"]], dtype=np.int64)
    incidence = sparse.csr_array((np.array(shares["share"], float), places), shape=(len(cells), layout.size))
    problem = GraduationProblem(cells, options, layout, incidence, float(content["end"]), ())
    if of_set:
        parts = {part: {name: tuple(each) for name, each in by.items()} for part, by in of_set["classes"].items()}
        problem = replace(problem, options=replace(options, classes=RatingClasses(**parts)))
        problem = problem.by_class(cells_from_document(of_set["cells"]))
    return replace(
        problem,
        rules=tuple(map(_rule, content["rules"])),
        jumps=tuple(Jump(**jump | {"end": float(jump["end"])}) for jump in content["jumps"]),
        units=None if content["units"] is None else np.array(content["units"], float),
    )


def _rule(content: Mapping[str, Any]) -> OrderingRule:
    ranges = {scale: (float(low), float(high)) for scale, (low, high) in content["ranges"].items()}
    between = content["between"] and tuple(content["between"])
    return OrderingRule(content["name"], content["rising"], ranges, content["asked"], between)


def _layout_document(layout: Layout) -> dict[str, Any]:
    if isinstance(layout, GridLayout):
        return {"bounds": layout.bounds}
    assert isinstance(layout, SelectLayout)
    spans = {name: [span.start, span.stop] for name, span in (("issue_ages", layout.issue_ages), ("ages", layout.ages))}
    return spans | {"period": layout.period, "aggregate": layout.aggregate}


def _layout(content: Mapping[str, Any]) -> Layout:
    if "bounds" in content:
        return GridLayout({axis: np.array(edges, float) for axis, edges in content["bounds"].items()})
    issue_ages, ages = range(*content["issue_ages"]), range(*content["ages"])
    return SelectLayout(issue_ages, content["period"], ages, last_age=ages[-1], aggregate=content["aggregate"])


def _surface_document(surface: Surface) -> dict[str, Any]:
    return {name: getattr(surface, name) for name in (*_FIGURES, "smoothing", "credibility")} | {
        "log_rate": surface.log_rate,
        "std_error": surface.errors.std_errors,
        "root": b64encode(surface.errors.principal.astype("<f4").tobytes()).decode(),
    }


def _surface(content: Mapping[str, Any], size: int) -> Surface:
    log_rate, std_errors = (_finite(content[name]).reshape(size) for name in ("log_rate", "std_error"))
    root = _finite(np.frombuffer(b64decode(content["root"]), "<f4")).reshape(size, -1)
    root *= (std_errors / np.linalg.norm(root, axis=1).clip(1e-300))[:, None]
    figures: dict[str, Any] = {name: float(content[name]) for name in _FIGURES}
    figures |= {"smoothing": dict(content["smoothing"]), "credibility": content["credibility"]}
    return Surface(log_rate, log_rate, LogRateErrors.of_root(root), **figures)


def _finite(values: Any) -> Floats:
    return np.asarray_chkfinite(values, dtype=np.float64).copy()
