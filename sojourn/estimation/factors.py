"""Rating factors: a formula over columns, and the design matrix that it gives."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints, number
from sojourn._common.labels import label_key, listing, position
from sojourn.errors import DataError, FitError, ModelError

_FUNCTIONS = ("C", "I", "log", "exp", "sqrt")
_ARITHMETIC = (ast.Expression, ast.Name, ast.Load, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
_MOST_LEVELS = 500


def formula_columns(formula: str) -> tuple[str, ...]:
    """The columns that a formula names. Anything but arithmetic and a few functions is refused, never run."""
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(formula)
    except Exception as error:  # formulaic lets Python's own syntax errors through
        raise ModelError(f"cannot read the factors {formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula) or "1" not in map(str, parsed):
        raise ModelError(f"write factors as a sum such as 'sex + smoker', without '~', '|' or '- 1', not {formula!r}")
    columns: list[str] = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += _expression_columns(factor.expr)
    return tuple(dict.fromkeys(columns))


def _expression_columns(expression: str) -> list[str]:
    head, *rest = expression.split("`")
    quoted = {f"_quoted_{place}": name for place, name in enumerate(rest[::2])}
    refusal = ModelError(f"factors may use columns, arithmetic and {listing(_FUNCTIONS)}, not {expression!r}")
    try:
        nodes = list(ast.walk(ast.parse(head + "".join(map("".join, zip(quoted, rest[1::2], strict=True))), mode="eval")))
    except (SyntaxError, ValueError):
        raise refusal from None
    for node in nodes:
        known_call = isinstance(node, ast.Call) and getattr(node.func, "id", None) in _FUNCTIONS
        numeral = isinstance(node, ast.Constant) and isinstance(node.value, int | float)
        tower = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift) and not _has_column(node)
        if tower or not (known_call or numeral or isinstance(node, _ARITHMETIC)):
            raise refusal
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return [quoted.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name) and node not in called]


def _has_column(tree: ast.AST) -> bool:
    return any(isinstance(node, ast.Name) and node.id not in _FUNCTIONS for node in ast.walk(tree))


def columns_of(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """The factors' columns, a row for each spell, pair of visits or cell."""
    return pd.DataFrame({name: data._column(name).reset_index(drop=True) for name in names})


def combinations(frame: pd.DataFrame, size: int) -> tuple[Ints, pd.DataFrame]:
    """The distinct rows of `frame`, and which of them each of its `size` rows is."""
    group = np.zeros(size, dtype=np.intp)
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
    def learn(cls, formula: str, seen: pd.DataFrame) -> "Design":
        """The design for the combinations of levels that the experience holds."""
        levels = {name: _levels(name, seen[name], formula) for name in formula_columns(formula)}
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
        return np.asarray(self._frame(rows), dtype=np.float64)

    def checked(self, name: str, value: Any) -> Any:
        """A level as the experience spelt it, or a covariate's value as a number."""
        levels = self.levels[name]
        return number(value, name) if levels is None else levels[position(value, levels, f"level of {name}")]

    def _coded(self, name: str, column: pd.Series) -> Any:
        levels = self.levels[name]
        if levels is None:
            return column.to_numpy(float)
        codes, values = pd.factorize(column)
        places = np.array([position(value, levels, f"level of {name}") for value in values], dtype=np.intp)
        return pd.Categorical.from_codes(places[codes], levels)

    def _frame(self, rows: pd.DataFrame) -> pd.DataFrame:
        from formulaic import model_matrix

        coded = pd.DataFrame({name: self._coded(name, rows[name]) for name in self.levels}, index=range(len(rows)))
        try:
            with np.errstate(all="ignore"):
                matrix = model_matrix(self.formula, coded, context={"sqrt": np.sqrt}, na_action="ignore")
        except Exception as error:  # whatever the user's arithmetic raised
            raise ModelError(f"cannot work out the factors {self.formula!r}: {error}") from None
        frame = pd.DataFrame(matrix).drop(columns="Intercept").astype(float)
        for name in frame.columns[~np.isfinite(frame).all()]:
            raise ModelError(f"the factor {name!r} is not a finite number for every record")
        return frame


def _levels(name: str, column: pd.Series, formula: str) -> list[Any] | None:
    forced = f"C({name.replace(' ', '')})" in formula.replace(" ", "").replace("`", "")
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column) and not forced:
        return None
    values = column.drop_duplicates()
    values = values.sort_values(key=(lambda found: found.astype(str)) if values.dtype == object else None)
    spelling: dict[str, Any] = {}
    for value in values.tolist():
        spelling.setdefault(label_key(value), value if isinstance(value, int | float | str) else str(value))
    if len(spelling) == 1:
        raise FitError(f"the factor {name!r} has the one level {listing(spelling.values())} here: leave it out")
    if len(spelling) > _MOST_LEVELS:
        raise ModelError(f"the factor {name!r} has {len(spelling):,} levels: band it, or give it as a number")
    return list(spelling.values())
