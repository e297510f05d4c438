"""The options that say how to read a file of experience, which several commands share."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sojourn.cli.console import say
from sojourn.errors import DataError, SojournError

if TYPE_CHECKING:
    from sojourn.study.shapes import Need


def _option(kind: Any, metavar: str, help: str, *flags: str) -> Any:
    return Annotated[kind | None, typer.Option(*flags, metavar=metavar, help=help, show_default=False)]


def _column(help: str, *flags: str) -> Any:
    return _option(str, "COL", help, *flags)


FILE_OPTIONS = {
    "sheet": _option(str, "NAME", "The sheet of a workbook."),
    "encoding": _option(str, "NAME", "The encoding, where the file does not show it."),
    "delimiter": _option(str, "CHAR", "The delimiter, where the file does not show it."),
    "decimal": _option(str, "CHAR", "The decimal mark, where 1,234 is ambiguous."),
    "day_first": _option(bool, "", "How to read 03/04/2020.", "--day-first/--month-first"),
    "latest_year": _option(int, "YEAR", "The latest year that two digits can mean."),
    "date_origin": _option(str, "ORIGIN", "Day 0 of dates held as numbers: excel, sas, stata, r or a date."),
    "day_of_month": _option(int, "DAY", "The day for dates like 2020-03; 31 is the last."),
}
_READER_OPTIONS = {
    "entry": _column("When observation starts: a time, or a date beside --issue."),
    "exit": _column("When it stops."),
    "event": _column("Spells: whether the exit is an event."),
    "length": _column("Spells: the time from entry to exit, in place of --exit."),
    "event_time": _column("Spells: replaces --exit or --length where there is an event."),
    "last_seen": _column("Spells: the event lies between this time and the exit."),
    "planned_exit": _column("Spells: when observation would have ended, for expected information."),
    "state_column": _column("Stays: the state occupied."),
    "to_column": _column("Stays: the state entered."),
    "censored": _option(list[str], "VALUE", "Stays: the code for no move."),
    "unit": _option(str, "UNIT", "Spells: years (default), quarters, months, weeks or days."),
    "scale": _option(str, "SCALE", "Spells: whether times are age (default), duration, year or time_in_state."),
    "issue": _column("Policies: the date of issue."),
    "status": _column("Policies: the cause of exit."),
    "active": _option(list[str], "VALUE", "Policies: the status of those in force; repeat for several."),
    "birth": _column("Policies: the date of birth."),
    "issue_age": _column("The age at issue."),
    "start": _option(str, "DATE", "Policies: the first day of the window."),
    "end": _option(str, "DATE", "Policies: the last day of the window."),
    "at_start_of_day": _option(list[str], "VALUE", "Policies: a cause that takes effect at the start of its day."),
    "snapshot": _column('Policies: the date of each extract, or "file" for the date in its name.'),
    "vanished": _option(str, "VALUE", "Policies: the cause of exit of those missing from the next snapshot."),
    "exits": _option(Path, "FILE", "Policies: a separate file of exits, matched by --policy."),
    "merge_policies": _option(bool, "", "Policies: merge those of one --id that overlap.", "--merge-policies"),
    "same_day": _option(str, "RULE", "Whether to separate or reject moves at one time."),
    "onset": _column("Claims: the date or time at which the stay began."),
    "onset_age": _column("The age at onset, beside times in state."),
    "waiting": _option(str, "[STATE=]N|COL", "Claims: the waiting period, before which none is seen."),
    "waiting_unit": _option(str, "UNIT", "The unit of --waiting; by default that of the times, or years."),
    "events": _column("Cells: the number of events."),
    "event_name": _option(str, "NAME", "Cells: what the events are, such as lapse."),
    "exposure": _column("Cells: the central exposure in years."),
    "rate": _column("Cells: the crude rate, in place of --events."),
    "initial_exposure": _column("Cells: in place of --exposure."),
    "opening": _column("Cells: the head count at the start, in place of --exposure."),
    "closing": _column("Cells: the head count at the end."),
    "years_between": _option(float, "YEARS", "Cells: the time between those counts, if not a year."),
    "events_amount": _column("Cells: the amount of the claims."),
    "exposure_amount": _column("Cells: the exposure by amounts."),
    "initial_exposure_amount": _column("Cells: the initial exposure by amounts."),
    "events_amount_squared": _column("Cells: the sum of the squares of the claims."),
    "exposure_amount_squared": _column("Cells: the exposure by squared amounts."),
    "expected": _column("Cells: the events that a standard expects."),
    "expected_amount": _column("Cells: the claims that it expects."),
    "expected_amount_squared": _column("Cells: the same, with each amount squared."),
    "age": _column("Cells: the age."),
    "duration": _column("Cells: the completed years since issue."),
    "year": _column("Cells: the calendar year."),
    "time_in_state": _column("Cells: the completed periods since onset."),
    "duration_unit": _option(str, "UNIT", "Cells: years (default), quarters, months, weeks or days."),
    "first_duration": _option(int, "0|1", "Cells: the label of the first policy year."),
    "widths": _option(list[str], "AXIS=N", "Cells: the width of bands labelled by their start, as age=5."),
    "exact_issue_ages": _option(bool, "", "Cells: lives were issued at whole ages exactly.", "--exact-issue-ages"),
    "factor_columns": _option(list[str], "COL", "Cells: a column to keep as an axis; repeat for several."),
    "id": _column("The life, who may have several rows."),
    "policy": _column("The policy."),
    "amount": _column("The sum at risk."),
    "weight": _column("The number of like records that a row stands for."),
    **FILE_OPTIONS,
}
SOURCE_OPTIONS = {
    **_READER_OPTIONS,
    "age_basis": _option(str, "BASIS", "Ages at the last (default), nearest or next birthday."),
    "attained": _option(str, "WHEN", "Whether age moves on at each birthday or policy anniversary."),
    "where": _option(list[str], "COL=VALUE", "Keep only these records; repeat for several."),
    "drop_invalid": _option(bool, "", "Leave invalid rows out, and write them with reasons.", "--drop-invalid"),
    "rejected": _option(Path, "FILE", "Where those rows go; by default NAME-rejected.csv."),
    "scheduler": _option(str, "ADDRESS", "Work on the Dask cluster with this scheduler."),
}
_RENAMED = {"event_name": "name", "state_column": "state", "to_column": "to", "factor_columns": "factors"}


def with_options(options: Mapping[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add these options to a command, which gets those that were given as its `**` argument."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in options.items()
        ]

        @wraps(command)
        def extended(**arguments: Any) -> None:
            given = {name: value for name, value in arguments.items() if name not in options or value not in (None, [])}
            with _advice_as_flags(set(arguments)):
                command(**given)

        vars(extended)["__signature__"] = inspect.Signature([*own, *added])
        extended.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return extended

    return decorate


@contextmanager
def _advice_as_flags(names: set[str]) -> Iterator[None]:
    """Reword "give decimal=..." in an error as the flag that does it."""
    try:
        yield
    except SojournError as error:
        from sojourn.study.advice import as_flags

        raise SojournError(as_flags(error, names)) from error


class Source:
    """A file of experience and the flags that describe it."""

    def __init__(self, file: Path, flags: Mapping[str, Any]) -> None:
        from sojourn._files.sources import source_files
        from sojourn.study.shapes import reader_options, shape_of

        self._file, self._flags = file, flags
        self.inputs = source_files([file, flags["exits"]] if "exits" in flags else file)
        self.options = {_RENAMED.get(name, name): flags[name] for name in _READER_OPTIONS if name in flags}
        if "widths" in self.options:
            widths = pairs(self.options["widths"], "--widths", "AXIS=WIDTH")
            self.options["widths"] = {axis: numbers(width, "--widths")[0] for axis, width in widths}
        if "waiting" in self.options:
            self.options["waiting"] = _waiting(self.options["waiting"])
        if self.options.keys() <= FILE_OPTIONS.keys():
            self.options |= _options_of_cells(file, self.options)
        self.shape = shape_of(self.options)
        allowed = reader_options(self.shape)
        if odd := [name for name in _READER_OPTIONS if name in flags and _RENAMED.get(name, name) not in allowed]:
            raise DataError(
                f"--{odd[0].replace('_', '-')} does not go with the other flags, which are for {self.shape}"
            )
        self._where = where_levels(flags.get("where", []))
        self._tabulation = {name: flags[name] for name in ("age_basis", "attained") if name in flags}
        if self.shape == "cells":
            factors = list(dict.fromkeys([*self.options.get("factors", ()), *self._where]))
            self.options |= self._tabulation | {"factors": factors}
        self.rejected: Path | None = None
        if flags.get("drop_invalid"):
            self.options["invalid"] = "drop"
            self.rejected = flags.get("rejected", rejected_file(file))

    @contextmanager
    def opened(self, *outputs: Path | None, need: "Need") -> Iterator[Any]:
        """The experience, once it is clear that no output is an input. Its account follows the block."""
        from sojourn._files.storage import check_outputs
        from sojourn.study.shapes import read_experience

        check_outputs([*outputs, self.rejected], self.inputs)
        data = read_experience(self._file, self.shape, self.options, scheduler=self._flags.get("scheduler"), need=need)
        data = data.where(**self._where) if self._where else data
        yield data
        account = data.account
        if account is not None:
            used, outside, rejected = account.records
            say(f"{account.records.read:,} read: {used:,} used, {outside:,} outside the window, {rejected:,} rejected")
            for remark in account._remarks():
                say(f"  {remark}")
            if self.rejected and (rejected or "rejected" in self._flags):
                account.write_rejected(self.rejected)
                say(f"The rejected rows are in {self.rejected}")

    def standard(self, texts: list[str]) -> Any:
        """The basis that --standard names, whose files join the inputs and whose classes are kept."""
        from sojourn.models.markov import as_model
        from sojourn.study.bases import from_flags

        basis, files = from_flags(texts)
        self.inputs += files
        self.keep(as_model(basis)._factors)
        return basis

    def keep(self, columns: Iterable[str]) -> None:
        """Keep these columns of a file of cells, which are otherwise summed over."""
        from sojourn._common.labels import label_key
        from sojourn._common.time_scales import TIME_AXES

        for name in columns if self.shape == "cells" else ():
            if label_key(name) not in {*TIME_AXES, *map(label_key, self.options["factors"])}:
                self.options["factors"].append(name)

    def cells(self, data: Any, by: str | None, steps: str | None, also: Iterable[str] = (), **options: Any) -> Any:
        """The cells by the axes of --by and those `also` needed, in the steps of --duration-steps."""
        from sojourn._common.time_scales import origin_axes
        from sojourn.experience.axes import axis_names
        from sojourn.study.shapes import usual_axes

        axes = None if by is None else [axis.strip() for axis in by.split(",") if axis.strip()]
        if self.shape == "cells":
            if steps or any(options.values()):
                raise DataError(
                    "cells cannot be cut again: --duration-steps, --initial and --complete-years need records"
                )
            return data if axes is None else data.regroup(dict.fromkeys([*axes, *also]))
        axes = usual_axes(self.shape, self.options) if axes is None else axes
        if steps is not None:
            since = origin_axes(axis_names(axes))[1]
            options[since] = steps if steps.isalpha() else numbers(steps, "--duration-steps")
        return data.tabulate(list(dict.fromkeys([*axes, *also])), **self._tabulation, **options)


def _options_of_cells(file: Path, file_options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a file that `tabulate` wrote, which alone needs no flags."""
    from sojourn._common.labels import listing
    from sojourn._files.sources import batches
    from sojourn._files.style import Style
    from sojourn.experience.cell_frames import RESERVED, time_axes

    if file.suffix.lower() == ".json":
        raise DataError("cells saved as JSON are for Cells.load; tabulate to .csv, .xlsx or .parquet", file=str(file))
    with closing(batches(file, (), Style.of(**file_options))) as parts:
        names = list(next(parts).names)
    if not {"state", "to", "events", "exposure"} <= set(names):
        raise DataError(
            "say what the columns are: --entry --exit --event for spells, --issue --exit --status --active for "
            f"policies, or --events --exposure --age for cells. The file has {listing(names)}"
        )
    axes = [name for name in names[: names.index("state")] if name not in RESERVED]
    factors = [name for name in axes if name not in time_axes(names, axes)]
    return {name: name for name in ("events", "exposure", *axes) if name not in factors} | {"factors": factors}


def _waiting(text: str) -> Any:
    """A number or a column, perhaps for one state."""
    state, _, given = text.rpartition("=")
    period = float(given) if re.fullmatch(r"-?\d*\.?\d+", given) else given
    return {state: period} if state else period


def rejected_file(source: Path) -> Path:
    """Where a source's invalid rows go, unless the user says."""
    from sojourn._files.sources import source_files

    return Path(f"{source_files(source)[0].name.partition('.')[0]}-rejected.csv")


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(f"{flag} takes numbers with commas between, not {text!r}") from None


def pairs(texts: list[str], flag: str, form: str) -> Iterator[tuple[str, str]]:
    """The two sides of each NAME=VALUE."""
    for text in texts:
        name, sign, value = text.partition("=")
        if not sign:
            raise DataError(f"{flag} takes {form}, not {text!r}")
        yield name, value


def where_levels(choices: list[str]) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    for column, level in pairs(choices, "--where", "COLUMN=VALUE"):
        levels.setdefault(column, []).append(level)
    return levels
