"""What a report may know of a `Guarantee`, beyond its public members."""

from collections.abc import Mapping

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.funds.guarantees import Guarantee
from sojourn.models.markov import MarkovModel


class GuaranteeView:
    """`terms` holds the arguments that are numbers, flat by policy, and `lives` each life's model with its lapses."""

    def __init__(self, cost: Guarantee) -> None:
        self._cost, payments = cost, cost._payments
        self.title, self.frequency, self.interest = cost._title(), payments.frequency, payments.interest
        self.lives: tuple[MarkovModel, ...] = payments.status._lives
        self.terms: Mapping[str, Floats] = {
            name: np.broadcast_to(given, cost.total.shape).ravel() for name, given in cost._labels.items()
        }

    def common_charge(self) -> Figure:
        """The one further charge that pays for the guarantees of all the policies together."""
        return self._cost._common_charge()
