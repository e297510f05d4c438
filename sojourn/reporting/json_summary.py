"""The main figures of each result as plain data, for JSON."""

from typing import Any

from sojourn.diagnostics import Diagnosis
from sojourn.graduation import Graduation
from sojourn.valuation import Book, Valuation


def experience_figures(experience: Any) -> dict[str, Any]:
    figures = {"events": experience.events, "exposure": getattr(experience, "exposure", None)}
    account = {} if experience.account is None else experience.account.to_frame().to_dict("index")
    return figures | {"account": account, "conventions": experience.conventions}


def diagnosis_figures(diagnosis: Diagnosis) -> dict[str, Any]:
    return {"passed": diagnosis.passed, "verdict": diagnosis.verdict, "significance": diagnosis.significance}


def graduation_figures(graduation: Graduation) -> dict[str, Any]:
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
