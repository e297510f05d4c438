"""What a report may read of a valuation, a book, a rate sheet and a group, beyond their public members."""

from dataclasses import dataclass

import pandas as pd

from sojourn._common.labels import State
from sojourn._files.sheets import frames_to
from sojourn._files.storage import PathLike
from sojourn.models.markov import MarkovModel
from sojourn.valuation import Book, Contract, HeadCounts, RateSheet, Valuation
from sojourn.valuation.portfolio.valued_rows import ValuedRows


@dataclass(frozen=True)
class ValuationView:
    valuation: Valuation

    @property
    def start(self) -> dict[str, float]:
        """The life's reading of each time scale that is known at the start."""
        clock = self.valuation._policy.paths.clock
        readings = {scale: float(reading[0]) for scale, reading in clock.readings.items()}
        return readings | ({"time_in_state": self.valuation._start.time_in_state} if self.timed_states else {})

    @property
    def timed_states(self) -> list[State]:
        """The states whose reserves depend on the time in state."""
        thiele = self.valuation._thiele
        return [thiele.model.states[state] for state in thiele.state[thiele.timed]]

    @property
    def state(self) -> State:
        """The state at the start."""
        return self.valuation.model.states[self.valuation._position(None)]


@dataclass(frozen=True)
class GroupView:
    counts: HeadCounts

    @property
    def model(self) -> MarkovModel:
        return self.counts._model

    @property
    def start(self) -> dict[State, float]:
        """The number in each state that has any."""
        return {state: n for state, n in zip(self.model.states, self.counts._start.tolist(), strict=True) if n}

    @property
    def age(self) -> float | None:
        age = self.counts._clock.age
        return None if age is None else float(age.item())

    @property
    def is_open(self) -> bool:
        """Whether it has entrants."""
        return bool(self.counts._inflow.rates)


def terms_of(priced: Valuation | RateSheet) -> tuple[Contract, MarkovModel, str]:
    """The contract, its basis, and the interest in words."""
    if isinstance(priced, RateSheet):
        return priced._contract, priced._model, priced._interest
    return priced.contract, priced.model, repr(priced._thiele.interest)


@dataclass(frozen=True)
class BookView:
    book: Book

    @property
    def contract(self) -> Contract:
        return self.book._thiele.contract

    @property
    def model(self) -> MarkovModel:
        return self.book._thiele.basis

    @property
    def interest(self) -> str:
        return repr(self.book._thiele.interest)

    @property
    def date(self) -> str | None:
        """The day of the valuation, if it has one."""
        return self.book._date

    @property
    def places(self) -> pd.DataFrame:
        """Each policy's `state` and `reserve`, and its `time_in_state` where that matters."""
        return pd.concat(self.book._parts.map(ValuedRows.places), ignore_index=True)

    def write(self, path: PathLike) -> None:
        """The rows as they came, with their results."""
        with frames_to(path) as write:
            for frame in self.book._frames(verbatim=True):
                write(frame)
