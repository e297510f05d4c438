"""How a figure was worked out, kept so that it can be differentiated and worked out again on a moved estimate.

An expression is a graph whose leaves are known numbers or values from the engine. Gradients pass through it by the
chain rule (forward-mode automatic differentiation). The graph is plain data, so a figure can be pickled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, Ints

Gradients: TypeAlias = dict[object, Floats]
"""By source of error, the gradients [flat element, z] in its z. Separate sources are independent."""
Perturbation: TypeAlias = Mapping[object, Floats]
"""A value of z for each source of error."""

PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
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


class Expression(ABC):
    """An array of figures. `df` is that of its error, and `conventions` are those of the valuations behind it."""

    def __init__(self, value: ArrayLike, operands: Sequence["Expression"] = ()) -> None:
        self.value: Floats = np.array(value, dtype=np.float64)
        self.value.flags.writeable = False
        self.is_estimated: bool = any(operand.is_estimated for operand in operands)
        self.operands = tuple(operands) if self.is_estimated else ()
        self.df: float = min((operand.df for operand in operands), default=np.inf)
        self.conventions: tuple[str, ...] = tuple(dict.fromkeys(text for each in operands for text in each.conventions))

    @cached_property
    def gradients(self) -> Gradients:
        return self.differentiate() if self.is_estimated else {}

    @abstractmethod
    def differentiate(self) -> Gradients:
        """The gradients at z = 0."""

    def operand_places(self, rows: Ints) -> list[Ints]:
        """The flat elements of each operand that go into some flat elements of this."""
        return []

    @abstractmethod
    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        """Some distinct flat elements at another z, given the operands' elements at `operand_places`."""

    def perturbed(self, z: Perturbation, rows: Ints) -> Floats:
        """Some flat elements at another z. Only what goes into them is worked out again, and each part only once."""
        graph = [expression for expression in self.in_order() if expression.is_estimated]
        wanted, found = {id(self): np.unique(rows)}, dict[int, Floats]()

        def taken(expression: Expression, places: Ints) -> Floats:
            if not expression.is_estimated:
                return expression.value.ravel()[places]
            return found[id(expression)][np.searchsorted(wanted[id(expression)], places)]

        for node in reversed(graph):
            for operand, places in zip(node.operands, node.operand_places(wanted[id(node)]), strict=True):
                wanted[id(operand)] = np.union1d(wanted.get(id(operand), places), places)
        for node in graph:
            own = wanted[id(node)]
            found[id(node)] = node.evaluate(own, list(map(taken, node.operands, node.operand_places(own))), z)
        return taken(self, rows)

    def in_order(self) -> list["Expression"]:
        """The whole graph, each expression after its operands. A long sum is too deep for recursion."""
        done: dict[int, Expression] = {}
        pending = [self]
        while pending:
            if waiting := [operand for operand in pending[-1].operands if id(operand) not in done]:
                pending += waiting
            else:
                done[id(pending[-1])] = pending[-1]
                pending.pop()
        return list(done.values())

    def __getstate__(self) -> dict[str, Any]:
        """A source of error may be known only by its identity, which a copy lacks, so gradients are found again."""
        return {name: held for name, held in vars(self).items() if name != "gradients"}


class Known(Expression):
    """Numbers without estimation error."""

    def differentiate(self) -> Gradients:
        return {}

    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        return self.value.ravel()[rows]


class Gathered(Expression):
    """The weighted sum of an operand's flat elements at `places[..., term]`: a total, or with one term a selection."""

    def __init__(self, operand: Expression, places: Ints, weights: Floats | float = 1.0) -> None:
        super().__init__((weights * operand.value.ravel()[places]).sum(axis=-1), [operand])
        shape = self.value.size, places.shape[-1]
        self._places, self._weights = places.reshape(shape), np.broadcast_to(weights, places.shape).reshape(shape)

    def differentiate(self) -> Gradients:
        from scipy.sparse import csr_array

        (rows, terms), operand = self._places.shape, self.operands[0]
        entries = self._weights.ravel(), self._places.ravel(), terms * np.arange(rows + 1)
        matrix = csr_array(entries, (rows, operand.value.size))
        return {source: matrix @ gradient for source, gradient in operand.gradients.items()}

    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        return np.asarray((self._weights[rows] * arguments[0]).sum(axis=1))

    def operand_places(self, rows: Ints) -> list[Ints]:
        return [self._places[rows]]


class Elementwise(Expression):
    """One of the functions in `PARTIALS`, of operands that broadcast."""

    def __init__(self, value: ArrayLike, function: np.ufunc, operands: Sequence[Expression]) -> None:
        super().__init__(value, operands)
        self._function = function

    def differentiate(self) -> Gradients:
        found: Gradients = {}
        arguments = [operand.value for operand in self.operands]
        for operand, partial in zip(self.operands, PARTIALS[self._function], strict=True):
            for source, gradient in operand.gradients.items():
                slope = np.broadcast_to(partial(*arguments), self.value.shape).reshape(-1, 1)
                found[source] = found.get(source, 0.0) + slope * gradient[self._places(operand).ravel()]
        return found

    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        return np.asarray(self._function(*arguments))

    def operand_places(self, rows: Ints) -> list[Ints]:
        return [self._places(operand).flat[rows] for operand in self.operands]

    def _places(self, operand: Expression) -> Ints:
        return np.broadcast_to(flat_places(operand.value), self.value.shape)


def flat_places(array: Floats) -> Ints:
    """Each element's place in the flattened array."""
    return np.arange(array.size).reshape(array.shape)
