"""What a report may read of a valuation and a rate sheet, beyond their public members."""

from dataclasses import dataclass

from sojourn._common.labels import State
from sojourn.models import MarkovModel
from sojourn.valuation import Contract, RateSheet, Valuation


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


def terms_of(priced: Valuation | RateSheet) -> tuple[Contract, MarkovModel, str]:
    """The contract, its basis, and the interest in words."""
    if isinstance(priced, RateSheet):
        return priced._contract, priced._model, priced._interest
    return priced.contract, priced.model, repr(priced._thiele.interest)
