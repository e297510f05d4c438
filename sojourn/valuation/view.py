"""What a report may read of a valuation, beyond its public members."""

from dataclasses import dataclass

from sojourn._common.labels import State
from sojourn.valuation import Valuation


@dataclass(frozen=True)
class ValuationView:
    valuation: Valuation

    @property
    def start(self) -> dict[str, float]:
        """The life's reading of each time scale that is known at the start."""
        clock = self.valuation._policy.paths.clock
        return {scale: float(readings[0]) for scale, readings in clock.readings.items()}

    @property
    def state(self) -> State:
        """The state at the start."""
        return self.valuation.model.states[self.valuation._position(None)]

    @property
    def interest(self) -> str:
        return repr(self.valuation._thiele.interest)
