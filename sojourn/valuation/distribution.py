"""The distribution of one policy's present value, from simulated histories."""

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import Mesh, interpolation
from sojourn.models.simulation import generator as seeded
from sojourn.models.simulation import histories
from sojourn.valuation.policy import Policy
from sojourn.valuation.pricing import equivalence, outgo_and_income
from sojourn.valuation.semi_markov import SemiMarkovPolicy
from sojourn.valuation.solver import Place, Solver

_LIVES_AT_ONCE = 50_000


def simulated(policy: Solver, place: Place, size: int, seed: int) -> Floats:
    """Present values [life, stream] at the time of a place, for lives that are then in it."""
    rng = seeded(seed)
    counts = np.diff([*range(0, size, _LIVES_AT_ONCE), size])
    if isinstance(policy, SemiMarkovPolicy):
        return np.concatenate([policy.present_values(place, count, rng) for count in counts])
    own = policy.markov("simulations").seen_from(place.time)
    return np.concatenate([_present_values(own, place.time, np.full(count, place.state), rng) for count in counts])


def percentile_premium(policy: Solver, start: Place, chance: float, size: int, seed: int) -> float:
    """The least premium at which a loss has at most this chance; exact if the policy can move only once, one way."""
    if not isinstance(policy, Policy) or len(policy.thiele.generator.model.transitions) > 1:
        each = _breaking_even(policy, simulated(policy, start, size, seed))
        premium = float(np.quantile(each, 1 - chance, method="inverted_cdf"))
    else:
        premium = _bracketed(policy, chance)
    if premium == np.inf:
        raise ModelError(f"no premium is enough: the chance of a claim before any premium is paid exceeds {chance:g}")
    return premium


