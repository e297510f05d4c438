"""A multiple-decrement table."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.labels import State, label_key, listing, position
from sojourn._common.time_scales import SCALES, Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Blend, Intensity
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.tables.causes import UNIFORM_SINGLE, Share, dependent_rates, shares, single_rates, total
from sojourn.tables.from_basis import new_labels, own_labels
from sojourn.tables.labelled import (
    FRACTIONAL,
    Fractional,
    Labelled,
    Labels,
    assumption,
    by_age,
    numbers,
    probabilities,
    whole_label,
)
from sojourn.tables.life import LifeTable
from sojourn.tables.period_rates import NODES, WEIGHTS

_ASSUMPTIONS = (*FRACTIONAL, UNIFORM_SINGLE)


class _CountOptions(Labels, total=False):
    fractional: Fractional
    state: State


class _SingleRateOptions(Labels, total=False):
    radix: float
    state: State


class _BasisOptions(Labels, total=False):
    fractional: Fractional
    radix: float


class DecrementTable(Labelled):
    """A multiple-decrement table: the dependent probabilities of leaving within a year, by age and cause.

    The table can be valued as it stands, and `model` is its Markov model.

    Parameters
    ----------
    q : DataFrame or dict
        The rates at successive ages, with a column or key for each cause.
    first_age : int, optional
        The age of the first entry. It is not needed if the entries are indexed by age.
    fractional : {"uniform", "constant", "balducci", "uniform_single"}, default "uniform"
        Within a year, exits are uniform in this table, have a constant force, follow Balducci's assumption, or are
        uniform in each single-decrement table.
    radix : float, default 100000
        The number alive at the first age.
    state : str or int, default "active"
        The name of the state that lives leave.
    age_basis : {"last", "nearest", "next"} or None, default "last"
        The birthday at which ages are taken. None means that the table does not say.
    age_meaning : {"exact", "issue", "attained"}, optional
        What an age label stands for; see `LifeTable`.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.

    Raises
    ------
    ModelError
        If the rates at an age add up to more than 1, or two causes have one name.

    References
    ----------
    Bowers, N. L., Gerber, H. U., Hickman, J. C., Jones, D. A. and Nesbitt, C. J. (1997). Actuarial Mathematics, 2nd
    edition. Society of Actuaries.

    Examples
    --------
    >>> import sojourn as sj
    >>> exits = sj.tables.DecrementTable({"death": [0.01, 0.02], "lapse": [0.15, 0.10]}, first_age=50)
    >>> round(exits.q(50, "lapse", years=2), 4), round(exits.p(50, 2), 4)
    (0.234, 0.7392)
    """

    def __init__(
        self,
        q: Any,
        first_age: int | None = None,
        *,
        fractional: Fractional = "uniform",
        radix: float = 100_000.0,
        state: State = "active",
        age_basis: AgeBasis | None = "last",
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, age_basis, metadata)
        frame = _by_cause(q, first_age)
        self._causes, self._state, first = tuple(frame.columns), state, int(frame.index[0])
        if len({label_key(label) for label in (state, *self._causes)}) <= len(self._causes):
            raise ModelError(f"the causes {listing(self._causes)} must differ from each other and from {state!r}")
        self._q = probabilities(frame, 2, first, "age")
        if (over := total(self._q) > 1).any():
            raise ModelError(f"the rates at age {first + over.argmax()} add up to more than 1")
        self._fractional = assumption(fractional, _ASSUMPTIONS)
        within = "uniform" if self._fractional == UNIFORM_SINGLE else self._fractional
        self._total = LifeTable(
            total(self._q), first, fractional=within, radix=radix, age_basis=age_basis, age_meaning=age_meaning
        )

    @staticmethod
    def from_counts(
        exits: Any, first_age: int | None = None, *, radix: float, **options: Unpack[_CountOptions]
    ) -> DecrementTable:
        """The table in which given numbers leave at each age.

        Parameters
        ----------
        exits : DataFrame or dict
            The numbers leaving at successive ages, by cause.
        first_age : int, optional
            The age of the first entry. It is not needed if the entries are indexed by age.
        radix : float
            The number alive at the first age.
        fractional, state, age_basis, age_meaning, name, metadata
            As for `DecrementTable`.

        Returns
        -------
        DecrementTable
            The table.
        """
        frame = _by_cause(exits, first_age)
        alive = number(radix, "radix") - frame.sum(axis=1).cumsum().shift(fill_value=0.0)
        if (alive <= 0).any():
            raise ModelError(
                f"nobody is left at age {alive.index[alive <= 0][0]}: raise radix, or end the table sooner"
            )
        return DecrementTable(frame.div(alive, axis=0), radix=radix, **options)

    @staticmethod
    def from_single_rates(
        rates: Any,
        first_age: int | None = None,
        *,
        fractional: Fractional = "uniform",
        **options: Unpack[_SingleRateOptions],
    ) -> DecrementTable:
        """The table in which independent causes compete.

        Parameters
        ----------
        rates : DataFrame or dict
            For each cause, its single-decrement rates or its `LifeTable`.
        first_age : int, optional
            The age of the first entry. It is not needed if the entries are indexed by age.
        fractional : {"uniform", "constant", "balducci", "uniform_single"}, default "uniform"
            How exits fall within a year, which settles the dependent rates.
        radix, state, age_basis, age_meaning, name, metadata
            As for `DecrementTable`.

        Returns
        -------
        DecrementTable
            The table.
        """
        frame = _by_cause(rates, first_age)
        if isinstance(rates, Mapping):
            new_labels(own_labels(*(table for table in rates.values() if isinstance(table, LifeTable))), options)
        single = probabilities(frame, 2, frame.index[0], "age")
        q = dependent_rates(single, assumption(fractional, _ASSUMPTIONS))
        return DecrementTable(pd.DataFrame(q, frame.index, frame.columns), fractional=fractional, **options)

    @staticmethod
    def from_basis(
        basis: Basis | Mapping[State, Any],
        first_age: int,
        last_age: int,
        *,
        state: State | None = None,
        **options: Unpack[_BasisOptions],
    ) -> DecrementTable:
        """The table of the first exits from one state of a model.

        Parameters
        ----------
        basis : model, fit or dict
            The model, or a dict from causes to intensities.
        first_age, last_age : int
            The first and last ages of the table. Lives enter at the first.
        state : str or int, optional
            The state that lives leave. By default it is the model's first, or "active" for a dict.
        fractional, radix, age_basis, age_meaning, name, metadata
            As for `DecrementTable`.

        Returns
        -------
        DecrementTable
            The table.
        """
        if isinstance(basis, Mapping):
            start = "active" if state is None else state
            basis = MarkovModel({(start, cause): intensity for cause, intensity in basis.items()})
        model = as_model(basis)
        state = model.states[0 if state is None else position(state, model.states)]
        labels, exact = new_labels(own_labels(*model._arrows.values()), options), model._at_exact_ages()[0]
        exits = {to: exact[source, to] for source, to in model.transitions if source == state}
        if not exits:
            raise ModelError(f"nobody leaves the state {state!r}")
        closing = min(intensity._closing_age for intensity in exits.values())
        ages = np.arange(whole_label(first_age, "first_age"), min(whole_label(last_age, "last_age") + 1.0, closing))
        starts = (Clock.of(age=age - labels.lead, duration=age - first_age) for age in ages)
        q = [_first_exits(list(exits.values()), start, 1.0) for start in starts]
        return DecrementTable(pd.DataFrame(q, ages, list(exits)), state=state, **options)

    @property
    def causes(self) -> tuple[State, ...]:
        """The causes of exit, in order."""
        return self._causes

    @property
    def age_meaning(self) -> AgeMeaning:
        """What an age label stands for, as for a `LifeTable`."""
        return self._total.age_meaning

    @property
    def fractional(self) -> Fractional:
        """How exits fall within a year of age."""
        return self._fractional

    @property
    def rates(self) -> pd.DataFrame:
        """The dependent rates by age and cause."""
        return self._labelled(self._q)

    @property
    def total(self) -> LifeTable:
        """The table of exits by any cause."""
        return self._total

    @cached_property
    def model(self) -> MarkovModel:
        """One transition for each cause, with the forces that give back these rates."""
        if self._fractional == UNIFORM_SINGLE:
            forces: list[Intensity] = [self.single(cause) for cause in self._causes]
        else:
            forces = [Share(self._total, share) for share in shares(self._q).T]
        return MarkovModel({(self._state, cause): force for cause, force in zip(self._causes, forces, strict=True)})

    def q(
        self, age: ArrayLike, cause: State | None = None, years: ArrayLike = 1, *, deferred: ArrayLike = 0
    ) -> FloatOrArray:
        """The dependent probability of leaving within a period.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        cause : str or int, optional
            The cause of exit. By default, any cause.
        years : float or array_like, default 1
            The length of the period.
        deferred : float or array_like, default 0
            The years that must be survived before the period begins.

        Returns
        -------
        float or ndarray
            The probability.
        """
        self._total.q(age, years, deferred=deferred)
        ages, span, wait = np.broadcast_arrays(floats(age, "age"), floats(years, "years"), floats(deferred, "deferred"))
        chosen = slice(None) if cause is None else position(cause, self._causes, "cause")
        alive = np.asarray(self.p(ages, wait))
        leaving = np.zeros(ages.shape)
        for at in map(tuple, np.argwhere(alive > 0)):
            leaving[at] = self._exits(ages[at] + wait[at], span[at])[chosen].sum()
        return scalar_or_array(alive * leaving)

    def p(self, age: ArrayLike, years: ArrayLike = 1) -> FloatOrArray:
        """The probability of staying another `years`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.

        Returns
        -------
        float or ndarray
            The probability.
        """
        staying = self._total.p(age, years)
        return _together(self._forces).survival(age, years) if self._fractional == UNIFORM_SINGLE else staying

    def l(self, age: ArrayLike) -> FloatOrArray:  # noqa: E743
        """How many of the radix are left at `age`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The number left.
        """
        self._total.l(age)
        return self._total.radix * self.p(self._total.first_age, floats(age, "age") - self._total.first_age)

    def d(self, age: ArrayLike, cause: State | None = None) -> FloatOrArray:
        """How many of the radix leave in the year after `age`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        cause : str or int, optional
            The cause of exit. By default, any cause.

        Returns
        -------
        float or ndarray
            The number of exits.
        """
        return self.l(age) * self.q(age, cause)

    def single_rates(self) -> pd.DataFrame:
        """The rate of each cause were it the only one, the causes being independent."""
        return self._labelled(self._single)

    def single(self, cause: State) -> LifeTable:
        """The single-decrement table of one cause.

        Parameters
        ----------
        cause : str or int
            The cause of exit.

        Returns
        -------
        LifeTable
            The rates of that cause, were it the only one.
        """
        return self._total._replaced(q=self._single[:, position(cause, self._causes, "cause")], name=str(cause))

    def single_bounds(self, *, sharp: bool = True) -> pd.DataFrame:
        """The most that each single-decrement rate can be, whenever in the year exits fall; the least is `rates`.

        Parameters
        ----------
        sharp : bool, default True
            Whether to give the sharp bound q/(p + q), with p for all causes, or the textbook's min(1 − p, 1 −
            exp(−q/p)).

        Returns
        -------
        DataFrame
            The upper bounds, ages by causes.
        """
        p = 1 - self._total._q[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            bound = self._q / (p + self._q) if sharp else np.minimum(1 - p, -np.expm1(-self._q / p))
        return self._labelled(np.where(self._q > 0, bound, 0.0))

    def to_frame(self) -> pd.DataFrame:
        """By age: l, then each cause's exits d, dependent rate q and single-decrement rate."""
        rates = self.rates
        alive = pd.Series(self._total.l(rates.index), rates.index, name="l")
        parts = {"d_": rates.mul(alive, axis=0), "q_": rates, "single_": self.single_rates()}
        return pd.concat([alive, *(part.add_prefix(prefix) for prefix, part in parts.items())], axis=1)

    # With these three the table is an `Estimate` without error, and so a basis for valuation.
    _error_size = 0

    @property
    def _error_source(self) -> object:
        return self

    def _perturbed(self, z: Floats) -> MarkovModel:
        return self.model

    @cached_property
    def _single(self) -> Floats:
        return single_rates(self._q, self._fractional)

    @property
    def _forces(self) -> list[Intensity]:
        return [self.model[transition] for transition in self.model.transitions]

    def _exits(self, age: float, years: float) -> Floats:
        """The probability of each cause within `years` of one age."""
        edges = self._total._edges
        cuts = np.unique(np.clip(np.concatenate([[age], edges]), age, age + years))
        starts, widths = cuts[:-1], np.diff(cuts)
        exits = np.zeros(len(self._causes))
        for start, width, alive in zip(starts, widths, np.asarray(self.p(age, starts - age)), strict=True):
            if alive and width == 1:
                exits += alive * self._q[int(start - edges[0])]
            elif alive:
                exits += alive * _first_exits(self._forces, Clock.of(age=start), width)
        return exits

    def _labelled(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._total._ages, pd.Index(self._causes, name="cause"), copy=True)

    def _title(self) -> str:
        return self._heading(f"ages {self._total.first_age} to {self._total.last_age}", listing(self._causes))


