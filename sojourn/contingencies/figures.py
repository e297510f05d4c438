"""Numbers that remember their estimation error."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin

from sojourn._common.arrays import Floats, normal_point, scalar_or_array
from sojourn._common.result import Result
from sojourn.valuation.uncertainty import ConfidenceInterval

Gradients: TypeAlias = dict[object, Floats]
"""By source of error, the gradient in its z along a last axis. Separate sources are independent."""

_PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda x, y: 1.0, lambda x, y: 1.0),
    np.subtract: (lambda x, y: 1.0, lambda x, y: -1.0),
    np.multiply: (lambda x, y: y, lambda x, y: x),
    np.divide: (lambda x, y: 1 / y, lambda x, y: -x / y**2),
    np.power: (lambda x, y: y * x ** (y - 1), lambda x, y: x**y * np.log(x)),
    np.negative: (lambda x: -1.0,),
    np.sqrt: (lambda x: 0.5 / np.sqrt(x),),
    np.exp: (np.exp,),
    np.log: (lambda x: 1 / x,),
}


class Figure(Result, NDArrayOperatorsMixin):
    """A number, or an array of them, with its estimation error.

    It can be used wherever a number can; `value` is the plain float or array. Sums, products, ratios and powers of
    figures are figures, whose errors allow for the estimates that they share.
    """

    _name = "Figures"

    def __init__(
        self, value: Any, gradients: Callable[[], Gradients] = dict, labels: Mapping[str, Any] | None = None
    ) -> None:
        self._value: Floats = np.array(value, dtype=np.float64)
        self._value.flags.writeable = False
        self._find_gradients, self._labels = gradients, labels or {}

    @property
    def value(self) -> Any:
        """A float, or an array in the shape to which the arguments broadcast."""
        return scalar_or_array(self._value.copy())

    @property
    def std_error(self) -> Any:
        """From the error of the estimated intensities, by the delta method; 0 if none was estimated."""
        squares = ((gradient**2).sum(axis=-1) for gradient in self._gradients.values())
        return scalar_or_array(np.sqrt(sum(squares, np.zeros(self.shape))))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._value.shape

    @property
    def ndim(self) -> int:
        return self._value.ndim

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A symmetric confidence interval. That of `sojourn.value` follows the figure's curvature instead."""
        half = normal_point(level) * self.std_error
        return ConfidenceInterval(self.value - half, self.value + half)

    def sum(self, axis: int | None = None, **options: Any) -> "Figure":
        """The total, of all or along one axis. Errors from one estimate add up, and do not diversify."""
        total = self._value.sum(axis, **options)
        axes = tuple(range(self.ndim)) if axis is None else axis % self.ndim
        return self._linear(total, lambda gradient: gradient.sum(axes).reshape(*total.shape, gradient.shape[-1]))

    def to_frame(self) -> pd.DataFrame:
        """A row for each value, indexed by the arguments that vary."""
        varying = {name: np.broadcast_to(at, self.shape).ravel() for name, at in self._labels.items() if np.ndim(at)}
        frame = pd.DataFrame({name: np.ravel(column) for name, column in self._columns().items()})
        return frame.set_index([pd.Index(at, name=name) for name, at in varying.items()]) if varying else frame

    def _columns(self) -> dict[str, Any]:
        return {"value": self._value, "std_error": self.std_error}

    def _title(self) -> str:
        return self._name

    def summary(self) -> str:
        if self.ndim:
            return super().summary()
        error = f" (standard error {self.std_error:.3g})" if self._gradients else ""
        return f"{self.value:.10g}{error}"

    @cached_property
    def _gradients(self) -> Gradients:
        return self._find_gradients()

    def _linear(self, value: Any, change: Callable[[Floats], Floats]) -> "Figure":
        return Figure(value, lambda: {source: change(gradient) for source, gradient in self._gradients.items()})

    def __getitem__(self, index: Any) -> "Figure":
        places = np.arange(self._value.size).reshape(self.shape)[index]
        part = self._linear(self._value[index], lambda gradient: gradient.reshape(-1, gradient.shape[-1])[places])
        part._labels = {
            name: np.broadcast_to(at, self.shape)[index] for name, at in self._labels.items() if np.ndim(at)
        }
        return part

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        numbers = [each._value if isinstance(each, Figure) else each for each in inputs]
        if any(isinstance(each, Figure) for each in options.get("out", ())):
            del options["out"]  # a figure never changes, so `a += b` makes a new one
        result = getattr(ufunc, method)(*numbers, **options)
        if ufunc not in _PARTIALS or method != "__call__" or options or isinstance(result, pd.Series | pd.DataFrame):
            return result
        held = [np.array(each, dtype=np.float64) for each in numbers]
        figures = [pair for pair in zip(inputs, _PARTIALS[ufunc], strict=True) if isinstance(pair[0], Figure)]

        def gradients() -> Gradients:
            found: Gradients = {}
            for figure, partial in figures:
                for source, gradient in figure._gradients.items():
                    slope = np.broadcast_to(partial(*held), np.shape(result))[..., None]
                    found[source] = found.get(source, 0.0) + slope * gradient
            return found

        return Figure(result, gradients, figures[0][0]._labels)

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

    def __iter__(self) -> Iterator["Figure"]:
        return map(self.__getitem__, range(len(self)))


def _bare(given: Any) -> Any:
    if type(given) in (list, tuple):
        return type(given)(map(_bare, given))
    return given._value if isinstance(given, Figure) else given
