"""What to tell the user about empty and tiny risk sets."""

from collections.abc import Iterable

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.warning import warn
from sojourn.experience.risk_sets import FEW, RiskSet


def risk_set_warnings(risk: RiskSet, times: Floats, at_risk: Floats, scale: str) -> list[str]:
    """What spoils an estimate from some time onward, given the event times and the numbers then at risk.

    A fault before the risk set is at its largest is cured by a later start; after that, by stopping short of it.
    """
    found, peak = [], times[at_risk.argmax()] if at_risk.size else risk.end
    if (gaps := risk.gaps[risk.gaps[:, 0] < risk.effective_end]).size:
        first, early = gaps[0], gaps[gaps[:, 1] <= peak]
        more = f" (and in {len(gaps) - 1:,} later gaps)" if len(gaps) > 1 else ""
        cure = f"try start={_rounded_up(early[-1, 1])}" if early.size else f"rely on it up to {first[0]:g} only"
        found.append(
            f"the risk set is empty from {scale} {first[0]:g} to {first[1]:g}{more}, so events there are missed "
            f"and the estimate is biased; {cure}"
        )
    recovers = np.maximum.accumulate(at_risk[::-1])[::-1] >= 2 * FEW  # else this is the tail, which spoils nothing
    if at_risk.size and at_risk.max() < FEW:
        found.append(f"the risk set is tiny (fewer than {FEW}) at every event, so the intervals are rough")
    elif (tiny := np.flatnonzero((at_risk < FEW) & (recovers | (times < peak)))).size:
        worst = tiny[at_risk[tiny].argmin()]
        found.append(
            f"the risk set is tiny ({at_risk[worst]:g}) at an event at {scale} {times[worst]:g}, which makes every "
            f"later value uncertain; try start={_rounded_up(times[tiny[-1]])} or later"
        )
    return found


def tail_notes(risk: RiskSet, times: Floats, at_risk: Floats, scale: str) -> list[str]:
    """Remarks on the end of the data, which spoil nothing that comes earlier."""
    found, ample = [], np.flatnonzero(at_risk >= FEW)
    if ample.size and ample[-1] + 1 < times.size:
        found.append(f"the risk set is tiny (fewer than {FEW}) at the events from {scale} {times[ample[-1] + 1]:g}")
    return found + past_the_end(np.array(risk.end), risk.effective_end, scale)


def past_the_end(t: Floats, end: float, scale: str) -> list[str]:
    """A warning if any of the times lies after the data end."""
    if (t > end + SAME_TIME).any():
        return [f"the risk set is empty after {scale} {end:g}, so later values miss the events there"]
    return []


def warn_all(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _rounded_up(time: float) -> str:
    return f"{np.ceil(time * 1000 - 1e-7) / 1000:.10g}"
