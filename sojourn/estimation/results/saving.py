"""A fit as plain data, for its saved file."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import arrow
from sojourn._common.time_scales import SCALES, STAY_AXES
from sojourn.estimation.confidence.covariance import ChiSquareTest, Covariance
from sojourn.estimation.parameters import Parameters
from sojourn.estimation.results.solution import Solution
from sojourn.models.design import Design
from sojourn.models.saving import model_from_dict, model_to_dict
from sojourn.models.thresholds import axis_of

_PLAIN = {"loglik": float, "events": float, "method": str, "by_amounts": bool, "status": str, "touches_zero": bool}


def solution_to_dict(solution: Solution) -> dict[str, Any]:
    """`params` is there for readers of the file; the fit is restored from `point`, which loses no digit."""
    parameters, covariance, reported = solution.parameters, solution.covariance, solution.uncentred
    return {
        "params": parameters.series(reported.parameters.natural(reported.point)).to_dict(),
        **{name: getattr(solution, name) for name in (*_PLAIN, "point", "chi_square", "deviance", "notes")},
        "frozen_scales": solution.frozen_scales,
        "doubts": solution.warnings,
        "family": model_to_dict(parameters.family),
        "transitions": [solution.pairs[pair] for pair in parameters.transitions],
        "factors": {arrow(pair): design.to_dict() for pair, design in parameters.designs.items()},
        "fixed": parameters.fixed,
        "shared": parameters.shared,
        "spread": vars(covariance),
        "intervals": [{"level": level, "limits": limits} for level, limits in solution.limits.items()],
    }


def solution_from_dict(content: Mapping[str, Any]) -> Solution:
    import_module("sojourn.tables")  # so that a table among the intensities is a known kind
    family, designs = model_from_dict(content["family"]), {}
    for pair in family.transitions:
        if (saved := content["factors"].get(arrow(pair))) is not None:
            designs[pair] = Design.from_dict(saved)
    old_scales = set(SCALES) - set(STAY_AXES)  # those of the first release
    frozen = {name: None for design in designs.values() for name in design.levels if axis_of(name) in old_scales}
    parameters, covariance = Parameters(family, designs, content["fixed"], content["shared"]), content["spread"]
    size, exposures = len(parameters), _array(covariance["exposures"], len(parameters))
    root, plain = (_array(covariance[name], size, int((exposures == 0).sum())) for name in ("root", "plain"))
    return Solution(
        parameters,
        {
            pair: (source, target)
            for pair, (source, target) in zip(family.transitions, content["transitions"], strict=True)
        },
        _array(content["point"], size),
        Covariance(
            root,
            plain,
            exposures,
            str(covariance["variance"]),
            float(covariance["dispersion"]),
            float(covariance["df"]),
        ),
        chi_square=None if content["chi_square"] is None else ChiSquareTest(*content["chi_square"]),
        deviance=None if content["deviance"] is None else float(content["deviance"]),
        warnings=tuple(map(str, content["doubts"])),
        notes=tuple(map(str, content["notes"])),
        frozen_scales=tuple(map(str, content.get("frozen_scales", frozen))),
        limits={float(kept["level"]): _array(kept["limits"], size, 2) for kept in content["intervals"]},
        **{name: kind(content[name]) for name, kind in _PLAIN.items()},
    )


def _array(values: Any, *shape: int) -> Floats:
    array = np.array(values, dtype=np.float64).reshape(shape)
    if np.isnan(array).any():
        raise ValueError("a number is missing")
    return array
