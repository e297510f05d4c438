"""Start values for every parameter, from each law's own reading of a rough summary of the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.data import LikelihoodData
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.optimise.polynomial_starts import can_spike, spikes
from sojourn.estimation.parameters import Parameters
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws import Law
from sojourn.models.laws.law import CrudeRates

_BANDS, _FINE_BANDS = (1, 64, 16, 8), (1, 1024, 64, 16)  # on each scale, by the number of scales
_MOST_STAYS = 50_000


def candidates(
    parameters: Parameters, observed: LikelihoodData, *, spiky: bool = False
) -> list[list[dict[int, float]]]:
    """For each law, its candidates, the likeliest first: the coordinates of the point that it would set.

    They are the law's own, or else its `spiky` ones.
    """
    summaries: dict[Law, list[CrudeRates]] = {}
    for pair, root in parameters.family._arrows.items():
        if not spiky or any(isinstance(law, Law) and can_spike(law) for law in components([root])):
            crude = _crude(observed, pair, _FINE_BANDS if spiky else _BANDS)
            for law, clock in _laws(root, crude.clock):
                summaries.setdefault(law, []).append(replace(crude, clock=clock))
    found = []
    for law, parts in summaries.items():
        slots, held = parameters.slots.get(law, []), list(law._values)
        free = [(place, slot) for place, slot in slots if slot < len(parameters)]
        for place, slot in set(slots) - set(free):
            held[place] = parameters.held(slot)
        if free and (can_spike(law) or not spiky):
            with np.errstate(all="ignore"):
                crude = _joined(parts, law)
                starts = spikes(law, crude) if spiky else law._with_values(held)._starts(crude)
                found.append(
                    [{s: np.log(theta[p]) if parameters.logged[s] else theta[p] for p, s in free} for theta in starts]
                )
    return found


def _laws(intensity: Intensity, clock: Clock) -> Iterator[tuple[Law, Clock]]:
    if isinstance(intensity, Law):
        yield intensity, clock
    for part in intensity._parts:
        yield from _laws(part, intensity._part_clock(clock))


def _joined(parts: list[CrudeRates], law: Law) -> CrudeRates:
    readings = {scale: np.concatenate([part.clock.read(scale) for part in parts]) for scale in law.scales}
    events, exposure = (np.concatenate([getattr(part, name) for part in parts]) for name in ("events", "exposure"))
    return CrudeRates(Clock(**readings or {"age": np.zeros(len(events))}), events, exposure)


def _crude(observed: LikelihoodData, pair: Transition, bands: tuple[int, ...]) -> CrudeRates:
    """Events and exposure in a few dozen bands. A move of unknown date is put in the middle of its interval."""
    scales = sorted(observed.family[pair].scales)
    parts = list(_moments(observed, pair))
    events = np.concatenate([records.weight * is_event for is_event, records in parts])
    exposure = np.concatenate([records.weight * (not is_event) for is_event, records in parts])
    times = {scale: np.concatenate([records.clock.read(scale) for _, records in parts]) for scale in scales}
    band, count = np.zeros(len(events), dtype=np.intp), bands[len(scales)]
    for time in times.values():
        band = band * count + ((time - time.min()) / (np.ptp(time) or 1) * (count - 1e-6)).astype(np.intp)
    mass = exposure + 1e-6 * exposure.sum() * events / max(events.sum(), 1e-300)  # so that every event has exposure
    total = np.bincount(band, mass)
    used = total > 0
    middles = {scale: np.bincount(band, mass * time)[used] / total[used] for scale, time in times.items()}
    return CrudeRates(Clock(**middles or {"age": np.zeros(1)}), *np.array([np.bincount(band, events), total])[:, used])


def _moments(observed: LikelihoodData, pair: Transition) -> Iterator[tuple[bool, Observations]]:
    """Weighted moments, of events (True) and of exposure (False)."""
    source, target = map(observed.family.states.index, pair)
    for (kind, of), records in observed.records.items():
        if of != pair and kind != "visits":
            continue
        if kind in ("events", "exposure"):
            yield kind == "events", _positive(records)
        elif kind == "stays":
            step = 1 + len(records) // _MOST_STAYS
            yield False, replace(records, weight=records.weight * step)[::step].nodes(4)
        else:
            records = _positive(records)
            middle = replace(records, clock=records.clock.advance(records.length / 2))
            ends = np.array([[source, target]]) if records.moves is None else records.moves[:, :2]
            present = (ends == source).mean(axis=1) + 1e-3
            yield False, replace(middle, weight=records.weight * records.length * present)
            yield True, replace(middle, weight=records.weight * (ends == [source, target]).all(axis=1))


def _positive(records: Observations) -> Observations:
    """The points of a grid without those of negative weight, and with the same total."""
    positive = np.maximum(records.weight, 0.0)
    return replace(records, weight=positive * (records.weight.sum() / (positive.sum() or 1)))


def placed(point: Floats, coordinates: dict[int, float]) -> Floats:
    moved = point.copy()
    moved[list(coordinates)] = list(coordinates.values())
    return moved
