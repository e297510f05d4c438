"""The expected events of grouped experience: a rate averaged over the exact times that each cell covers.

Events on central exposure are Poisson. On initial exposure they are binomial, and are compared as probabilities.
"""

import numpy as np
import pandas as pd
from scipy.special import exprel

from sojourn._common.arrays import Bools, Floats
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.cells import BY_AMOUNTS, BY_LIVES, ExpectedCells, chance
from sojourn.diagnostics.expected.expectation import Expectation, RatesByRow
from sojourn.estimation.cell_rates import LeftOut, varying_open_bands
from sojourn.estimation.likelihood.build_cells import cell_rows
from sojourn.experience.amounts import capped, with_squared_amounts
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import rate_periods, subcells
from sojourn.experience.transitions import with_causes_pooled
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity

_AS_PROBABILITIES = "The cells have initial exposure, so events are compared as probabilities, with binomial variance."


def expected_of_cells(
    cells: Cells, expectation: Expectation, *, gradients: bool, amount_cap: float | None = None
) -> ExpectedCells:
    """The cells of one transition, but for those in an open band over which the rate varies."""
    transition = expectation.transition
    cells, on_cap = capped(_rows_of(with_causes_pooled(cells, expectation.causes), transition), amount_cap)
    has_amounts = {"events_amount", "exposure_amount"} <= set(view(cells).frame)
    cells, on_squares = with_squared_amounts(cells) if has_amounts else (cells, None)
    source, rate = view(cells).frame, expectation.fitted_rates(cells)
    used = ((source["exposure"] > 0) | (source["events"] > 0)).to_numpy()
    unknown, log_gradients = np.isnan(rate) & (exposure_at_risk(source) > 0), np.zeros((len(cells), 0))
    left_out, notes = LeftOut(np.zeros(len(cells), dtype=bool), "", False), tuple[str, ...]()
    if unknown.any() or expectation.is_parametric:
        rates = expectation.rates(cells)
        left_out, notes = _varying_open_bands(rates, cells, unknown), rates.notes
        mean, log_gradients = _mean_rates(rates, cells, unknown & ~left_out.rows, gradients=gradients)
        rate = np.where(unknown, mean, rate)
    used = used & ~left_out.rows
    found = ExpectedCells(
        transition,
        cells.axes,
        _frame(cells, np.nan_to_num(rate, posinf=np.inf), expectation.is_in_the_cells)[used].reset_index(drop=True),
        log_gradients[used],
        notes + (_AS_PROBABILITIES,) * ("initial_exposure" in source),
        amount_notes=tuple(filter(None, [on_cap, on_squares, _on_expected_claims(cells, expectation)])),
        duplicate_ratio=view(cells).duplicate_ratio(transition),
        duplicate_ratio_by_amounts=view(cells).duplicate_ratio(transition, amounts=True),
    )
    found = found.noting(left_out.note, warning=left_out.is_material)
    return found.noting(view(cells).anniversary_heaping(transition), warning=True)


def _on_expected_claims(cells: Cells, expectation: Expectation) -> str | None:
    frame = view(cells).frame
    if expectation.is_in_the_cells and "events_amount" in frame and "expected_events_amount" not in frame:
        return "The source has no expected claims by amount, so each cell's rate by number is used for them."
    return None


def exposure_at_risk(frame: pd.DataFrame) -> Floats:
    """The exposure on which events are expected: the initial, where there is one."""
    return np.asarray(frame.get("initial_exposure", frame["exposure"]), dtype=np.float64)


def _rows_of(cells: Cells, transition: Transition) -> Cells:
    """The cells of one transition; those of its first state, with no events, if it was never seen."""
    rows, observed = cell_rows(cells, transition)
    frame = view(view(cells).take(rows)).frame
    if not observed:
        frame = frame.assign(**{name: 0 for name in frame if name.startswith("events")})
        frame = frame.assign(**{name: frame[name[8:]] for name in frame if name.startswith("initial_")})
    return view(cells).with_frame(frame)


