"""Reading a formula of rating factors.

A formula may come from a study file or a saved fit, so it is never run as code: formulaic only splits it into terms
and decides which levels get a column, and the arithmetic in a term is worked out here.
"""

import ast
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from copy import copy
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.labels import label_key, listing
from sojourn._common.limits import MOST_PARAMETERS, check_size
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError

_FUNCTIONS: dict[str, Callable[..., Any]] = {"I": np.positive, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class Factor:
    """One factor of a term: a column, C(column) to take its numbers as levels, or arithmetic on columns."""

    def __init__(self, text: str, is_column: bool) -> None:
        self.text, self.forced, self._tree = text, False, None
        self.columns = [text] if is_column else []
        if not is_column:
            parts = text.split("`")
            self._quoted = {f"_quoted_{place}": name for place, name in enumerate(parts[1::2])}
            parts[1::2] = self._quoted
            try:
                tree = ast.parse("".join(parts), mode="eval").body
            except (SyntaxError, ValueError):
                raise self._refusal() from None
            match tree:
                case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
                    self.forced, self.columns = True, [self._quoted.get(name, name)]
                case _:
                    self._tree, self.columns = tree, self._names(tree)
                    self.values(dict.fromkeys(self.columns, 1.0))

    @property
    def is_arithmetic(self) -> bool:
        return self._tree is not None

    def values(self, columns: Mapping[str, Any]) -> Any:
        """The factor's values, from those of its columns."""
        return columns[self.columns[0]] if self._tree is None else self._value(self._tree, columns)

    @cached_property
    def comparisons(self) -> list["Factor"]:
        """Each comparison within the factor, as a factor of its own."""
        found = []
        for node in ast.walk(self._tree) if self._tree else ():
            if isinstance(node, ast.Compare):
                part = copy(self)
                part._tree, part.columns = node, self._names(node)
                found.append(part)
        return found

    @cached_property
    def smooth_columns(self) -> list[str]:
        """The columns that enter the factor otherwise than through a comparison."""
        compared = Counter(name for part in self.comparisons for name in part.columns)
        is_nested = any(len(part.comparisons) > 1 for part in self.comparisons)
        return self.columns if is_nested else list(Counter(self.columns) - compared)

    def _names(self, tree: ast.expr) -> list[str]:
        functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in functions]
        return [self._quoted.get(node.id, node.id) for node in sorted(names, key=lambda node: node.col_offset)]

    def _value(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        match node:
            case ast.Name(id=name):
                return columns[self._quoted.get(name, name)]
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return float(value)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                function, operands = _FUNCTIONS.get(name), [argument]
            case ast.UnaryOp(op=operator, operand=argument):
                function, operands = _OPERATORS.get(type(operator)), [argument]
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                function, operands = _OPERATORS.get(type(operator)), [left, right]
            case _:
                function = None
        if function is None:
            raise self._refusal()
        values = [self._value(operand, columns) for operand in operands]
        if function in (np.equal, np.not_equal):  # year == 2020 is the whole of that year, and not one instant
            is_time = (isinstance(operand, ast.Name) and label_key(operand.id) in TIME_AXES for operand in operands)
            values = [np.floor(value) if timed else value for value, timed in zip(values, is_time, strict=True)]
        with np.errstate(all="ignore"):
            return function(*values) * 1.0

    def _refusal(self) -> ModelError:
        allowed = listing(["C", *_FUNCTIONS])
        return ModelError(f"factors may use columns, arithmetic and {allowed}, not {self.text!r}", argument="factors")


Column: TypeAlias = tuple[tuple[Factor, int | None], ...]
"""A column of a design matrix: the product of factors, each with the position of one level, or None for its number."""


def names_in(column: Column) -> set[str]:
    """The columns of the data and the time scales that a column of a design reads."""
    return {name for factor, _ in column for name in factor.columns}


@cache
def terms_of(formula: str) -> list[list[Factor]]:
    """The terms of a formula, each as the factors that it multiplies."""
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(formula)
    except Exception as error:  # formulaic lets Python's own syntax errors through
        raise ModelError(
            f"cannot read the factors {formula!r}: {str(error).splitlines()[0]}", argument="factors"
        ) from None
    if not isinstance(parsed, SimpleFormula) or "1" not in map(str, parsed) or len(parsed) < 2:
        raise ModelError(
            f"write factors as a sum such as 'sex + smoker', without '~', '|' or '- 1', not {formula!r}",
            argument="factors",
        )
    terms = [term.factors for term in parsed if str(term) != "1"]
    return [[Factor(factor.expr, factor.eval_method.value == "lookup") for factor in term] for term in terms]


def summed_terms(factors: Any) -> Any:
    """A list of terms as one formula; anything else as it is."""
    if isinstance(factors, list | tuple) and all(isinstance(term, str) for term in factors):
        return " + ".join(factors) or None
    return factors


def formula_columns(formula: str) -> tuple[str, ...]:
    """The columns that a formula names."""
    if not isinstance(formula, str):
        raise ModelError(f"write factors as text, such as 'sex + smoker', not {formula!r}", argument="factors")
    return tuple(dict.fromkeys(name for term in terms_of(formula) for factor in term for name in factor.columns))


@cache
def factors_of(formula: str) -> tuple[Factor, ...]:
    """The distinct factors of a formula; none if it is empty."""
    return tuple({factor.text: factor for term in terms_of(formula) for factor in term}.values()) if formula else ()


@cache
def treatment_columns(formula: str, counts: tuple[int, ...]) -> tuple[Column, ...]:
    """The columns of a formula, given the number of levels of each of its factors (0 for a number).

    The coding is formulaic's treatment contrasts, read off its names for the columns of a one-row example.
    """
    from formulaic import Formula

    factors = factors_of(formula)
    contrasts = {factor.text: max(count - 1, 1) for factor, count in zip(factors, counts, strict=True)}
    size = sum(math.prod(contrasts[factor.text] for factor in term) for term in terms_of(formula))
    check_size(size, MOST_PARAMETERS, "the factors need {} columns", "group levels, or drop an interaction", "factors")
    symbols = {factor.text: f"f{place}" for place, factor in enumerate(factors)}
    example = {
        symbol: pd.Categorical([0], range(count)) if count else [1.0]
        for symbol, count in zip(symbols.values(), counts, strict=True)
    }
    text = " + ".join(":".join(symbols[factor.text] for factor in term) for term in terms_of(formula))
    names = Formula(text).get_model_matrix(pd.DataFrame(example)).columns[1:]
    parts = (re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in names)
    return tuple(tuple((factors[int(f)], int(level) if level else None) for f, level in column) for column in parts)
