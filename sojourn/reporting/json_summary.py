"""The main figures of each result as plain data, for JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._files.storage import jsonable, to_json
from sojourn.diagnostics import Diagnosis
from sojourn.graduation import Graduation, Graduations
from sojourn.valuation import Book, Valuation


def experience_figures(experience: Any) -> dict[str, Any]:
    figures = {"events": experience.events, "exposure": getattr(experience, "exposure", None)}
    account = {} if experience.account is None else experience.account.to_frame().to_dict("index")
    return figures | {"account": account, "conventions": experience.conventions}


def diagnosis_figures(diagnosis: Diagnosis) -> dict[str, Any]:
    return {"passed": diagnosis.passed, "verdict": diagnosis.verdict, "significance": diagnosis.significance}


def graduation_figures(graduation: Graduation | Graduations) -> dict[str, Any]:
    names = (
        "method",
        "kind",
        "select_period",
        "edf",
        "deviance",
        "variance_ratio",
        "credibility",
        "orderings",
        "notes",
    )
    return {name: getattr(graduation, name) for name in names} | {"smoothing": graduation.smoothing.to_dict()}


def valuation_figures(valuation: Valuation) -> dict[str, Any]:
    start = valuation.at()
    return {
        "premium": valuation.premium,
        "premium_std_error": valuation.premium_std_error,
        "premium_interval": valuation.premium_uncertainty.interval(),
        **{name: getattr(start, name) for name in ("mean", "variance", "skewness", "std_error")},
        **({"risks": start.risks.to_dict()} if start.risks["trend"] else {}),
    }


def portfolio_figures(book: Book) -> dict[str, Any]:
    totals = book.to_frame().to_dict("records")[0]
    totals |= {"risks": book.risks.to_dict()} if book.risks["trend"] else {}
    return {"mean": totals.pop("reserve"), **totals, "interval": book.interval(), "notes": book.notes}


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of a table as plain data. Only the columns that need it are converted value by value."""
    columns = [
        column.tolist()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb" and np.isfinite(column).all()
        else jsonable(column.astype(object).where(column.notna(), None).tolist())
        for _, column in frame.items()
    ]
    names = list(map(str, frame.columns))
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def results_text(content: Mapping[str, Any]) -> str:
    """JSON with a line for each row of a table, which is shorter and much faster than a line for each figure."""
    encode = json.JSONEncoder(allow_nan=False, default=str).encode
    rows = {name: ",\n   ".join(map(encode, table)) for name, table in content["tables"].items()}
    tables = ",\n".join(f"  {encode(name)}: [\n   {text}\n  ]" for name, text in rows.items())
    figures = to_json({name: figure for name, figure in content.items() if name != "tables"}).removesuffix("\n}\n")
    return f'{figures},\n "tables": {{\n{tables}\n }}\n}}\n'