class _AllGroups(Intensity):
    """The sum of every group's rate, which is level only where they all are."""

    def __init__(self, rates: RatesByRow) -> None:
        self._rates, self._examples = rates, np.unique(rates.group, return_index=True)[1]

    @property
    def scales(self) -> frozenset[str]:
        return self._rates.scales

    def _rate(self, clock: Clock) -> Floats:
        readings = int(np.prod(clock.shape))
        every = clock.map(lambda time: np.tile(time, len(self._examples)))
        rates = self._rates.rate(np.repeat(self._examples, readings), every)
        return np.asarray(rates.reshape(-1, readings).sum(axis=0))


def _varying_open_bands(rates: RatesByRow, cells: Cells, among: Bools) -> LeftOut:
    """Those of the rows that lie in an open band over which the rate varies. Only the time axes matter to that."""
    frame, times = view(cells).frame, view(cells).time_axes
    if not among.any() or not any(np.isinf(view(cells).widths(axis)).any() for axis in times):
        return LeftOut(np.zeros(len(cells), dtype=bool), "", False)
    bands = view(cells).take(among).regroup(times)
    found = varying_open_bands(rates.baseline if rates.is_proportional else _AllGroups(rates), bands)
    left_out = pd.MultiIndex.from_frame(view(bands).frame[times][found.rows])
    return found._replace(rows=among & pd.MultiIndex.from_frame(frame[times]).isin(left_out))


def _mean_rates(rates: RatesByRow, cells: Cells, used: Bools, *, gradients: bool) -> tuple[Floats, Floats]:
    """Each row's expected events for a year at risk, as in `cell_rates`; and the gradients of their logs."""
    is_binomial = "initial_exposure" in view(cells).frame
    points = subcells(cells, rates.knots, whole_periods=is_binomial)
    points = points[used[points.row]]
    if not len(points.row):
        return np.zeros(len(cells)), np.zeros((len(cells), 0))
    if is_binomial:
        period = rate_periods(cells)[points.row]
        area = rates.integral(points.row, points.clock.advance(-period / 2), period)
        rate, elasticity = -np.expm1(-area) / period, 1 / exprel(area)
    else:
        rate, elasticity = rates.rate(points.row, points.clock), 1.0
    mean = points.means(rate, len(cells))
    slopes = rates.log_slopes(points.row, points.clock) if gradients else np.zeros((len(points.row), 0))
    derivatives = group_sum(points.row, (points.share * rate * elasticity)[:, None] * slopes, len(cells))
    return mean, derivatives / np.where(mean > 0, mean, np.inf)[:, None]


def _frame(cells: Cells, rate: Floats, is_stated: bool) -> pd.DataFrame:
    """The columns of `ExpectedCells`, from each row's expected events for a year of exposure at risk."""
    source = view(cells).frame
    columns = {axis: source[axis] for axis in cells.axes}
    columns |= {ENDS[axis]: source[axis] + view(cells).widths(axis) for axis in view(cells).time_axes}
    exposure, at_risk = source["exposure"].to_numpy(), exposure_at_risk(source)
    is_binomial, period = "initial_exposure" in source, rate_periods(cells)
    trials = at_risk / period if is_binomial else np.full(len(cells), np.inf)
    expected = rate * at_risk
    staying = 1 - chance(expected, trials)
    columns |= dict(zip(BY_LIVES, (exposure, source["events"], expected, expected * staying, trials), strict=True))
    if "exposure_amount" in source and "events_amount" in source:
        amount = source["exposure_amount"].to_numpy()
        at_risk = amount * at_risk / np.where(exposure > 0, exposure, np.inf)
        at_risk = np.asarray(source.get("initial_exposure_amount", at_risk)) if is_binomial else amount
        size = source["exposure_amount_squared"].to_numpy() / np.where(amount > 0, amount, np.inf)
        expected, trials = rate * at_risk, at_risk / period if is_binomial else trials
        expected = np.asarray(source.get("expected_events_amount", expected)) if is_stated else expected
        sums = amount, source["events_amount"], expected, expected * size * staying, trials
        columns |= dict(zip(BY_AMOUNTS, sums, strict=True))
    return pd.DataFrame(columns)
