"""Numbers that remember their estimation error."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from sojourn._common.arrays import FloatOrArray, Floats, Ints, scalar_or_array
from sojourn._common.result import Result
from sojourn.contingencies.expressions import (
    PARTIALS,
    Elementwise,
    Expression,
    Gathered,
    Known,
    flat_places,
)
from sojourn.models.numerics.delta_method import ConfidenceInterval, confidence_radius, limits_of_each


class Figure(Result, NDArrayOperatorsMixin):
    """A number, or an array of them, with its estimation error.

    It can be used wherever a number can; `value` is the plain float or array. Sums, products, ratios and powers of
    figures are figures, whose errors allow for the estimates that they share.

    Attributes
    ----------
    value : float or ndarray
        The plain number or array.
    std_error : float or ndarray
        The standard error that comes from the estimation of the intensities.
    conventions : tuple of str
        How ages were read.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> death = lc.failure(sj.LifeTable([0.1, 0.2], 60), [60, 61])
    >>> (1000 * death).value.round(1).tolist()
    [100.0, 200.0]
    """

    _name = "Figures"

    def __init__(self, value: ArrayLike | Expression, labels: Mapping[str, ArrayLike] | None = None) -> None:
        self._expression = value if isinstance(value, Expression) else Known(value)
        self._value, self._labels = self._expression.value, labels or {}

    @property
    def value(self) -> FloatOrArray:
        """A float, or an array in the shape to which the arguments broadcast."""
        return scalar_or_array(self._value.copy())

    @property
    def std_error(self) -> FloatOrArray:
        """The standard error from the estimated intensities, by the delta method; 0 if none was estimated."""
        return scalar_or_array(np.linalg.norm(self._jacobian(), axis=1).reshape(self.shape))

    @property
    def conventions(self) -> tuple[str, ...]:
        """How ages were read, as sentences."""
        return self._expression.conventions

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `value`."""
        return self._value.shape

    @property
    def ndim(self) -> int:
        """The number of dimensions of `value`."""
        return self._value.ndim

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for each value alone, the same as that of `sojourn.value`.

        Each value is found again with the parameters moved each way along its gradient, so the interval follows its
        curvature and never leaves the values that it can take.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceInterval
            `lower` and `upper`, each in the shape of `value`.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> deaths = pd.DataFrame({"age": [60], "deaths": [9], "years": [900.0]})
        >>> fit = sj.fit(sj.Constant(), sj.read_cells(deaths, events="deaths", exposure="years", age="age"))
        >>> lower, upper = sj.contingencies.failure(fit, 60, 10).interval()
        >>> round(lower, 4), round(upper, 4)
        (0.0341, 0.1524)
        """
        radius = confidence_radius(level, df=self._expression.df)
        limits = limits_of_each(self._at, self._value.ravel(), self._jacobian(), radius)
        return ConfidenceInterval._make(scalar_or_array(ends.reshape(self.shape)) for ends in limits)

    def sum(
        self,
        axis: int | None = None,
        *,
        dtype: DTypeLike | None = None,
        out: Floats | None = None,
        keepdims: bool = False,
        initial: float = 0.0,
        where: ArrayLike = True,
    ) -> Figure:
        """The total, of all or along one axis. Errors from one estimate add up, and do not diversify.

        Parameters
        ----------
        axis : int, optional
            The axis to sum along. By default all values are summed.
        dtype, out, keepdims, initial, where
            As for `numpy.sum`.

        Returns
        -------
        Figure
            The total, with its error.
        """
        shape = self._value.sum(axis, dtype, keepdims=keepdims).shape
        terms: tuple[Any, Any] = (
            flat_places(self._value),
            np.broadcast_to(np.asarray(where, dtype=np.float64), self.shape),
        )
        count = self._value.size if axis is None else self.shape[axis]
        places, weights = (
            (each if axis is None else np.moveaxis(each, axis, -1)).reshape(*shape, count) for each in terms
        )
        total: Figure = Figure(Gathered(self._expression, places, weights)) + initial
        if out is not None:
            out[...] = total._value
        return total

    def to_frame(self) -> pd.DataFrame:
        """A row for each value, indexed by the arguments that vary."""
        varying = {name: np.broadcast_to(at, self.shape).ravel() for name, at in self._labels.items() if np.ndim(at)}
        frame = pd.DataFrame({name: np.ravel(column) for name, column in self._columns().items()})
        return frame.set_index([pd.Index(at, name=name) for name, at in varying.items()]) if varying else frame

    def _columns(self) -> dict[str, Any]:
        return {"value": self._value, "std_error": self.std_error}

    def _title(self) -> str:
        return self._name

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions

    def summary(self) -> str:
        """The value and its standard error, as text."""
        if self.ndim:
            return super().summary()
        error = f" (standard error {self.std_error:.3g})" if self._expression.is_estimated else ""
        return f"{self.value:.10g}{error}"

    def _jacobian(self) -> Floats:
        """The gradients [flat element, z], with the z of all sources of error side by side."""
        for expression in self._expression.in_order():
            gradients = expression.gradients
        return np.hstack([np.zeros((self._value.size, 0)), *gradients.values()])

    def _at(self, z: Floats, rows: Ints) -> Floats:
        gradients = self._expression.gradients
        shares = np.split(z, np.cumsum([gradient.shape[1] for gradient in gradients.values()]))
        return self._expression.perturbed(dict(zip(gradients, shares, strict=False)), rows)

    def __getstate__(self) -> dict[str, Any]:
        """Operands are pickled before what is made of them, so that a long sum needs no deep recursion."""
        return {"_graph": self._expression.in_order(), **vars(self)}

    def __getitem__(self, index: Any) -> Figure:
        places = np.asarray(flat_places(self._value)[index])[..., None]
        labels = {name: np.broadcast_to(at, self.shape)[index] for name, at in self._labels.items() if np.ndim(at)}
        return Figure(Gathered(self._expression, places), labels)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        numbers = [each._value if isinstance(each, Figure) else each for each in inputs]
        if any(isinstance(each, Figure) for each in options.get("out", ())):
            del options["out"]  # a figure never changes, so `a += b` makes a new one
        result = getattr(ufunc, method)(*numbers, **options)
        if ufunc not in PARTIALS or method != "__call__" or options or isinstance(result, pd.Series | pd.DataFrame):
            return result
        operands = [each._expression if isinstance(each, Figure) else Known(each) for each in inputs]
        labels = next(each._labels for each in inputs if isinstance(each, Figure))
        return Figure(Elementwise(result, ufunc, operands), labels)

    def __array_function__(self, function: Callable[..., Any], _: Any, inputs: Any, options: Any) -> Any:
        if function is np.sum and len(inputs) <= 2 and inputs[:1] and inputs[0] is self:
            return self.sum(*inputs[1:], **options)
        return function(*_bare(inputs), **{name: _bare(option) for name, option in options.items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._value, dtype=dtype)

    def __float__(self) -> float:
        return float(self._value)

    def __int__(self) -> int:
        return int(self._value)

    def __bool__(self) -> bool:
        return bool(self._value)

    def __round__(self, digits: int | None = None) -> Any:
        return self._value.round(digits or 0) if self.ndim else round(float(self), digits)

    def __format__(self, style: str) -> str:
        return format(self.value, style) if style else str(self)

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Figure]:
        return map(self.__getitem__, range(len(self)))


def _bare(given: Any) -> Any:
    if type(given) in (list, tuple):
        return type(given)(map(_bare, given))
    return given._value if isinstance(given, Figure) else given
