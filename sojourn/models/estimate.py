"""How an estimate, with its error, stands in for an intensity."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, cast, runtime_checkable

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition, arrow, listing
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.exact_ages import AgeReader, AgeReading, on_labels
from sojourn.models.intensity import Intensity, components, rewrite

if TYPE_CHECKING:
    from sojourn.models.markov import MarkovModel


@runtime_checkable
class Estimate(Protocol):
    """A fit or a graduation, as the layers that use one see it.

    Its error is a standard normal vector z. The estimate is the model at z = 0, a draw of z is a draw of the model,
    the ball |z|² ≤ χ² is its confidence set, and the length of a figure's gradient in z is that figure's standard
    error. Each estimate maps z to its own parameters on the scale where they are nearest to normal.
    """

    @property
    def model(self) -> "MarkovModel":
        """The estimated model, without its error."""

    @property
    def _error_size(self) -> int:
        """The length of z."""

    @property
    def _error_source(self) -> object:
        """Estimates with the same source, such as one fit at two levels of a factor, share their z.

        Sources are compared by value, so a token made with the estimate keeps the link through pickling.
        """

    def _perturbed(self, z: Floats) -> "MarkovModel":
        """The model at z, with no negative rate for any z."""


@runtime_checkable
class LogLinear(Protocol):
    """An estimate of one table, whose log rates are linear in z."""

    def _log_slopes(self, clock: Clock) -> Iterator[Floats]:
        """Along each axis of z in turn, the slopes of the log rates at some readings on the table's own labels."""


@runtime_checkable
class Rated(Protocol):
    """An estimate with rating factors, or a basis by class, whose levels must be given before it has rates."""

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns whose levels are still to be given."""

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: Any) -> Estimate | Intensity:
        """The same for lives with these levels."""


@runtime_checkable
class Observed(Protocol):
    """An estimate that knows the ages at which it has experience."""

    @property
    def _observed_ages(self) -> Mapping[str, tuple[float, float]]:
        """For each axis of age, the first and last labels, without ends in which less than one event is expected."""


class TableFromFile(Protocol):
    """Whatever `read_table` returns. Only the file says which kind, so one that is no basis is refused at the call."""

    @property
    def metadata(self) -> Mapping[str, str]: ...


class Adjustable:
    """Lets an estimate of one transition be loaded as a law is, `1.1 * fit + 0.001`, and keep its error."""

    def __mul__(self, factor: float) -> Intensity:
        return as_intensity(self) * factor

    def __add__(self, other: "Intensity | Estimate | float") -> Intensity:
        return as_intensity(self) + (as_intensity(other) if isinstance(other, Intensity | Estimate) else other)

    __rmul__ = __mul__
    __radd__ = __add__


class Estimated(Intensity):
    """One transition of an estimate, remembering where its error comes from, and how its tables are to be read."""

    def __init__(self, estimate: Estimate, transition: Transition, reading: AgeReading | None = None) -> None:
        self.estimate, self.transition, self.reading = estimate, transition, reading
        self._estimated = self.within(estimate.model)

    def within(self, model: "MarkovModel") -> Intensity:
        """This transition of the estimate's model, or of one that its error has moved."""
        return model[self.transition] if self.reading is None else AgeReader(self.reading)(model[self.transition])

    def _at_exact_ages(self, reader: AgeReader) -> Intensity:
        unchanged = reader(self._estimated) is self._estimated and not self.factors
        return self if self.reading or unchanged else Estimated(self.estimate, self.transition, reader.reading)

    @property
    def factors(self) -> tuple[str, ...]:
        return self.estimate.factors if isinstance(self.estimate, Rated) else ()

    @property
    def _own_factors(self) -> tuple[str, ...]:
        return self.factors

    def _at_levels(self, levels: Mapping[str, Any]) -> Intensity:
        return Estimated(cast(Estimate, cast(Rated, self.estimate).given(levels)), self.transition, self.reading)

    @property
    def scales(self) -> frozenset[str]:
        return self._estimated.scales

    def _point(self) -> Intensity:
        if self.factors:
            levels = ", ".join(f"{factor}=..." for factor in self.factors)
            raise ModelError(f"the basis has rating factors: choose levels with basis.given({levels})")
        return self._estimated

    def _rate(self, clock: Clock) -> Floats:
        return self._point()._rate(clock)

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._point()._rates_around(clock, offsets)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._point()._integral(clock, years)

    def _exact_slopes(self, clock: Clock, z: Floats) -> Iterator[Floats] | None:
        """The derivative of the rate at z along each axis in turn; None if only differences can give it."""
        if not isinstance(self.estimate, LogLinear) or (labelled := on_labels(self._point(), clock)) is None:
            return None
        rate = np.nan_to_num(self.within(self.estimate._perturbed(z))._rate(clock), posinf=0.0)
        return (rate * slopes for slopes in self.estimate._log_slopes(labelled))

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return self._estimated._knots

    @property
    def _closing_age(self) -> float:
        return self._estimated._closing_age

    def __repr__(self) -> str:
        return f"estimated {self._estimated!r}"


def as_intensity(basis: object) -> Intensity:
    """A law or table as it is; the one transition of a model; that of a fit or graduation, with its error attached."""
    if isinstance(basis, Intensity):
        return basis
    if isinstance(basis, Estimate):
        return Estimated(basis, _only_transition(basis.model))
    from sojourn.models.laws.lifelines_model import LifelinesModel, is_fitter
    from sojourn.models.laws.statsmodels_model import StatsmodelsModel, is_glm
    from sojourn.models.markov import MarkovModel

    if isinstance(basis, MarkovModel):
        return basis[_only_transition(basis)]
    if is_fitter(basis):
        return LifelinesModel(basis)
    if is_glm(basis):
        return StatsmodelsModel(basis)
    if isinstance(basis, type) and issubclass(basis, Intensity):
        raise ModelError(f"write {basis.__name__}() with brackets")
    hint = f"; for a constant rate write Constant({basis})" if isinstance(basis, int | float) else ""
    raise ModelError(f"expected a law, table, fit or graduation, not {type(basis).__name__}{hint}")


def open_factors(intensities: Iterable[Intensity]) -> tuple[str, ...]:
    """The rating factors and classes within some intensities whose levels are still to be given."""
    return tuple(dict.fromkeys(name for part in components(intensities) for name in part._own_factors))


def with_levels(intensities: Sequence[Intensity], levels: Mapping[str, Any]) -> list[Intensity]:
    """The intensities for lives with these levels. Each part takes those that it uses."""

    def choose(part: Intensity) -> Intensity:
        own = {name: levels[name] for name in part._own_factors if name in levels}
        return part._at_levels(own) if own else part

    return rewrite(intensities, choose)


def _only_transition(model: "MarkovModel") -> Transition:
    if len(model.transitions) > 1:
        raise ModelError(f"one intensity is needed, but this has {listing(map(arrow, model.transitions))}")
    return model.transitions[0]
