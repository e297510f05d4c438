"""Where the valuation of a contract for life can stop."""

from copy import copy
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes
from sojourn.errors import ModelError
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import Mesh
from sojourn.valuation.arguments import LONGEST_TERM
from sojourn.valuation.contract import NEVER_MATURES
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.thiele import Thiele

NEGLIGIBLE = 1e-13
_PATHS_AT_ONCE = 512
_LARGEST_LOG = 200.0
_LOOSENING = 1e6
"""Only the order of magnitude of the chance of being in force is needed."""


class DivergenceError(PolicyError):
    """A moment for life that has no finite value."""


def within_horizon(thiele: Thiele, paths: PolicyPaths, order: int, negligible: float = NEGLIGIBLE) -> PolicyPaths:
    """The paths, stopped where the basis closes, or else where the rest is negligible in moments up to `order`."""
    endless = np.isinf(paths.stop)
    if endless.any() and thiele.contract._matures:
        raise ModelError(NEVER_MATURES)
    spans = np.array([entry.payment._span for entry in thiele.entries])
    stop = np.where(endless, np.maximum(spans.max(), paths.start), paths.stop) if endless.any() else paths.stop
    if np.isfinite(thiele.generator.closing[:-1]).all():
        stop = np.minimum(stop, thiele.generator.end(paths.clock, paths.start))
    elif (rows := np.flatnonzero(np.isinf(stop))).size:
        begun = paths[rows].between(np.maximum(paths.start[rows], spans[np.isfinite(spans)].max()), np.inf)
        place, first = group_codes(
            np.floor(times) for times in (*begun.clock.readings.values(), begun.start, begun.now)
        )
        stop[rows] = np.ceil(_horizons(thiele, begun[first], rows[first], order, negligible))[place] + 1
    return replace(paths, stop=stop)


def within_claim_horizon(
    thiele: Thiele, paths: PolicyPaths, elapsed: Floats, order: int, negligible: float = NEGLIGIBLE
) -> PolicyPaths:
    """`within_horizon` where the time in state matters, and is `elapsed` at the start.

    The lives are followed as if that time never returned to 0, which is near enough for an order of magnitude.
    A last state whose payments all have a limit is not followed, as its table may stop there: the limit is added.
    """
    if np.isfinite(paths.stop).all():
        return within_horizon(thiele, paths, order)
    generator, followed = thiele.generator, copy(thiele)
    limits = np.array(
        [
            max((each._stay_span[1] for each in thiele.paid_in(state).values()), default=0.0)
            for state in range(generator.size)
        ]
    )
    limits[generator.source[generator.target < generator.size]] = np.inf
    stop = np.where(np.isinf(paths.stop), paths.start, paths.stop)
    if np.isinf(limits).any():
        followed.generator = GeneratorMatrix(generator.model, generator.live[np.isinf(limits)].tolist())
        running = replace(paths, clock=replace(paths.clock, time_in_state=elapsed - paths.start))
        stop = within_horizon(followed, running, order, negligible).stop
    return replace(paths, stop=np.minimum(paths.stop, stop + limits[np.isfinite(limits)].max(initial=0.0)))


def _horizons(thiele: Thiele, paths: PolicyPaths, rows: Ints, order: int, negligible: float) -> Floats:
    """Halve the paths until they are few enough to follow together, or until the one at fault is found."""
    if len(paths) <= _PATHS_AT_ONCE:
        try:
            return _horizon(thiele, paths, rows, order, negligible)
        except DivergenceError:
            raise
        except ModelError as error:
            if len(paths) == 1:
                cause = f"for life, rates are needed until nobody is left, but {error}"
                raise PolicyError(cause if thiele.generator.knots else str(error), int(rows[0])) from None
    halves = np.array_split(np.arange(len(paths)), 2)
    return np.concatenate([_horizons(thiele, paths[half], rows[half], order, negligible) for half in halves])


def _horizon(thiele: Thiele, paths: PolicyPaths, rows: Ints, order: int, negligible: float) -> Floats:
    """Follow the lives until the chance of being in force, times the worth of later payments, has died away.

    Both are held as logarithms, as either may leave the range of a float before their product is settled. The
    paths stop at round ages, so that lives of different ages can share one solution.
    """
    generator, time, chance = thiele.generator, paths.start.copy(), np.zeros(len(paths))
    in_force = np.tile(np.eye(generator.size), (len(paths), 1, 1))
    usual, going, elapsed = _paid(thiele, time), np.arange(len(paths)), 0.0
    past_decade = 0.0 if paths.clock.age is None else np.floor(paths.clock.age + time) % 10
    while going.size:
        span = 10.0 if elapsed < 150 else 100.0
        here = paths[going].between(time[going], time[going] + span - (0.0 if elapsed else past_decade))
        mesh = Mesh.over(here.start, here.stop, generator.breaks(here.clock))
        onward = in_force[going] @ generator.kolmogorov(here.clock, mesh, loosening=_LOOSENING).at_start()
        largest = np.abs(onward).sum(axis=2).max(axis=1) + 1e-300
        in_force[going], chance[going] = onward / largest[:, None, None], chance[going] + np.log(largest)
        time[going], elapsed, paid = here.stop, elapsed + span, _paid(thiele, here.stop)
        usual[going] = np.where(usual[going] > 0, usual[going], paid)
        interest = thiele.interest._integral(paths.start[going] - here.now, here.stop - here.now).min(axis=-1)
        worth = np.maximum(np.log(paid + 1e-200) - np.log(usual[going] + 1e-200), 0.0) - interest
        spread = thiele.interest._log_variance(paths.start[going] - here.now, here.stop - here.now) if order > 1 else 0
        left = chance[going] + np.maximum(worth, order * worth + spread)
        going, left = going[left > np.log(negligible)], left[left > np.log(negligible)]
        if going.size and (elapsed > LONGEST_TERM or left.max() > order * _LARGEST_LOG):
            figure = {1: "value", 2: "variance"}.get(order, "moment")
            within = (
                f" within {LONGEST_TERM:,.0f} years" if left.max() < 0 else ", as payments outrun interest and exits"
            )
            cause = f"the {figure} for life does not converge{within}: give a term"
            raise DivergenceError(cause, int(rows[going[left.argmax()]]))
    return time


def _paid(thiele: Thiele, times: Floats) -> Floats:
    endless = [entry.payment for entry in thiele.entries if np.isinf(entry.payment._span[1])]
    return np.asarray(np.sum([np.abs(payment._size(times)) for payment in endless], axis=0))
