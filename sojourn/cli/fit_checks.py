"""What `sojourn fit` can add to a fit: a confidence set, rate ratios, the ranking of laws and Turnbull's curve."""

from collections.abc import Mapping
from typing import Any

from sojourn.cli.source import _option, numbers

CHECK_OPTIONS = {
    "confidence_set": _option(str, "KIND", "Add the joint set: likelihood, wald, or pivot on expected information."),
    "rate_ratios": _option(bool, "", "Add the factors as rate ratios, beside Cox's.", "--rate-ratios"),
    "glsm": _option(bool, "", "Rank the laws, and the lines of probability plots, by GLSM.", "--glsm"),
    "turnbull": _option(str, "TIMES", "Add Turnbull's estimate of survival at 1,2,5."),
}


def needs_records(flags: Mapping[str, Any]) -> bool:
    return not flags.keys().isdisjoint({"rate_ratios", "glsm", "turnbull"})


def checks(flags: Mapping[str, Any], fit: Any, comparison: Any, data: Any, start: float | None) -> dict[str, Any]:
    """The results that the flags ask for, by their names in the JSON output."""
    from sojourn import diagnostics, estimation
    from sojourn._common.arguments import choice
    from sojourn.errors import DataError
    from sojourn.experience import Cells

    if isinstance(data, Cells) and not flags.keys().isdisjoint({"glsm", "turnbull"}):
        raise DataError("--glsm and --turnbull need individual records, not cells")
    found: dict[str, Any] = {}
    state, to = fit.transitions[0]
    if "confidence_set" in flags:
        kind = choice(flags["confidence_set"], "--confidence-set", ("likelihood", "wald", "pivot"))
        found["confidence_set"] = fit.confidence_set(method=kind)
    if "rate_ratios" in flags:
        found["rate_ratios"] = estimation.rate_ratios(fit)
    if "glsm" in flags:
        found["glsm"] = diagnostics.rank_laws(comparison or fit, data, start=start)
    if "turnbull" in flags:
        curve = estimation.turnbull(data, to=to, state=state, start=start)
        found["turnbull"] = curve.at(numbers(flags["turnbull"], "--turnbull"))
    return found


def as_records(result: Any) -> list[dict[str, Any]]:
    frame = result if hasattr(result, "columns") else result.to_frame()
    return list(frame.reset_index(names=None if any(frame.index.names) else "parameter").to_dict("records"))


def as_text(result: Any) -> str:
    return f"Turnbull's estimate of survival\n{result.to_string()}" if hasattr(result, "columns") else result.summary()
