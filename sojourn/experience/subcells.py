"""Where in exact time the exposure of each cell lies.

A cell's rate is the mean of the force over its exposure. Each cell becomes a few weighted points, by the midpoint rule.
A cell that is at most a year wide is read at its middle, which is within 0.1% for mortality and keeps a fit equal to
the usual Poisson regression. A wider band is read year by year, and a cell is cut where the rate jumps inside it.

Claims end so fast that neither their rate nor their exposure is level within a cell. Time in state is therefore cut
ever more finely towards 0, and the exposure within a cell falls at the crude rate at which lives leave it.
"""

from dataclasses import dataclass, replace

import numpy as np

from sojourn._common.ages import mean_starting_age
from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn._common.knots import Knots, cut_at, merged_knots
from sojourn._common.time_scales import STAY_AXES, Clock
from sojourn.experience import initial_exposure
from sojourn.experience.cell_frames import edges
from sojourn.experience.cells import Cells
from sojourn.experience.cells_view import CellsView
from sojourn.experience.stay_cells import AS_POLICY, AS_STAY, as_policy_cells, is_by_stay

_MOST_PARTS = 120  # of one band: more would cost memory, and only bands in a unit other than years are wider
_PROFILE_ROUNDS = 12
_TOWARDS_ONSET = {"time_in_state": 2 ** np.arange(-16, 1, 0.5)}


@dataclass(frozen=True, eq=False)
class Subcells:
    """Points in order of the `row` of the cells that they stand for. The `share`s of each row add up to 1."""

    row: Ints
    share: Floats
    clock: Clock

    def __getitem__(self, points: object) -> "Subcells":
        return Subcells(self.row[points], self.share[points], self.clock[points])  # type: ignore[call-overload]

    def means(self, values: Floats, rows: int) -> Floats:
        """The mean for each row of values at the points."""
        return np.bincount(self.row, self.share * values, rows).astype(np.float64)


def known_scales(cells: Cells) -> frozenset[str]:
    """The running time scales that the cells give. Any two of age, issue age and duration give the third."""
    if is_by_stay(cells):
        return frozenset(AS_STAY.get(scale, scale) for scale in known_scales(as_policy_cells(cells)))
    axes = set(CellsView(cells).time_axes)
    both = {"age", "duration"} if len(axes - {"year", *STAY_AXES}) > 1 else set()
    return frozenset(axes - {"issue_age", "onset_age"} | both)


def rate_periods(cells: Cells) -> Floats:
    """The years over which each row's probability q runs: one, or the width of a shorter cell."""
    return initial_exposure.rate_periods(CellsView(cells).frame, cells.axes)


def subcells(cells: Cells, knots: Knots | None = None, *, whole_periods: bool = False) -> Subcells:
    """Each cell as weighted points at exact times, for a rate with these knots.

    An open band is read in its first year, which is right only if the rate is level over it. With `whole_periods`
    each point is the middle of one of the `rate_periods`, and no knot cuts a period.
    """
    knots = knots or {}
    if "time_in_state" not in known_scales(cells):
        return _cut(as_policy_cells(cells) if is_by_stay(cells) else cells, knots, whole_periods)
    knots = merged_knots([knots, _TOWARDS_ONSET])
    if not is_by_stay(cells):
        return _cut(cells, knots, whole_periods, "time_in_state")
    knots = {AS_POLICY.get(scale, scale): at for scale, at in knots.items() if scale not in AS_STAY}
    points = _cut(as_policy_cells(cells), knots, whole_periods, "duration")
    return replace(points, clock=replace(points.clock, duration=None, time_in_state=points.clock.duration))


