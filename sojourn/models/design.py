"""Rating factors: a formula over columns, and the design matrix that it gives.

A formula may come from a study file or a saved fit, so it is never run as code: formulaic only splits it into terms
and codes the levels, and the arithmetic in a term is worked out here.
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints, number
from sojourn._common.labels import label_key, listing, position
from sojourn.errors import DataError, FitError, ModelError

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
}
_MOST_LEVELS = 500


class _Factor:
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
                    self._tree = tree
                    self._value(tree, self._noted)

    def values(self, columns: Mapping[str, Any]) -> Any:
        def numbers(name: str) -> Any:
            if isinstance(columns[name], pd.Categorical):
                raise ModelError(f"{self.text!r} needs numbers, but {name!r} has levels")
            return columns[name]

        return columns[self.columns[0]] if self._tree is None else self._value(self._tree, numbers)

    def _noted(self, name: str) -> float:
        self.columns.append(name)
        return 1.0

    def _value(self, node: ast.expr, column: Callable[[str], Any]) -> Any:
        match node:
            case ast.Name(id=name):
                return column(self._quoted.get(name, name))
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
        with np.errstate(all="ignore"):
            return function(*(self._value(operand, column) for operand in operands)) * 1.0

    def _refusal(self) -> ModelError:
        return ModelError(f"factors may use columns, arithmetic and {listing(['C', *_FUNCTIONS])}, not {self.text!r}")


@cache
def _terms(formula: str) -> list[list[_Factor]]:
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(formula)
    except Exception as error:  # formulaic lets Python's own syntax errors through
        raise ModelError(f"cannot read the factors {formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula) or "1" not in map(str, parsed) or len(parsed) < 2:
        raise ModelError(f"write factors as a sum such as 'sex + smoker', without '~', '|' or '- 1', not {formula!r}")
    terms = [term.factors for term in parsed if str(term) != "1"]
    return [[_Factor(factor.expr, factor.eval_method.value == "lookup") for factor in term] for term in terms]


def summed_terms(factors: Any) -> Any:
    """A list of terms as one formula; anything else as it is."""
    if isinstance(factors, list | tuple) and all(isinstance(term, str) for term in factors):
        return " + ".join(factors) or None
    return factors


def formula_columns(formula: str) -> tuple[str, ...]:
    """The columns that a formula names."""
    if not isinstance(formula, str):
        raise ModelError(f"write factors as text, such as 'sex + smoker', not {formula!r}")
    return tuple(dict.fromkeys(name for term in _terms(formula) for factor in term for name in factor.columns))


def columns_of(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """The factors' columns, a row for each spell, pair of visits or cell."""
    return pd.DataFrame({name: data._column(name).reset_index(drop=True) for name in names})


def combinations(frame: pd.DataFrame, size: int) -> tuple[Ints, pd.DataFrame]:
    """Which of the distinct rows of `frame` each of its `size` rows is, and those rows."""
    group: Ints = np.broadcast_to(np.intp(0), size)
    if frame.columns.empty:
        return group, pd.DataFrame(index=[0])
    for name, column in frame.items():
        codes, values = pd.factorize(column)
        if missing := int((codes < 0).sum()):
            cause = f"is empty in {missing:,} of the records used; fill or drop them before using it as a factor"
            raise DataError(cause, column=str(name))
        group = pd.factorize(group * len(values) + codes)[0]
    example = np.zeros(group.max(initial=-1) + 1, dtype=np.intp)
    example[group] = np.arange(size)
    return group, frame.iloc[example].reset_index(drop=True)


@dataclass(frozen=True)
class Design:
    """A formula with the levels of each column, the base first; None stands for a numeric covariate."""

    formula: str
    levels: Mapping[str, list[Any] | None]
    names: tuple[str, ...] = ()

    @classmethod
    def learn(cls, formula: str, seen: pd.DataFrame, base: Mapping[str, Any]) -> "Design":
        """The design for the combinations of levels that the experience holds."""
        forced = {factor.columns[0] for term in _terms(formula) for factor in term if factor.forced} | set(base)
        levels = {name: _levels(name, seen[name], name in forced, base.get(name)) for name in formula_columns(formula)}
        matrix = cls(formula, levels)._frame(seen)
        full = np.column_stack([np.ones(len(matrix)), matrix.to_numpy(float)])
        lengths = np.linalg.norm(full, axis=0)
        pivots = np.zeros(full.shape[1])
        pivots[: len(full)] = np.abs(np.diag(np.linalg.qr(full / np.where(lengths > 0, lengths, 1), mode="r")))
        if (pivots < 1e-9).any():
            name = matrix.columns[np.argmax(pivots < 1e-9) - 1]
            raise FitError(f"the effect of {name!r} cannot be told from the other factors: drop it or merge levels")
        return cls(formula, levels, tuple(matrix.columns))

    def matrix(self, rows: pd.DataFrame) -> Floats:
        return np.asarray(self._frame(rows), dtype=np.float64) if self.names else np.zeros((len(rows), 0))

    def checked(self, name: str, value: Any) -> Any:
        """A level as the experience spelt it, or a covariate's value as a number."""
        levels = self.levels[name]
        return number(value, name) if levels is None else levels[position(value, levels, f"level of {name}")]

    def _coded(self, name: str, column: pd.Series) -> Any:
        levels = self.levels[name]
        if levels is None:
            return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        codes, values = pd.factorize(column, use_na_sentinel=False)
        places = np.array([position(value, levels, f"level of {name}") for value in values], dtype=np.intp)
        return pd.Categorical.from_codes(places[codes], list(map(str, levels)))

    def _frame(self, rows: pd.DataFrame) -> pd.DataFrame:
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        columns, terms = {name: self._coded(name, rows[name]) for name in self.levels}, _terms(self.formula)
        values = pd.DataFrame({f.text: f.values(columns) for term in terms for f in term}, index=range(len(rows)))
        looked_up = [Term([Factor(factor.text, eval_method="lookup") for factor in term]) for term in terms]
        formula = SimpleFormula([Term([Factor("1", eval_method="literal")]), *looked_up])
        with np.errstate(all="ignore"):
            frame = pd.DataFrame(formula.get_model_matrix(values, na_action="ignore")).iloc[:, 1:].astype(float)
        for name in frame.columns[~np.isfinite(frame).all()]:
            raise ModelError(f"the factor {name!r} is not a finite number for every record")
        return frame.rename(columns=lambda name: name.replace("[T.", "["))


NO_FACTORS = Design("", {})


def _levels(name: str, column: pd.Series, forced: bool, base: Any) -> list[Any] | None:
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column) and not forced:
        return None
    values = column.drop_duplicates()
    values = values.sort_values(key=(lambda found: found.astype(str)) if values.dtype == object else None)
    spelling: dict[str, Any] = {}
    for value in values.tolist():
        spelling.setdefault(label_key(value), value if isinstance(value, int | float | str) else str(value))
    levels = [int(level) if isinstance(level, float) and level.is_integer() else level for level in spelling.values()]
    if len(levels) == 1:
        raise FitError(f"the factor {name!r} has the one level {listing(levels)} here: leave it out")
    if len(levels) > _MOST_LEVELS:
        raise ModelError(f"the factor {name!r} has {len(levels):,} levels: band it, or give it as a number")
    first = levels.pop(0 if base is None else position(base, levels, f"level of {name}"))
    return [first, *levels]
