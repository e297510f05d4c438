"""How a basis stands to an experience: whether it was estimated from it, and how closely it can follow it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics.battery.refitting import refit
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation
from sojourn.diagnostics.lifetimes import is_interval_censored
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.graduation import Graduation

_ADJUSTED = (
    "The rates were fitted to another form of this experience, so the parameters were adjusted to these cells: "
    "the tests judge the form of the model."
)
_HELD = (
    "The rates were not estimated from this experience as it is tested here, so no degree of freedom is deducted "
    "and their own error is ignored."
)
_SCALED = (
    "The variance ratio is the one used in estimation. If it came from these deviations, the tests of their size "
    "cannot fail for that reason: give variance_ratio=1 to see them without it."
)


@dataclass(frozen=True, eq=False)
class Leverage:
    """The tallies to test, each with its `slopes`.

    These have a row a cell, and their outer product is the covariance of the fitted log rates for independent lives.
    """

    tallies: Sequence[ExpectedCells]
    slopes: Sequence[Floats]
    variance_ratio: float | None = None
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(
        subject: Any,
        data: Any,
        rated: Sequence[Expectation],
        tallies: Sequence[ExpectedCells],
        amounts: bool | None,
        parameters: int,
    ) -> "Leverage":
        weighted, setting = isinstance(subject, Fit) and subject._by_amounts, None
        amounts = weighted if amounts is None else bool(amounts)
        if isinstance(subject, Graduation):
            setting = _of_graduation(subject, data, tallies[0])
        elif isinstance(subject, Fit) and (amounts or not weighted) and _was_fitted(subject, data, tallies):
            setting = _of_fit(subject, data, rated, tallies)
        if parameters and (setting or len(tallies) > 1):
            raise ModelError("parameters= is for one table or law that was fitted elsewhere; a fit counts its own")
        if setting is None:
            slopes = [_polynomial_slopes(tally, parameters) for tally in tallies]
            held = isinstance(subject, Fit | Graduation) and not parameters
            setting = Leverage(tallies, slopes, notes=(_HELD,) if held else ())
        return replace(setting, tallies=[tally.by_amounts() if amounts else tally for tally in setting.tallies])


def _was_fitted(fit: Fit, data: Any, tallies: Sequence[ExpectedCells]) -> bool:
    """Whether this is the fit's own experience, in any form: it has the same events, and exposure if that is known."""
    if data is fit.data or fit._chosen:
        return not fit._chosen
    events = data.events if isinstance(data, Panel) else sum(tally["actual"].sum() for tally in tallies)
    exposures: list[Any] = [getattr(experience, "exposure", None) for experience in (data, fit.data)]
    return bool(
        np.isclose(events, fit.events, rtol=1e-9)
        and (None in exposures or np.isclose(exposures[0], exposures[1], rtol=1e-6))
    )


def _of_fit(fit: Fit, data: Any, rated: Sequence[Expectation], tallies: Sequence[ExpectedCells]) -> Leverage:
    fitted = [tally.by_amounts() if fit._by_amounts else tally for tally in tallies]
    raw = [_log_slopes(one, tally) for one, tally in zip(rated, tallies, strict=True)]
    free = ~fit.params.index.isin(fit.boundary)
    slopes = _whitened([part[:, free] for part in raw], fitted)
    ratio = None if fit.dispersion == 1 else float(fit.dispersion)
    setting = Leverage(tallies, slopes, ratio, (_SCALED,) if ratio else ())
    if fit.variance == "sandwich" and isinstance(data, Cells | Panel) and free.any():
        # These do not show which policies share a life, but the fit's clustered errors do.
        spread = [np.sum((part @ fit._solution.spread.root) ** 2, axis=1) for part in raw]
        inflation = sum(_information(tally) @ part for tally, part in zip(fitted, spread, strict=True)) / len(free)
        setting = replace(setting, variance_ratio=max(float(inflation), 1.0))
    drawn = isinstance(data, Panel) or (isinstance(data, Spells) and is_interval_censored(data))
    regrouped = data is not fit.data and (isinstance(data, Cells) or isinstance(fit.data, Cells))
    if not drawn and not regrouped:
        return setting
    # A cell's middle, or a drawn time, is not what the likelihood saw, and with many events the gap would show.
    actual, expected = (
        np.concatenate([tally[name] / tally.lump for tally in fitted]) for name in ("actual", "expected")
    )
    ends = np.cumsum([len(tally) for tally in tallies])[:-1]
    factors, slopes = (np.split(part, ends) for part in refit(actual, expected, np.vstack(slopes)))
    adjusted = [tally.rescaled(factor) for tally, factor in zip(tallies, factors, strict=True)]
    return replace(setting, tallies=adjusted, slopes=slopes, notes=(*setting.notes, _ADJUSTED))


