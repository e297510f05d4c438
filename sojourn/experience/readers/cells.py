"""Experience that comes already grouped, with a row for each cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arguments import flag
from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, listing
from sojourn._common.time_scales import FIXED_SCALES, STAY_AXES, TIME_AXES
from sojourn._common.warning import warn
from sojourn._files.batch import Batch
from sojourn._files.codes import ABSENT, code_key
from sojourn._files.names import name_key
from sojourn._files.sources import whole
from sojourn.errors import DataError
from sojourn.experience.account import Account, RecordCounts
from sojourn.experience.axes import ATTAINED
from sojourn.experience.cell_frames import ENDS, MEASURES, edges, time_axes
from sojourn.experience.cells import Cells
from sojourn.experience.duplicates import RATIO_COLUMNS, Duplicates
from sojourn.experience.initial_exposure import rate_periods, with_central_exposure
from sojourn.experience.readers.audit import OLDEST, Audit
from sojourn.experience.readers.cell_amounts import (
    BY_STATE,
    BY_TRANSITION,
    AmountOptions,
    read_sums,
    with_both_exposures,
    with_central_squares,
)
from sojourn.experience.readers.cell_labels import (
    band_of_label,
    factor_as_written,
    pooled_columns,
    stated_convention,
    with_every_exit,
)
from sojourn.experience.readers.census import CensusOptions
from sojourn.experience.readers.options import PER_YEAR, as_list, column_name, named_columns, one_of
from sojourn.experience.readers.outcomes import state_codes, state_label
from sojourn.experience.readers.wide_cells import long_form

REPEATED_CELL = "the cell repeats an earlier row's, so they are summed"
POOLED_COLUMNS = "The rows are pooled over these columns of the source, which were not read as factors: "
_SAME_EXPOSURE = "the cell and its exposure repeat an earlier row's"
_COMMON = 0.3  # of the rows and of the exposure; small cells often have equal exposures by chance


@dataclass(kw_only=True)
class CellReader(CensusOptions, AmountOptions):
    """The reader behind `read_cells`."""

    _COLUMNS: ClassVar = (*TIME_AXES, "state", "to")

    events: Any = None
    rate: Any = None
    initial_exposure: Any = None
    age: str | None = None
    issue_age: str | None = None
    duration: str | None = None
    year: str | None = None
    onset_age: str | None = None
    time_in_state: str | None = None
    factors: Any = ()
    state: str | None = None
    to: str | None = None
    age_basis: str | None = None
    attained: str | None = None
    exact_issue_ages: bool | None = None
    first_duration: int = 0
    duration_unit: str = "years"
    widths: Mapping[str, float] = field(default_factory=dict)
    across: str | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._exclude("events", "rate")
        if self.events is None and self.rate is None:
            raise DataError(
                "give events=, or rate= for events that are a rate times the exposure",
                advice={"events": ..., "rate": ...},
            )
        if self.exposure is None and self.initial_exposure is None:
            raise DataError(
                "give exposure= for the time at risk, or initial_exposure=, or the counts opening= and closing=",
                advice={"exposure": ..., "initial_exposure": ..., "opening": ..., "closing": ...},
            )
        self._check_amounts(has_central=self.exposure is not None, has_initial=self.initial_exposure is not None)
        self.factors = [column_name(name, "factors") for name in as_list(self.factors)]
        if self.age_basis is not None:
            self.age_basis = one_of(self.age_basis, "age_basis", AGE_LEAD)
        if self.attained is not None:
            self.attained = one_of(self.attained, "attained", ATTAINED)
        if self.exact_issue_ages is not None:
            flag(self.exact_issue_ages, "exact_issue_ages")
        self.duration_unit = one_of(self.duration_unit, "duration_unit", PER_YEAR)
        self.first_duration = int(one_of(self.first_duration, "first_duration", ("0", "1")))
        widths = self.widths.items() if isinstance(self.widths, Mapping) else [(None, None)]
        if not all(axis in TIME_AXES and isinstance(width, int | float) and 0 < width < 1e4 for axis, width in widths):
            raise DataError(
                f'widths must give the width of the cells on an axis, as {{"age": 5}}, not {self.widths!r}',
                argument="widths",
            )
        if self.across is not None:
            self.across = one_of(self.across, "across", TIME_AXES)
            self._exclude("across", self.across, "state", "to")

    @property
    def _counts(self) -> dict[Transition, str]:
        """The column of events, or of rates, for each transition."""
        return self._by_transition("events" if self.rate is None else "rate")

    def _by_transition(self, option: str) -> dict[Transition, str]:
        value = getattr(self, option)
        if not isinstance(value, Mapping | list | tuple):
            self._exclude("name", "to")
            return {("alive", state_label(self.name)) if self.name else ALIVE_TO_DEAD: column_name(value, option)}
        self._exclude(option, "to", "state", "name")
        ends = {label: str(label).split(">", 1) for label in named_columns(value, option)}
        return {
            (
                state_label(ends[label][0].strip() if ends[label][1:] else "alive"),
                state_label(ends[label][-1].strip()),
            ): name
            for label, name in named_columns(value, option).items()
        }

    def _at_risk(self, option: str, state: State) -> str | None:
        """The column of central or initial exposure in a state."""
        value = getattr(self, option)
        if not isinstance(value, Mapping):
            if value is not None and len({source for source, _ in self._counts}) > 1:
                raise DataError(
                    f'{option} must give each state its own column, as {{"{state}": "years"}}', argument=option
                )
            return None if value is None else column_name(value, option)
        by_state = {code_key(label): name for label, name in named_columns(value, option).items()}
        if code_key(state) not in by_state:
            raise DataError(
                f"{option} has no column for the state {state!r}, only for {listing(value)}", argument=option
            )
        return by_state[code_key(state)]

    def _further(self, transition: Transition) -> dict[str, str]:
        """The columns of a transition's amounts and expected events. A list follows the order of the events."""
        columns = {option: name for option in BY_STATE if (name := self._at_risk(option, transition[0]))}
        for option in (option for option in BY_TRANSITION if getattr(self, option) is not None):
            named, place = self._by_transition(option), list(self._counts).index(transition)
            is_keyed = isinstance(getattr(self, option), Mapping)
            if len(named) != len(self._counts) or (is_keyed and transition not in named):
                cause = f"{option} must give one column for each of {listing(map(arrow, self._counts))}"
                raise DataError(cause, argument=option)
            columns[BY_TRANSITION[option]] = named[transition] if is_keyed else list(named.values())[place]
        return columns

    @property
    def _measured(self) -> list[str]:
        options = ("exposure", "initial_exposure", "closing")
        exposures = (self._at_risk(option, state) for option in options for state, _ in self._counts)
        further = (name for transition in self._counts for name in self._further(transition).values())
        return list(dict.fromkeys([*self._counts.values(), *filter(None, exposures), *further]))

    def load(self, source: Any) -> Batch:
        if self.across is None:
            return whole(source, [*self.columns, *self.factors, *self._measured], self.style)
        batch = long_form(source, [*self.columns, *self.factors], self._measured, self.across, self.style)
        setattr(self, self.across, self.across)
        return batch

    @np.errstate(all="ignore")  # rejected rows hold NaN and infinities
    def read_whole(self, batch: Batch) -> Cells:
        if self.to is None and list(self._counts) == [ALIVE_TO_DEAD] and batch.has("to") and batch.has("state"):
            self.state, self.to = self.state or "state", "to"  # as Cells.to_frame writes them
        audit = Audit(batch)
        place: dict[str, Any] = {}
        for axis in (axis for axis in TIME_AXES if getattr(self, axis)):
            place |= self._edges(audit, axis, getattr(self, axis))
        place |= {name: factor_as_written(batch, name) for name in self.factors}
        axes = [name for name in place if name not in ENDS.values()]
        parts = [
            pd.DataFrame(place | self._ends(audit, transition) | self._measures(audit, transition, column))
            for transition, column in self._counts.items()
        ]
        if self.exposure is None:
            parts = self._with_central_exposure(audit, parts, axes, list(place))
        parts = [with_both_exposures(part) for part in parts]
        audit.reject((parts[0]["to"].isna() & (parts[0]["events"] > 0)).to_numpy(), "the events have no cause", self.to)
        exposed = [(part["exposure"] > 0).to_numpy() & ~audit.bad for part in parts]
        used = np.any(exposed, axis=0)
        repeated = parts[0][used].duplicated([*place, "state", "to"]).to_numpy()
        audit.note(np.flatnonzero(used)[repeated], REPEATED_CELL)
        read = [*self.columns, *self.factors, *self._measured]
        pooled = pooled_columns(batch, read, parts[0].loc[used, [*place, "state", "to"]]) if repeated.any() else []
        on_pooling = [f"{POOLED_COLUMNS}{listing(pooled, 20)}."] * bool(pooled)
        same_exposure = parts[0][used].duplicated([*place, "state", "to", "exposure"]).to_numpy()
        years = parts[0]["exposure"].to_numpy()[used]
        audit.note(
            np.flatnonzero(used)[same_exposure & (years @ same_exposure > _COMMON * years.sum())], _SAME_EXPOSURE
        )
        account = self._account(audit, parts, used)
        warnings = self.finish(account, batch.file)
        frame = pd.concat([part[~audit.bad] for part in parts], ignore_index=True)
        spaced = list(self._unstated_bands(frame))
        for warning in spaced:
            warn(warning)
        cells = Cells(
            with_every_exit(frame, list(place)) if self.to else frame,
            axes,
            age_basis=stated_convention(batch, "age_basis", AGE_LEAD, self.age_basis) or "last",
            attained=stated_convention(batch, "attained", ATTAINED, self.attained),
            exact_issue_ages=stated_convention(batch, "exact_issue_ages", ("true", "false"), self.exact_issue_ages)
            == "true",
            conventions=(*self._conventions(frame), *on_pooling, *warnings, *spaced),
            account=account,
        )
        return cells._with(_duplicates=Duplicates.stated(frame)) if RATIO_COLUMNS[0] in frame else cells

    def _with_central_exposure(
        self, audit: Audit, parts: list[pd.DataFrame], axes: list[str], place: list[str]
    ) -> list[pd.DataFrame]:
        """The rows of each transition, where only initial exposure is given."""
        given = pd.concat(parts, ignore_index=True)
        same_lives = [np.tile(np.arange(len(audit.batch)), len(parts)), given["state"]]
        if self.to:
            same_lives = [given[name] for name in (*place, "state", "initial_exposure")]
            same_lives.append(given.groupby([*same_lives, given["to"]], dropna=False, observed=True).cumcount())
        frame, size = with_central_exposure(given, axes, same_lives), len(audit.batch)
        frame = with_central_squares(frame, given) if "initial_exposure_amount" in given else frame
        parts = [frame.iloc[size * number :][:size] for number in range(len(parts))]
        for part, ((state, _), column) in zip(parts, self._counts.items(), strict=True):
            name, events = self._at_risk("initial_exposure", state), part["events"].to_numpy()
            too_many = (events > 0) & (part["exposure"].to_numpy() <= 0)
            audit.reject(too_many, f"the events are far more than {name}", name, column)
            trials = part["initial_exposure"].to_numpy() / rate_periods(part, axes)
            audit.note(events > trials * (1 + SAME_TIME), f"the events are more than {name}")
        return parts

    def _account(self, audit: Audit, parts: list[pd.DataFrame], used: Bools) -> Account:
        counts = np.stack([part["events"].to_numpy() for part in parts])
        events = np.where(np.isfinite(counts) & (counts > 0), counts, 0).sum(axis=0)
        totals = [float(events[rows].sum()) for rows in (used, ~used & ~audit.bad, audit.bad)]
        by_fate = RecordCounts(*(int(total) if total.is_integer() else total for total in totals))
        return audit.account(int(np.count_nonzero(used)), by_fate, drop=self.invalid == "drop")

    def _edges(self, audit: Audit, axis: str, name: str) -> dict[str, Floats]:
        """The lower edge of each cell in years, and its upper edge unless every cell is a year wide."""
        batch, width = audit.batch, self.widths.get(axis)
        lower = batch.numbers(name).copy()
        upper = lower + (width or 1)
        if np.isinf(lower).any():
            codes = batch.codes(name)
            bands = np.array([band_of_label(key) for key in codes.keys])[codes.index]
            lower, upper = np.where(np.isinf(lower), bands.T, [lower, upper])
        audit.reject(np.isnan(lower), f"{name} is missing", name)
        audit.reject(np.abs(lower) > 1e9, f"{name} is not a number, or a band such as 60-64 or 90+", name)
        if batch.has(ENDS[axis]) and name_key(name) == name_key(axis):
            upper = batch.numbers(ENDS[axis])
            upper = np.where(np.isnan(upper), np.inf, upper)
        elif width is None:
            hint = (
                f'a label is the start of its cell; for cells that are not a year wide, give widths={{"{axis}": ...}}'
            )
            audit.reject(
                lower != np.floor(lower), f"{name} is not a whole number", name, hint=hint, advice={"widths": ...}
            )
        if is_since := axis in ("duration", "time_in_state"):
            per_year = (PER_YEAR if axis == "duration" else PER_YEAR | {"weeks": 52})[self.duration_unit]
            lower, upper = ((edge - self.first_duration) / per_year for edge in (lower, upper))
        audit.reject(lower < 0, f"{name} is " + ("below 1" if is_since and self.first_duration else "negative"), name)
        audit.reject(upper <= lower, f"the band of {name} is empty", name)
        if axis.endswith("age"):
            audit.reject(lower > OLDEST + 5, f"{name} is an impossible age", name)
        is_yearly = axis not in STAY_AXES and (upper - lower == 1)[~audit.bad].all()
        return {axis: lower} if is_yearly else {axis: lower, ENDS[axis]: upper}

    def _ends(self, audit: Audit, transition: Transition) -> dict[str, Any]:
        ends: dict[str, Any] = {}
        for end, name, label in zip(("state", "to"), (self.state, self.to), transition, strict=True):
            ends[end] = np.full(len(audit.batch), label, dtype=object)
            if name:
                codes = state_codes(audit, name, ABSENT if end == "to" else frozenset())
                pairs = zip(codes.keys, codes.labels, strict=True)
                labels = [None if key in ABSENT else state_label(label) for key, label in pairs]
                ends[end] = np.array(labels, dtype=object).take(codes.index)
        return ends

    def _measures(self, audit: Audit, transition: Transition, column: str) -> dict[str, Floats]:
        """Events and exposure. A blank stands for none only where the other shows that the cell is empty."""
        kinds, further = ("exposure", "initial_exposure"), self._further(transition)
        names = {option: name for option in kinds if (name := self._at_risk(option, transition[0]))}
        found = {option: audit.numbers(name, blank=True) for option, name in names.items()}
        if closing := self._at_risk("closing", transition[0]):
            found["exposure"] = self._census_exposure(audit, found["exposure"], closing)
        name, at_risk = next(iter(names.values())), next(iter(found.values()))
        given = audit.numbers(column, blank=True)
        audit.reject(np.isnan(given) & (at_risk > 0), f"{column} is missing", column, name, hint="write 0 for none")
        for option, values in found.items():
            audit.reject(np.isnan(values) & ((given > 0) | (at_risk > 0)), f"{names[option]} is missing", names[option])
        found = {option: np.where(np.isnan(values), 0, values) for option, values in found.items()}
        events = np.where(np.isnan(given), 0, given) * (1 if self.rate is None else next(iter(found.values())))
        audit.reject((events > 0) & (at_risk == 0), "there are events but no exposure", name, column)
        if name_key(column) == "events" and len(self._counts) == 1:  # the further sums that Cells.to_frame writes
            written = (*(() if further else MEASURES[2:]), *RATIO_COLUMNS)
            found |= {each: audit.numbers(each) for each in written if each not in found and audit.batch.has(each)}
        return {"events": events, **found, **read_sums(audit, further, events, at_risk)}

    def _warnings(self, account: Account) -> Iterator[str]:
        yield from super()._warnings(account)
        if count := self._is_common(account, _SAME_EXPOSURE, _COMMON):
            yield (
                f"{count:,} rows repeat the cell and the exposure of another, and their exposure is added to it. "
                "If a cell has a row for each cause, give to=; if they are different lives, give factors=."
            )

    def _unstated_bands(self, frame: pd.DataFrame) -> Iterator[str]:
        """Ages that go up in fives are probably the starts of bands, whose middles lie two years later."""
        for axis in ("age", *FIXED_SCALES):
            if getattr(self, axis) and axis not in self.widths and np.allclose(np.subtract(*edges(frame, axis)), -1):
                steps = np.diff(np.unique(frame[axis]))
                if len(steps) >= 3 and np.median(steps) == steps[-1] >= 5:
                    yield (
                        f"{getattr(self, axis)} goes up in steps of {steps[-1]:g}, but each cell is taken as one year "
                        f'wide. Give widths={{"{axis}": {steps[-1]:g}}} for bands, or {{"{axis}": 1}} for single ages.'
                    )

    def _conventions(self, frame: pd.DataFrame) -> Iterator[str]:
        yield from self._amount_conventions()
        yield from self._census_conventions()
        if self.rate is not None:
            yield "Events are the rate times the exposure."
        if self.exposure is None:
            yield "Central exposure is the initial exposure less half the events."
            if (rate_periods(frame, time_axes(frame, frame.columns)) < 1 - SAME_TIME).any():
                yield "Initial exposure is in years: in a shorter cell each life, and each event, counts for its width."
            if len(frame[["state", "to"]].drop_duplicates()) > frame["state"].nunique():
                yield "Where causes share an initial exposure, that of each is less half the exits by the others."
        if self.first_duration:
            yield f"The source counts durations from 1; here they are completed {self.duration_unit}, from 0."
        elif any(
            getattr(self, axis) and round(frame[axis].min() * PER_YEAR[self.duration_unit], 1) == 1
            for axis in ("duration", "time_in_state")
        ):
            yield "Durations are read as completed periods, and none is 0; if they count from 1, give first_duration=1."
        yield from self.style.notes
