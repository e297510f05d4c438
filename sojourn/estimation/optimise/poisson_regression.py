"""Log-linear models on cells, solved as Poisson regressions by statsmodels.

That is the estimate itself for cells of central exposure that are read at one point each, and otherwise a close start.
"""

import warnings

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import SCALES, Clock
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.parameters import Parameters
from sojourn.estimation.slopes import dense
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws import Law


def is_log_linear(parameters: Parameters) -> bool:
    """Whether the log of every rate is linear in the parameters, or in the logs of those that cannot be negative."""
    clock = Clock.of(**{scale: [1.0] for scale in SCALES})

    def linear(intensity: Intensity) -> bool:
        if not any(part in parameters.slots for part in components([intensity])):
            return True
        return (
            isinstance(intensity, Law) and intensity._design(clock) is not None and all(map(linear, intensity._parts))
        )

    return all(map(linear, parameters.roots))


def regression(objective: Objective, start: Floats) -> Floats:
    """The point at which the Poisson regression ends. Whether that is a maximum is for the optimiser to verify."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    parameters, bounded = objective.parameters, objective.parameters.bounded
    rates = parameters.at(start)
    moments = [term.moments(rates, 1) for term in objective.cells.values()]
    expected, slopes = (
        np.hstack([one.mean for one in moments]),
        np.hstack([dense(one.slopes.placed(len(start))) for one in moments]),
    )
    events = np.concatenate([term.events for term in objective.cells.values()])
    used = expected > 0
    design = (slopes[:, used] / expected[used]).T * np.where(bounded, start, 1.0)
    if (bounded & (events[used] @ design == 0)).any():
        return start  # a rate with no events is 0, which no regression on its logarithm reaches
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            model = GLM(events[used], design, family=Poisson(), offset=np.log(expected[used]))
            change = model.fit(start_params=np.zeros(len(start)), maxiter=25, tol=1e-10).params
        except ValueError:  # its weights overflowed
            return start
        point = np.where(bounded, start * np.exp(change), start + change)
    return point if objective.at(point, 0).value >= objective.at(start, 0).value else start
