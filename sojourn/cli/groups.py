"""The commands on head counts: two-groups and project."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn.cli.console import say, show
from sojourn.cli.source import numbers, pairs
from sojourn.cli.steps import Json, ReportFile, _check_report, show_frame

Counts = Annotated[str | None, typer.Option(metavar="COUNTS", help="The closing count in B, or its part from A or B.")]
ByState = Annotated[
    list[str] | None, typer.Option(metavar="STATE=N", help="Repeat for several; N alone for the first.")
]


def two_groups(
    in_a: Annotated[str, typer.Option(metavar="COUNTS", help="The opening count of A in each period: 2000,1500.")],
    in_b: Annotated[str, typer.Option(metavar="COUNTS", help="The opening count of B.")],
    from_a: Counts = None,
    from_b: Counts = None,
    later_in_b: Counts = None,
    years: Annotated[float, typer.Option(help="The length of a period.")] = 1.0,
    shrinkage: Annotated[float, typer.Option(help="The share by which A and B together shrink in a year.")] = 0.0,
    states: Annotated[str, typer.Option(metavar="A,B", help="The names of the two groups.")] = "A,B",
    as_json: Json = False,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it as JSON, to value or project.")] = None,
) -> None:
    """Intensities each way between two groups, from head counts."""
    from sojourn import estimation
    from sojourn._files.storage import check_outputs, to_json

    check_outputs([save], suffixes=(".json",))
    given = {"in_a": in_a, "in_b": in_b, "from_a": from_a, "from_b": from_b, "later_in_b": later_in_b}
    counts = {name: numbers(text, f"--{name.replace('_', '-')}") for name, text in given.items() if text is not None}
    names = [name.strip() for name in states.split(",")]
    found = estimation.two_groups(**counts, years=years, shrinkage=shrinkage, states=names)
    if save is not None:
        found.save(save)
    show(to_json({"rates": found.to_frame().reset_index().to_dict("records")}) if as_json else found.summary())


def project(
    basis: Annotated[str, typer.Option(help="A table, a saved fit or estimate, a law with values, or a rate.")],
    years: Annotated[str, typer.Option(metavar="YEARS", help="How far ahead; or several times, as 1,5,10.")],
    start: ByState = None,
    inflow: ByState = None,
    age: Annotated[float | None, typer.Option(help="The group's age now.")] = None,
    duration: Annotated[float, typer.Option(help="Its years since issue.")] = 0.0,
    year: Annotated[float | None, typer.Option(help="The calendar year now.")] = None,
    entry_age: Annotated[float | None, typer.Option(help="The age of entrants; by default the group's.")] = None,
    given: Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="The level of a rating factor.")] = None,
    as_json: Json = False,
    report: ReportFile = None,
) -> None:
    """Project a group: --start now, and --inflow a year. The numbers go to standard output as CSV."""
    from sojourn._files.storage import to_json
    from sojourn.reporting import Report
    from sojourn.study.groups import GroupProjecting
    from sojourn.study.keys import TomlSection

    _check_report(report)
    times = numbers(years, "--years")
    keys: dict[str, Any] = {"basis": basis, "years": times if times[1:] else times[0], "age": age, "year": year}
    keys |= {"duration": duration, "entry_age": entry_age, "given": dict(pairs(given or [], "--given", "COLUMN=VALUE"))}
    keys |= {"start": _by_state(start, "--start"), "inflow": _by_state(inflow, "--inflow")}
    section = TomlSection({name: key for name, key in keys.items() if key is not None}, Path("project"), inputs=[])
    counts = GroupProjecting(section).run({})
    if report is not None:
        Report(group=counts, title="Projection of a group", inputs=section.inputs).write(report)
    say("\n".join(counts.conventions))
    if as_json:
        show(to_json({"counts": counts.to_frame().reset_index().to_dict("records")}))
    else:
        show_frame(counts.to_frame().reset_index())


def _by_state(texts: list[str] | None, flag: str) -> float | dict[str, float] | None:
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return _one(texts[0], flag)
    return {state: _one(count, flag) for state, count in pairs(texts, flag, "STATE=NUMBER")}


def _one(text: str, flag: str) -> float:
    from sojourn.errors import DataError

    if len(found := numbers(text, flag)) > 1:
        raise DataError(f"{flag} takes one number for a state, without commas, not {text!r}")
    return found[0]