def _cut(cells: Cells, knots: Knots, whole_periods: bool, since_onset: str | None = None) -> Subcells:
    """The points of cells that are not by stay. `since_onset` is the axis that stands for time in state, if any."""
    row, share, middle, width = _single_years(cells)
    points = Subcells(
        row, share, replace(_exact_clock(cells, middle, width), time_in_state=middle.get("time_in_state"))
    )
    source = np.arange(len(row))
    # A table by age next birthday changes row a hair past each whole age, which must not cut a sliver off a class.
    knots = {scale: at.round(5) if scale == "issue_age" else at for scale, at in knots.items()}
    for axis, moved, cut_scales in _directions(cells, whole_periods):
        span = width[axis][source]
        breaks = [(at, points.clock.read(scale) - span / 2) for scale, at in knots.items() if scale in cut_scales]
        piece, offset, length = cut_at(span, breaks)
        if len(piece) > len(span):
            points, source, step = points[piece], source[piece], offset + (length - span[piece]) / 2
            clock = replace(points.clock, **{scale: points.clock.read(scale) + step for scale in moved})
            part = length / span[piece]
            if axis == since_onset:
                part = part * np.exp(-np.minimum(_exit_rates(cells, axis)[points.row] * (step + span[piece] / 2), 50))
                part /= np.bincount(piece, part)[piece]
            points = Subcells(points.row, points.share * part, clock)
    return points


def _exit_rates(cells: Cells, axis: str) -> Floats:
    """For each row, the crude rate of leaving its state by any cause in its band of an axis."""
    frame = CellsView(cells).frame
    sums = frame.groupby(["state", axis, "to"], dropna=False)[["events", "exposure"]].sum()
    rates = (sums["events"] / sums["exposure"].where(sums["exposure"] > 0)).groupby(["state", axis]).sum()
    return np.asarray(frame[["state", axis]].join(rates.rename("rate"), on=["state", axis])["rate"], dtype=np.float64)


def _directions(cells: Cells, whole_periods: bool) -> list[tuple[str, set[str], set[str]]]:
    """For each axis along which lives are spread within a cell: the scales that move, and those whose knots cut it."""
    known, meaning = known_scales(cells), cells.age_meaning
    age_axis = "age" if "age" in cells.axes else "issue_age"
    by_policy_year = meaning != "attained" and {"age", "duration"} <= known
    classes = [(age_axis, {"age"}, {"age", "issue_age"})] if by_policy_year and meaning == "issue" else []
    if whole_periods:
        return classes
    if by_policy_year:
        times = [("duration", {"age", "duration"}, {"duration"} if classes else {"age", "duration"})]
    else:
        times = [(scale, {scale}, {scale}) for scale in ("age", "duration") if scale in cells.axes]
    return times + classes + [(scale, {scale}, {scale}) for scale in ("year", "time_in_state") if scale in known]


def _exact_clock(cells: Cells, middle: dict[str, Floats], width: dict[str, Floats]) -> Clock:
    """The exact times at the middle of cells that are at most a year wide. A derived duration is given a width."""
    meaning, basis = cells.age_meaning, cells.age_basis
    age, duration, issue = (middle.get(axis) for axis in ("age", "duration", "issue_age"))
    start = mean_starting_age(0.0, basis, meaning)
    if meaning == "attained":
        assert age is not None
        if duration is None and issue is not None:
            duration = np.maximum(age - issue, 0.25)  # the band of issue ages starts where that of age does
        return Clock(age + start, duration, middle.get("year"))
    if age is not None and issue is not None and _age_gives_duration(cells):
        duration, width["duration"] = age - issue + 0.5, np.ones(len(age))
    if age is not None:
        age = age + start - 0.5 + (0.5 if duration is None else duration % 1)
    elif issue is not None and duration is not None:
        age = issue + start - 0.5 + duration
    return Clock(age, duration, middle.get("year"))


def _age_gives_duration(cells: Cells) -> bool:
    """Whether age less issue age tells the policy year better than the axis of duration does."""
    if "duration" not in cells.axes:
        return True
    widest = {axis: CellsView(cells).widths(axis).max(initial=0) for axis in ("age", "issue_age", "duration")}
    return bool(widest["duration"] > max(widest["age"], widest["issue_age"]) + SAME_TIME)


