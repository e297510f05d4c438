"""The valuation of one policy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn._common.arrays import number
from sojourn._common.labels import State
from sojourn._common.notes import Notes
from sojourn._common.time_scales import Clock
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.models.markov import Basis, MarkovModel
from sojourn.models.probabilities import starting_clock
from sojourn.valuation.arguments import contract_time, not_negative
from sojourn.valuation.contract import Contract
from sojourn.valuation.interest import InterestLike
from sojourn.valuation.policy import Policy
from sojourn.valuation.policy_ages import disagreeing, exact_ages
from sojourn.valuation.results import Valuation
from sojourn.valuation.semi_markov import SemiMarkovPolicy
from sojourn.valuation.solver import Place
from sojourn.valuation.thiele import Thiele


def value(
    contract: Contract,
    model: Basis,
    age: float | None = None,
    *,
    interest: InterestLike,
    premium: float | None = None,
    state: State | None = None,
    duration: float = 0.0,
    year: float | None = None,
    issue_age: float | None = None,
    time_in_state: float = 0.0,
) -> Valuation:
    """Value a contract that starts now, on a law, table, `MarkovModel`, fit or graduation.

    Parameters
    ----------
    contract : Contract
        The payments, whose times count from now.
    model : law, table, MarkovModel, fit or graduation
        The intensities. A table is read at exact ages, as the result's `conventions` say.
    age : float, optional
        The exact age now. If the rates depend on duration, a whole age beside a fractional `duration` is read as the
        age at issue plus the completed years, with a warning.
    interest : float, InterestRate, YieldCurve, function, InterestChain or LognormalInterest
        An annual effective rate, which may be zero or negative. A function gives the forward rate at each time, and a
        dict gives spot rates by maturity. Lognormal interest gives no moment beyond the variance.
    premium : float, optional
        The multiple of the contract's premiums; by default it is found by equivalence.
    state : str or int, optional
        The state now; by default the model's first.
    duration : float, default 0
        The years since the life was selected.
    year : float, optional
        The calendar year now.
    issue_age : float, optional
        The age `duration` years ago, in place of `age`. A whole one is a table's own row.
    time_in_state : float, default 0
        The years already spent in `state`, for rates or payments that depend on them.

    Returns
    -------
    Valuation
        The premium, reserves and cash flows, with their moments and estimation errors.

    Raises
    ------
    ModelError
        If the contract names a state that the model lacks, runs beyond a table that does not close, or needs an age,
        year or rating factor that is not given.

    References
    ----------
    Hoem, J. M. (1969). Markov chain models in life insurance. Blätter der DGVM 9, 91-107.

    Norberg, R. (1995). Differential equations for moments of present values in life insurance. Insurance: Mathematics
    and Economics 17, 171-180.

    Examples
    --------
    >>> import sojourn as sj
    >>> pension = sj.Contract(3, [sj.Annuity("alive", 100, frequency=1)])
    >>> round(sj.value(pension, sj.LifeTable([0.1, 0.2], 60), 60, interest=0).premium, 6)
    262.0
    """
    thiele, reading = Thiele(contract, model, interest, semi_markov=True), Notes()
    clock = _with_exact_age(thiele.model, starting_clock(age, duration, year), issue_age, reading)
    first = thiele.index(state)
    thiele.generator.check_alive(clock.age, thiele.generator.number[[first]])
    if premium is not None and number(premium, "premium") and "premium" not in contract._streams:
        cause = "the contract has no premiums for premium= to multiply: give it premiums=[...]"
        raise ModelError(cause, argument="premium")
    start = Place(0.0, first, contract_time(time_in_state, "time_in_state"))
    given = None if premium is None else number(premium, "premium")
    if thiele.timed.any():
        reading.add(f"The time in state starts at {start.time_in_state:g}, and returns to 0 at every move.")
        reading.add("Tables of reserves are for a stay that has just begun, unless they say otherwise.")
        valuation = Valuation(SemiMarkovPolicy(thiele, clock, start, given), start, reading)
    else:
        valuation = Valuation(Policy(thiele, clock, first, given), start, reading)
    for note in valuation.notes:
        warn(note)
    return valuation


def _with_exact_age(model: MarkovModel, clock: Clock, issue_age: float | None, notes: Notes) -> Clock:
    duration = clock.read("duration")
    if issue_age is None:
        if clock.age is None or not duration.any():
            return clock
        return replace(clock, age=exact_ages(model, clock.age, duration, notes, "Give issue_age in place of age."))
    issued = np.array([number(issue_age, "issue_age")])
    if clock.age is None:
        not_negative(issued, "issue_age")
    elif disagreeing(clock.age, issued, duration).any():
        cause = f"age {clock.age[0]:g} is not issue_age {issued[0]:g} plus duration {duration[0]:g}: leave one age out"
        raise ModelError(cause, argument="issue_age")
    return replace(clock, age=issued + duration)
