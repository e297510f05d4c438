"""Histories drawn exactly, by inverting each arrow's integrated rate."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.numerics.generator import GeneratorMatrix

if TYPE_CHECKING:
    from sojourn.models.markov import MarkovModel

CENSORED = "censored"
_MOST_MOVES = 100_000


@dataclass(frozen=True, eq=False)
class SimulatedStays:
    """Stays in order of life and time. Times count from each life's start; `to` is -1 where its time ran out."""

    life: Ints
    entry: Floats
    exit: Floats
    state: Ints
    to: Ints

    def to_frame(self, model: "MarkovModel", clock: Clock) -> pd.DataFrame:
        """The stays as a file of experience would hold them, by age where that is known."""
        labels = np.array([*model.states, CENSORED], dtype=object)
        origin = clock.read("duration" if clock.age is None else "age")[self.life]
        columns = {"id": self.life + 1, "entry": origin + self.entry, "exit": origin + self.exit}
        if clock.time_in_state is not None and clock.time_in_state.any():
            columns["onset"] = columns["entry"] - np.where(self.entry == 0, clock.time_in_state[self.life], 0.0)
        frame = pd.DataFrame(columns | {"from": labels[self.state], "to": labels[self.to]})
        return frame[frame["from"].isin([source for source, _ in model.transitions])].reset_index(drop=True)


def generator(seed: Any) -> np.random.Generator:
    """Random numbers that repeat, from a user's seed."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"seed must be a whole number that is not negative, not {seed!r}", argument="seed")
    return np.random.default_rng(seed)


def histories(
    model: "MarkovModel",
    clock: Clock,
    years: Floats,
    state: Ints,
    rng: np.random.Generator,
    first: Floats | None = None,
) -> SimulatedStays:
    """Each life followed for `years` from its clock and state. `first` fixes the draws for the first move."""
    network = GeneratorMatrix(model)
    life: Ints = np.arange(len(years))
    entry, rounds = np.zeros(len(years)), list[SimulatedStays]()
    while life.size:
        exit_, to = years[life], np.full(life.size, -1)
        # The arrows that close a state go first, so that no other is asked about an age that nobody reaches.
        for arrow in np.argsort([intensity._closing_age for intensity in network.intensities], kind="stable"):
            here = np.flatnonzero(state == network.source[arrow])
            threshold = rng.standard_exponential(here.size) if first is None else first[life[here]]
            now = clock[life[here]].advance(entry[here])
            if rounds:  # every stay but the first starts with a move
                now = replace(now, time_in_state=np.zeros(here.size))
            wait = _waiting(network.intensities[arrow], now, exit_[here] - entry[here], threshold)
            moved = here[np.isfinite(wait)]
            exit_[moved], to[moved] = entry[moved] + wait[np.isfinite(wait)], network.target[arrow]
        rounds.append(SimulatedStays(life, entry, exit_, state, to))
        life, entry, state, first = life[to >= 0], exit_[to >= 0], to[to >= 0], None
        if len(rounds) > _MOST_MOVES:
            raise ModelError(f"a history has more than {_MOST_MOVES:,} moves: check the model's rates")
    columns = [np.concatenate([getattr(stays, field.name) for stays in rounds]) for field in fields(SimulatedStays)]
    order = np.argsort(columns[0], kind="stable")
    return SimulatedStays(*(column[order] for column in columns))


def _waiting(intensity: Intensity, clock: Clock, limit: Floats, threshold: Floats) -> Floats:
    """When the integrated rate reaches each threshold; infinite if that is not within the limit."""
    from scipy.optimize.elementwise import find_root

    def shortfall(years: Floats, target: Floats, *readings: Floats) -> Floats:
        area = intensity._integral(Clock(**dict(zip(clock.readings, readings, strict=True))), years)
        return np.asarray(1 - 2 / (1 + np.where(years > 0, area, 0.0) / target))

    wait = np.full(limit.shape, np.inf)
    left = np.full(limit.shape, np.inf) if clock.age is None else np.maximum(intensity._closing_age - clock.age, 0.0)
    wait[left < limit] = left[left < limit]
    reach, running = np.minimum(limit, left), np.flatnonzero(np.minimum(limit, left) > 0)
    arguments = np.array([threshold, *clock.readings.values()])
    with np.errstate(over="ignore", divide="ignore"):
        moves = running[shortfall(reach[running], *arguments[:, running]) > 0] if running.size else running
        if moves.size:
            tolerances = {"xatol": 1e-11, "xrtol": 1e-13}
            root = find_root(shortfall, (0.0, reach[moves]), args=tuple(arguments[:, moves]), tolerances=tolerances)
            wait[moves] = root.x
    return wait
