"""Where a table's rates may jump: the breaks that the user names, and those that the data show."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, floats
from sojourn._common.labels import label_key, position
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError

Breaks: TypeAlias = Mapping[str, float | Sequence[float]] | str | None


@dataclass(frozen=True)
class Jump:
    """A spike in the cells with labels from `start` up to `end`; with no end, a step into the cells at `start`.

    Its `origin` is `breaks=`, the search, or an open band of age, which has no place on a curve.
    """

    axis: str
    start: float
    end: float = np.inf
    origin: Literal["named", "found", "open"] = "found"

    @property
    def is_step(self) -> bool:
        return bool(np.isinf(self.end))

    @property
    def edges(self) -> tuple[float, ...]:
        """The labels of the cells that follow a jump."""
        return (self.start,) if self.is_step else (self.start, self.end)

    def covers(self, labels: Floats) -> Bools:
        return (labels > self.start - SAME_TIME) & (labels < self.end - SAME_TIME)


def read_breaks(breaks: Any) -> dict[str, Floats]:
    """The labels by axis, from a mapping or from text such as "duration=9 10, age=65"."""
    if breaks is None or (isinstance(breaks, str) and label_key(breaks) in ("none", "auto")):
        return {}
    if isinstance(breaks, str) and re.fullmatch(r"(\s*[a-zA-Z_]+\s*=[\s,;]*(\d*\.?\d+([\s,;]+|$))+)+", breaks):
        entries = re.findall(r"([a-zA-Z_]+)\s*=([^a-zA-Z_]*)", breaks)
        breaks = [(axis, [float(label) for label in re.findall(r"[\d.]+", labels)]) for axis, labels in entries]
    elif isinstance(breaks, Mapping):
        breaks = breaks.items()
    else:
        raise ModelError(
            f"breaks must give labels by axis, as {{'duration': [9, 10]}} or 'duration=9 10', not {breaks!r}",
            argument="breaks",
        )
    labels: dict[str, Floats] = {}
    for name, given in breaks:
        axis = TIME_AXES[position(name, TIME_AXES, "time axis")]
        labels[axis] = np.union1d(labels.get(axis, []), floats(given, "breaks"))
    return labels


def describe_jumps(jumps: Sequence[Jump]) -> Iterator[str]:
    """Phrases such as "a spike at duration 9", one for each axis and form."""
    for axis, is_step in dict.fromkeys((jump.axis, jump.is_step) for jump in jumps):
        starts = sorted(jump.start for jump in jumps if (jump.axis, jump.is_step) == (axis, is_step))
        form = "step" if is_step else "spike"
        yield f"{f'{form}s' if starts[1:] else f'a {form}'} at {axis} {', '.join(f'{start:.5g}' for start in starts)}"