def _single_years(cells: Cells) -> tuple[Ints, Floats, dict[str, Floats], dict[str, Floats]]:
    """Each row in equal parts of at most a year on every time axis: their rows, shares, middle labels and widths."""
    frame = CellsView(cells).frame
    row: Ints = np.arange(len(frame))
    share, middle, width = np.ones(len(frame)), dict[str, Floats](), dict[str, Floats]()
    for axis in CellsView(cells).time_axes:
        lower, upper = edges(frame, axis)
        span = np.where(np.isinf(upper), 1.0, upper - lower)
        parts = np.clip(np.ceil(span - SAME_TIME), 1, _MOST_PARTS).astype(np.intp)
        earlier, rank = repeat_ranks(parts[row])
        row, share = row[earlier], share[earlier]
        middle, width = ({name: values[earlier] for name, values in each.items()} for each in (middle, width))
        width[axis] = (span / parts)[row]
        middle[axis] = lower[row] + (rank + 0.5) * width[axis]
        if parts.max(initial=1) > 1:
            share = share * _exposure_shares(cells, axis, parts)[(np.cumsum(parts) - parts)[row] + rank]
    return row, share, middle, width


def _exposure_shares(cells: Cells, axis: str, parts: Ints) -> Floats:
    """The share of each row's exposure in each of its parts along one axis, the rows following one another.

    Exposure falls steeply across the oldest bands, so an even spread would overstate their rates. The profile comes
    from the row's neighbours along the axis or, if some of those are empty, from the total of each band.
    """
    frame = CellsView(cells).frame
    lower, upper = edges(frame, axis)
    closed = np.isfinite(upper)
    starts, first, band = np.unique(lower[closed], return_index=True, return_inverse=True)
    others = [name for name in (*cells.axes, "state", "to") if name != axis]
    line = frame[closed].groupby(others, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    exposure = np.zeros((line.max() + 1, len(starts)))
    exposure[line, band] = frame["exposure"].to_numpy()[closed]
    exposure[(exposure <= 0).any(axis=1)] = np.maximum(exposure.sum(axis=0), 1e-6 * exposure.max() + 1e-300)
    counts = parts[closed][first]
    profiles = _profiles(exposure, starts, upper[closed][first], counts)
    shares = np.ones(parts.sum())
    each, rank = repeat_ranks(parts[closed])
    shares[np.repeat(closed, parts)] = profiles[line[each], (np.cumsum(counts) - counts)[band[each]] + rank]
    return shares


def _profiles(exposure: Floats, lower: Floats, upper: Floats, parts: Ints) -> Floats:
    """For each line of bands, the share of a band's exposure in each of its parts.

    This is mean-preserving interpolation: a monotone cubic (PCHIP) through the log density at the middle of each band,
    whose heights are corrected in turn until every band has its own exposure. PCHIP does not overshoot at a cliff.
    """
    from scipy.interpolate import PchipInterpolator

    band, rank = repeat_ranks(parts)
    if len(parts) < 2:
        return np.broadcast_to(1.0 / parts[band], (len(exposure), len(band)))
    centres, points = (lower + upper) / 2, lower[band] + (rank + 0.5) * ((upper - lower) / parts)[band]
    wanted = np.log(exposure / (upper - lower))
    heights, inner = wanted, points.clip(centres[0], centres[-1])
    for _ in range(_PROFILE_ROUNDS):
        curve = PchipInterpolator(centres, heights, axis=1)
        density = np.exp(curve(inner) + curve(inner, 1) * (points - inner))  # straight beyond the outer middles
        totals = np.add.reduceat(density, np.cumsum(parts) - parts, axis=1)
        heights = heights + wanted - np.log(totals / parts)
    return np.asarray(density / totals[:, band])
