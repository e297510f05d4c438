"""Where the data fight the orderings."""

import numpy as np
import pandas as pd

from sojourn._common.arrays import Ints
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.isotonic import describe
from sojourn.graduation.problem import GraduationNotes, GraduationProblem
from sojourn.graduation.surface import Surface

_PLAIN_Z, _PLAIN_DEVIANCE = 2.5, 12.0
"""The data plainly fight an ordering if a pair is this many errors out of order and the fit loses this much."""

_FAULTS = {
    ("selection", True): "newer lives have higher rates than older ones of the same age",
    ("selection", False): "newer lives have lower rates than older ones of the same age",
}


def conflicts(problem: GraduationProblem, surface: Surface, notes: GraduationNotes) -> pd.DataFrame:
    """The pairs that the fit without orderings has in the wrong order, the most significant first."""
    pairs = fitted_pairs(problem, surface.reach)
    pairs = pairs.where(pairs.excess(surface.free) > 1e-6)
    excess = pairs.excess(surface.free)
    z = excess / np.maximum(surface.errors.mapped(pairs.contrasts(problem.layout.size)).std_errors, 1e-9)
    frame = describe(problem.layout, pairs).assign(ratio=np.exp(excess), z=z)
    if surface.constraint_deviance > _PLAIN_DEVIANCE and len(frame):
        strong = z >= min(_PLAIN_Z, z.max() / 2)
        notes.add(_warning(problem, frame[strong], pairs.rule[strong], surface.constraint_deviance), doubt=True)
    elif len(frame):
        notes.add(
            f"The orderings bind, at a cost of {surface.constraint_deviance:.1f} in deviance; .conflicts says where."
        )
    return frame.sort_values("z", ascending=False, ignore_index=True, kind="stable")


def _warning(problem: GraduationProblem, frame: pd.DataFrame, numbers: Ints, cost: float) -> str:
    faults, names = [], []
    for number, rows in frame.groupby(numbers):
        rule = problem.pairs.rules[number]
        fault = _FAULTS.get((rule.name, rule.rising), f"rates {'fall' if rule.rising else 'rise'} with {rule.name}")
        axes = [axis for axis in problem.layout.labels if axis != "issue_age" or "age" not in problem.layout.labels]
        spans = {axis: rows[[axis, f"other_{axis}"]].to_numpy() for axis in axes}
        place = ", ".join(f"{axis} {span.min():.4g} to {span.max():.4g}" for axis, span in spans.items())
        faults.append(f"{fault} ({place})")
        names.append(f"{rule.name}=none")
    hint = ""
    if problem.options.kind == "mortality":
        hint = " The default orderings are for mortality: for other rates give kind='lapse', 'termination' or 'other'."
    return (
        f"The data fight the orderings, which were imposed at a cost of {cost:,.0f} in deviance: {'; '.join(faults)}."
        f"{hint} To drop just these give ordering={', '.join(dict.fromkeys(names))!r}; an ordering can also be "
        "reversed or limited to a range, and .conflicts lists the cells."
    )
