"""The highest of the maxima that climbs from many starts reach, or the reason why there is none."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import arrow, listing
from sojourn.errors import FitError
from sojourn.estimation.likelihood.criterion import Criterion
from sojourn.estimation.search.climbing import Climber, Summit, spectrum
from sojourn.estimation.search.loglinear import is_log_linear, regression
from sojourn.estimation.search.starting import candidates, placed

_TRACES = (1e-4, 3e-6, 1e-7, 3e-9)
_SAME_HEIGHT = 1e-6


def ascend(criterion: Criterion, start: Floats, rival: float = -np.inf, held: Bools | None = None) -> Summit:
    """One climb. If a rate that would turn negative blocks it, it is made again behind a barrier that fades.

    With some parameters `held`, as for a profile, only the height is wanted.
    """
    bounded = criterion.parameters.bounded
    climber = Climber(criterion.at, bounded, np.ones(len(start), dtype=bool))
    if held is not None:
        climber = Climber(criterion.at, bounded, ~held, tolerance=1e-9)
    summit = climber.climb(start, rival, verify=held is None)
    if summit.outcome != "blocked" or not criterion.barriers or not np.isfinite(summit.value):
        return summit
    point = start
    for trace in _TRACES:
        fenced = replace(climber, objective=partial(criterion.at, trace=trace), tolerance=1e-3 * trace)
        inside = replace(fenced, nudge=min(climber.nudge, 0.1 * np.sqrt(trace))).climb(point, verify=False)
        point, local = inside.point, criterion.at(inside.point)
        if inside.outcome != "peak" or local.value + 1 < rival:
            return max(summit, Summit(point, local, "ridge"), key=lambda found: found.value)
    if (free := climber.climb(point, verify=held is None)).outcome == "peak" or not _touches(criterion, point):
        return free
    return Summit(point, local, "peak", touches_zero=True)


def _touches(criterion: Criterion, point: Floats) -> bool:
    rates = criterion.parameters.at(point)
    found = [rates.rate(barrier.transition, barrier.clock) for barrier in criterion.barriers]
    return any(rate.min() < 1e-5 * np.median(rate) for rate in found)


def summits(criterion: Criterion, given: Mapping[str, float], on_cells: bool) -> list[Summit]:
    """Climbs from the laws' first candidates, then from each other candidate of each law with the rest at their best."""
    parameters = criterion.parameters
    options = candidates(parameters, criterion.evidence)
    first = np.zeros(len(parameters))
    for starts in reversed(options):
        first = placed(first, starts[0])
    if on_cells and len(parameters) and criterion.method == "likelihood" and is_log_linear(parameters):
        if np.isfinite(criterion.at(first).value):
            return [ascend(criterion, regression(criterion, first))]
    found = [ascend(criterion, first)]
    if given:
        found.append(ascend(criterion, parameters.point(parameters.values_from(given, parameters.natural(first)))))
    for starts in options:
        for start in starts[1:]:
            lead = best(found)
            base = lead.point if lead.outcome == "peak" and len(options) > 1 else first
            found.append(ascend(criterion, placed(base, start), lead.value if lead.outcome == "peak" else -np.inf))
    return found


def best(found: list[Summit]) -> Summit:
    """The highest peak; failing any, the highest point."""
    return max(found, key=lambda summit: (summit.outcome == "peak", summit.value))


def higher_ground(found: list[Summit]) -> Summit | None:
    """A climb that rose above the highest peak without reaching one."""
    highest = max(found, key=lambda summit: summit.value)
    return highest if highest.value > best(found).value + _SAME_HEIGHT else None


def loose_parameters(criterion: Criterion, summit: Summit) -> str:
    """The parameters that the data hold least, where a climb ended."""
    information, names = summit.local.information, criterion.parameters.names
    diagonal = np.diag(information)
    moving = ~(criterion.parameters.bounded & (summit.point <= 0) & (summit.local.gradient < 0))
    if (unseen := moving & (diagonal < 1e-9) & ~criterion.parameters.bounded | moving & (diagonal == 0)).any():
        return listing(np.array(names)[unseen])
    share = np.abs(spectrum(information[np.ix_(moving, moving)])[1][:, 0]) * np.sqrt(diagonal[moving])
    return listing(np.array(names)[moving][share > 0.1 * share.max()])


def failure(criterion: Criterion, summit: Summit) -> FitError:
    """Why no climb reached a peak, and what to try."""
    if not np.isfinite(summit.value):
        return FitError(
            "the model makes this experience impossible at every start that was tried: a rate is zero where an event "
            "happened, or negative or infinite where lives were at risk. Check the values that are held and the range "
            "of any table, or give start={...}"
        )
    records, loose = criterion.evidence.records, loose_parameters(criterion, summit)
    if not any(kind in ("visits", "brackets") for kind, _ in records):
        for pair in criterion.parameters.transitions:
            names = [criterion.parameters.names[slot] for slot in criterion.parameters.acting_on(pair)]
            quiet = ("events", pair) not in records or not records["events", pair].weight.any()
            if quiet and any(repr(name) in loose for name in names):
                return FitError(
                    f"no estimate exists, since there are no events of {arrow(pair)}: fit Constant() for an upper limit "
                    "to its rate, or give the law values"
                )
    if summit.outcome == "flat":
        return FitError(
            f"no single estimate exists, since the data do not determine {loose}: choose a law with fewer parameters, "
            "hold some at known values, or use experience over a wider range"
        )
    return FitError(
        f"no estimate exists: the likelihood goes on rising as {loose} run off to a limit. That happens when a level "
        "of a factor has no events, when the events crowd at one end of the range, or when the law has more parameters "
        "than the data can bear. Merge levels, choose a simpler law, or hold some parameters at known values"
    )