def _of_graduation(graduation: Graduation, data: Any, tally: ExpectedCells) -> Leverage | None:
    """None unless the tally's cells are the graduation's own, or those before other axes were pooled."""
    own = graduation.cells
    axes, frame = list(own.axes), own.to_frame()
    if not isinstance(data, Cells) or not set(axes) <= set(tally.axes):
        return None
    row = pd.MultiIndex.from_frame(frame[axes]).get_indexer(pd.MultiIndex.from_frame(tally.frame[axes]))
    sums = [np.bincount(row + 1, tally[name], len(own) + 1)[1:] for name in ("actual", "exposure")]
    if not np.allclose(sums, frame[["events", "exposure"]].T, rtol=1e-6):
        return None
    ratio = float(graduation.variance_ratio)
    expected = (graduation._expected / frame["exposure"].to_numpy())[row] * tally["exposure"]
    tally = tally.rescaled(expected / np.maximum(tally["expected"], 1e-300))
    slopes = _within(graduation.edf, graduation._log_rate_root()[row] / np.sqrt(ratio), tally)
    return Leverage([tally], [slopes], ratio, () if ratio == 1 else (_SCALED,))


def _polynomial_slopes(tally: ExpectedCells, parameters: int) -> Floats:
    """For rates that were fitted elsewhere: each parameter stands for a further term of a polynomial in time."""
    if not parameters:
        return np.zeros((len(tally), 0))
    times = [tally[axis] for axis in tally.axes if axis in TIME_AXES and len(np.unique(tally[axis])) > 1]
    scaled = [2 * (time - time.min()) / np.ptp(time) - 1 for time in times[:2]]
    if parameters > len(tally) or (parameters > 1 and not scaled):
        raise ModelError(f"{parameters} parameters cannot have been fitted to these {len(tally)} cells")
    first, second = (*scaled, np.zeros(len(tally)), np.zeros(len(tally)))[:2]
    degrees = [(total - j, j) for total in range(parameters) for j in range(1 + total * (len(scaled) > 1))]
    terms = [np.cos(i * np.arccos(first)) * np.cos(j * np.arccos(second)) for i, j in degrees[:parameters]]
    return _whitened([np.column_stack(terms)], [tally])[0]


def _within(edf: float, slopes: Floats, tally: ExpectedCells) -> Floats:
    """A graduation's errors may include doubt about its orderings or standard, which costs no degree of freedom."""
    weighted = np.sqrt(_information(tally))[:, None] * slopes
    if (spent := float(np.vdot(weighted, weighted))) <= 1.2 * edf:
        return np.asarray(slopes * np.sqrt(min(edf / max(spent, 1e-300), 1.0)))
    shares, directions = (part[..., ::-1] for part in np.linalg.eigh(weighted.T @ weighted))
    kept = np.diff(np.minimum(np.cumsum(shares.clip(0, 1)), edf), prepend=0.0)
    return np.asarray(slopes @ directions[:, kept > 0] * np.sqrt(kept[kept > 0] / shares[kept > 0]))


def _information(tally: ExpectedCells) -> Floats:
    return np.asarray(tally["expected"] ** 2 / np.maximum(tally["variance"], 1e-300))


def _log_slopes(rated: Expectation, tally: ExpectedCells) -> Floats:
    """By each coordinate of the fit's parameters."""
    assert rated.fit is not None
    rates, seen = rated.fit._rates_as_read, tally["expected"] > 0
    slopes = np.zeros((len(tally), rates.size))
    if seen.any():
        centre = tally.centre[seen] if tally.centre.readings else tally.centre
        rate = rates.rate(rated.arrow, centre)
        slopes[seen] = np.atleast_2d((rates.slopes(rated.arrow, centre) / np.where(rate > 0, rate, np.inf)).T)
    if tally.design.size:
        slopes += tally.design @ rates.spread(rated.arrow).T
    return slopes


def _whitened(slopes: Sequence[Floats], tallies: Sequence[ExpectedCells]) -> list[Floats]:
    weighted = np.vstack(
        [np.sqrt(_information(tally))[:, None] * part for part, tally in zip(slopes, tallies, strict=True)]
    )
    if not weighted.size:
        return [part[:, :0] for part in slopes]
    lengths = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    _, sizes, directions = np.linalg.svd(weighted / lengths, full_matrices=False)
    root = (directions[sizes > 1e-9] / sizes[sizes > 1e-9, None] / lengths).T
    return [part @ root for part in slopes]