def group_premium(policy: Solver, start: Place, chance: float, policies: int) -> float:
    """The premium at which the total loss on independent policies has this chance, by the normal approximation."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    thiele, contract = policy.thiele, policy.thiele.contract
    thiele.interest._check_distribution("a distribution")
    if thiele.random_interest:
        raise ModelError("under an interest chain the policies are not independent, so policies must be 1")
    means, pairs = policy.covariances(start)
    (fair, income), (one, other) = map(float, equivalence(contract, means)), np.triu_indices(thiele.streams)

    def loading(premium: float) -> float:
        scales = contract._scales(1.0, premium)
        variance = max(float(pairs @ (scales[one] * scales[other] * np.where(one == other, 1, 2))), 0.0)
        return float(-ndtri(chance) * np.sqrt(variance / policies))

    step = loading(fair) / income
    if abs(step) <= 1e-14 * abs(fair):
        return fair
    for far in fair + step * 2.0 ** np.arange(1, 30):
        if ((fair - far) * income + loading(far)) * step < 0:
            return float(brentq(lambda at: (fair - at) * income + loading(at), fair, far, xtol=1e-14 * abs(step)))
    raise ModelError(f"no premium keeps the chance of a loss on {policies} policies to {chance:g}")


def _breaking_even(policy: Solver, streams: Floats) -> Floats:
    """For each history, the least premium that leaves no loss."""
    outgo, income = outgo_and_income(policy.thiele.contract, streams)
    if (income < -1e-9).any():
        raise ModelError("a percentile premium is not defined where a higher premium can mean a greater loss")
    return np.asarray(np.divide(outgo, income, out=np.where(outgo > 0, np.inf, -np.inf), where=income > 1e-13))


def _bracketed(policy: Policy, chance: float) -> float:
    """Cut the chances of the one move into cells, and keep cutting those that leave the quantile in doubt."""

    def premiums(chances: Floats) -> Floats:
        first = -np.log1p(-chances.clip(1e-12, 1 - 1e-15))
        state = np.full(len(first), policy.first)
        return _breaking_even(policy, _present_values(policy, 0.0, state, seeded(0), first))

    def quantile(values: Floats) -> float:
        order = np.argsort(values)
        return float(values[order[np.searchsorted(np.cumsum(np.diff(edges)[order]), 1 - chance - 1e-11)]])

    edges = np.linspace(0.0, 1.0, 4097)
    found = premiums(edges)
    for _ in range(8):
        least, most = np.minimum(found[:-1], found[1:]), np.maximum(found[:-1], found[1:])
        low, high = quantile(least), quantile(most)
        if low == high or high - low <= 1e-11 * abs(low):
            break
        undecided = np.flatnonzero((most >= low) & (least <= high) & ~np.isclose(least, most, rtol=1e-12, atol=0))
        more = (edges[undecided, None] + np.diff(edges)[undecided, None] * np.arange(1, 32) / 32).ravel()
        if not 0 < len(more) < _LIVES_AT_ONCE:
            break
        order = np.argsort(np.append(edges, more))
        edges, found = np.append(edges, more)[order], np.append(found, premiums(more))[order]
    return high


def _present_values(
    policy: Policy, time: float, state: Ints, rng: np.random.Generator, first: Floats | None = None
) -> Floats:
    """Each stay earns the value of staying for good, less what is forgone on leaving, plus the sum paid on the move."""
    thiele, generator, solution = policy.thiele, policy.thiele.generator, policy.solution
    thiele.interest._check_distribution("a distribution")
    lives, stop, staying = len(state), max(thiele.contract._rates_until(policy.paths.stop)[0], time), policy.staying
    clock = policy.paths.clock.advance(time)[np.zeros(lives, dtype=np.intp)]
    waits = thiele.random_interest and bool(solution.schedule.late)
    stays = histories(generator.model, clock, np.full(lives, stop - time), state, rng, first)
    entry, exit_ = time + stays.entry, time + stays.exit
    regime = stays.state // len(thiele.model.states)
    areas = thiele.interest._integral(entry, exit_)[np.arange(len(regime)), regime]
    opening = np.exp(-_running(areas, stays.life))
    closing = opening * np.exp(-areas)
    number, moved = generator.number[stays.state], stays.to >= 0
    live, values = np.flatnonzero(number < generator.size), np.zeros((len(entry), thiele.streams))
    begun = np.append(True, stays.life[1:] != stays.life[:-1])[live]
    opened = np.where(
        begun[:, None],
        staying.read(0 * live, entry[live], number[live]),
        _before(staying.mesh, staying.nodes, entry[live], number[live]),
    )
    values[live] = opening[live, None] * opened
    ended = live[moved[live]]
    arrows = np.zeros((len(generator.model.states),) * 2, dtype=np.intp)
    arrows[tuple(generator.pairs.T)] = np.arange(len(generator.pairs))
    arrow = arrows[stays.state[ended], stays.to[ended]]
    sums = solution.schedule.sums if waits else solution.sums
    sums = sums + solution.share[..., None] * solution.mean.nodes[:, generator.source]
    forgone = _before(staying.mesh, staying.nodes, exit_[ended], number[ended])
    paid = _before(solution.mesh, sums, exit_[ended], arrow) - forgone
    for frequency, (late, _) in solution.schedule.late.items() if waits else ():
        wait = np.ceil(exit_[ended] * frequency) / frequency - exit_[ended]
        discount = _chain_discounts(policy, stays.to[ended], wait, rng)
        paid += discount[:, None] * _before(solution.mesh, late, exit_[ended], arrow)
    values[ended] += closing[ended, None] * paid
    return np.column_stack([np.bincount(stays.life, stream, lives) for stream in values.T])


def _before(mesh: Mesh, nodes: Floats, times: Floats, places: Ints) -> Floats:
    """Values just before some times. A move that falls on a date of payment comes first."""
    step = (np.searchsorted(mesh.left, times - 1e-10) - 1).clip(0)
    fraction = (times - mesh.left[step]) / np.maximum(mesh.width[step], 1e-200)
    return np.asarray((interpolation(fraction)[:, None] @ nodes[step, places])[:, 0])


def _running(areas: Floats, life: Ints) -> Floats:
    """The sum over each life's earlier stays."""
    return np.asarray(pd.Series(areas).groupby(life).cumsum() - areas)


def _chain_discounts(policy: Policy, state: Ints, wait: Floats, rng: np.random.Generator) -> Floats:
    """The discount along a path of the interest chain, over each wait for a policy's last payment."""
    interest = policy.thiele.interest
    regime, area, left = state // len(policy.thiele.model.states), np.zeros(len(state)), wait.copy()
    rates = np.cumsum(interest._switching, axis=1)
    while left.any():
        with np.errstate(divide="ignore"):
            stay = np.minimum(rng.standard_exponential(len(left)) / rates[regime, -1], left)
        area, left = area + stay * interest._force(np.zeros(()))[regime], left - stay
        regime = (rates[regime] > rng.random((len(left), 1)) * rates[regime, -1:]).argmax(axis=1)
    return np.exp(-area)
