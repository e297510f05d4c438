"""Failed tests, gathered by their likely cause. Many tests fail for one fault, and it is said once, with its size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics import Diagnosis
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.battery.pooling import pool
from sojourn.diagnostics.view import failures, misfits
from sojourn.reporting.bands import band_label
from sojourn.reporting.vocabulary import axis_name

_LEVEL = ("a level bias", "a bias in the overall level")
_SHAPE = ("a wrong shape", "a local bias", "a missing effect", "a bias at ")
_SCATTER = ("overall misfit", "overdispersion", "an unusual spread of deviations", "an outlier")
_SCATTERED = (
    "The cells scatter more than chance allows",
    "Check the records there, and look for duplicated policies or a missing factor.",
)
_PATCHY = "Neighbouring cells stray together", "Look for a jump or a spike there, or smooth less."
_BANDS, _LEAST_EXPECTED = 12, 5.0
_PLAIN_Z = 2.5  # a band this far out shows a wrong shape


class Cause(NamedTuple):
    transition: str
    fault: str
    size: str
    advice: str
    tests: tuple[str, ...]


def causes(diagnosis: Diagnosis) -> list[Cause]:
    """The strongest first. Scatter is a cause only where no error of level, shape or factor explains it."""
    groups: dict[tuple[str, str, str], list[Finding]] = {}
    for transition, axis, finding in failures(diagnosis):
        groups.setdefault((transition, *_kind(axis, finding)), []).append(finding)
    return [
        cause
        for transition in dict.fromkeys(transition for transition, *_ in groups)
        for cause in _of_transition(
            diagnosis, transition, {key[1:]: groups[key] for key in groups if key[0] == transition}
        )
    ]


def _kind(axis: str, finding: Finding) -> tuple[str, str]:
    if finding.fault in _SCATTER:
        return "scatter", ""
    if finding.fault in _LEVEL:
        return "level", ""
    return ("shape", axis) if axis in TIME_AXES and finding.fault.startswith(_SHAPE) else (finding.fault, axis)


def _of_transition(diagnosis: Diagnosis, name: str, groups: dict[tuple[str, str], list[Finding]]) -> Iterator[Cause]:
    cells = diagnosis.residuals
    cells, explained, symptoms = cells[cells["transition"] == name] if name else cells, [], []
    for (kind, axis), findings in groups.items():
        if described := _described(kind, axis, findings[0], cells):
            explained.append(Cause(name, *described, _names(findings)))
        else:
            symptoms += findings
    if not explained:
        fault, advice = _PATCHY if any(kind == "shape" for kind, _ in groups) else _SCATTERED
        yield Cause(name, fault, _scatter(diagnosis, name), advice, _names(symptoms))
        return
    yield explained[0]._replace(tests=tuple(dict.fromkeys(explained[0].tests + _names(symptoms))))
    yield from explained[1:]


def _described(kind: str, axis: str, finding: Finding, cells: pd.DataFrame) -> tuple[str, str, str] | None:
    """The fault, its size and what to do; None where the failure is only a symptom."""
    if kind == "scatter" or (not cells["expected"].sum() > 0 and kind in ("level", "shape")):
        return None
    if kind == "level":
        ratio = cells["actual"].sum() / cells["expected"].sum()
        fault = f"The rates are too {'low' if ratio > 1 else 'high'} overall"
        return (fault, f"actual is {ratio:.1%} of expected", "Scale the rates.") if abs(ratio - 1) > 0.005 else None
    if kind == "shape" and axis in cells:
        size, advice = _range_along(cells, axis), "Try a more flexible shape, or less smoothing."
        return (f"The shape by {axis_name(axis)} is wrong", size, advice) if size else None
    size, _, advice = finding.advice.partition(", so ")
    fault = f"The effect of {axis_name(axis)} is missed" if finding.fault == "a missing effect" else finding.fault
    size = size.replace(f"actual over expected differs by {axis}, from", "actual to expected runs from")
    return fault[0].upper() + fault[1:], size, f"{advice[:1].upper()}{advice[1:]}." if advice else ""


def _range_along(cells: pd.DataFrame, axis: str) -> str:
    """The bands of an axis that are furthest out on each side; empty if none is plainly out."""
    sums = cells.groupby(axis)[["actual", "expected"]].sum().reset_index()
    least = max(sums["expected"].sum() / _BANDS * (len(sums) > _BANDS), _LEAST_EXPECTED)
    bands = sums.groupby(pool(sums["expected"].to_numpy(float), least)).agg(
        low=(axis, "min"), high=(axis, "max"), actual=("actual", "sum"), expected=("expected", "sum")
    )
    z = (bands["actual"] - bands["expected"] * bands["actual"].sum() / bands["expected"].sum()) / bands[
        "expected"
    ] ** 0.5
    if not z.abs().max() > _PLAIN_Z:
        return ""
    low, high = (
        f"{row.actual / row.expected:.0%} at {'–'.join(dict.fromkeys(f'{end:.4g}' for end in (row.low, row.high)))}"
        for row in bands.loc[[z.idxmin(), z.idxmax()]].itertuples()
    )
    return f"actual to expected runs from {low} to {high}"


def _scatter(diagnosis: Diagnosis, name: str) -> str:
    pooled = diagnosis.pooled
    pooled, sizes = pooled[pooled["transition"] == name] if name else pooled, misfits(diagnosis)
    texts = [f"actual differs from expected by {sizes[name]:.1%} beyond chance"] if name in sizes else []
    if len(pooled):
        worst = pooled.iloc[np.argmax(pooled["z"].abs())]
        timed = [f"{axis_name(worst.direction)} {band_label(worst.direction, worst.start, worst.end)}"] * (
            worst.direction in TIME_AXES
        )
        place = ", ".join(filter(None, [*timed, worst.group]))
        texts.append(f"at worst, at {place}, it is {worst.actual / worst.expected:.0%} of expected")
    return "; ".join(texts).replace("it is", "it is" if name in sizes else "actual is")


def _names(findings: Sequence[Finding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(finding.test.partition(",")[0] for finding in findings))