def _together(forces: list[Intensity]) -> Intensity:
    return Blend(forces, [1.0] * len(forces))


def _first_exits(forces: list[Intensity], clock: Clock, years: float) -> Floats:
    """∫ survival × force for each cause, scaled so that the causes add up to the exact probability of leaving."""
    together = _together(forces)
    met = [points - clock.read(scale) for scale, points in together._knots.items() if scale in SCALES]
    cuts = np.unique(np.concatenate([[0.0, years], *met]).clip(0, years))
    widths = np.diff(cuts)[:, None]
    # Nodes keep clear of the knots, where a force would be read from the wrong side or be infinite.
    margin = np.minimum(2 * SAME_TIME, widths / 2)
    times = cuts[:-1, None] + np.clip(widths * NODES, 0, widths - margin)
    weights = np.exp(-together._integral(clock, times)) * widths * WEIGHTS
    seen = weights > 0
    parts = np.array([weights[seen] @ force._rate(clock.advance(times[seen])) for force in forces])
    return np.asarray(shares(parts) * -np.expm1(-together._integral(clock, np.array(years))))


def _by_cause(values: Any, first_age: int | None) -> pd.DataFrame:
    """A full frame of ages by causes. Life tables give the ages that they share."""
    if isinstance(values, Mapping) and values and all(isinstance(table, LifeTable) for table in values.values()):
        if len(bases := {table.age_basis for table in values.values()} - {None}) > 1:
            raise ModelError(f"the tables have different age bases, {listing(bases)}: convert with .on_age_basis(...)")
        values = pd.DataFrame({cause: table.rates for cause, table in values.items()}).dropna().loc[first_age:]
    try:
        frame = pd.DataFrame(values)
    except (TypeError, ValueError):
        raise ModelError("give a DataFrame, or a dict of lists of equal length, with a column for each cause") from None
    first = by_age(frame, first_age)[1]
    cells = numbers(frame, 2, "the values")
    if not cells.size or not np.isfinite(cells).all():
        raise ModelError("every age needs a number for every cause; write 0 where there are no exits")
    return pd.DataFrame(cells, range(first, first + len(cells)), frame.columns)
