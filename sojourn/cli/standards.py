"""The commands that set something against a basis, or price from one: actual-to-expected, difference, rate-sheet."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn.cli.console import say, show
from sojourn.cli.source import SOURCE_OPTIONS, Source, numbers, pairs, with_options
from sojourn.cli.steps import BY_CLASS, By, File, Json, ReportFile, State, _check_report, _write_report, show_frame
from sojourn.errors import DataError

Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write .csv or .xlsx.")]
Ages = Annotated[str | None, typer.Option("--ages", metavar="AGES", help="Such as 30,40,50, or 20-60 for every age.")]
Interest = Annotated[float | None, typer.Option(metavar="RATE", help="In place of the contract's: 0.03.")]


@with_options(SOURCE_OPTIONS)
def actual_to_expected(
    file: File,
    standard: Annotated[list[str] | None, typer.Option(metavar="FILE", help=f"{BY_CLASS} Or give --expected.")] = None,
    by: By = None,
    bands: Annotated[
        list[str] | None, typer.Option(metavar="AXIS=EDGES", help="Such as amount=0,1e5,1e6 or duration=quarters.")
    ] = None,
    two_way: Annotated[list[str] | None, typer.Option(metavar="ROWS,COLUMNS", help="Add this two-way table.")] = None,
    to: Annotated[list[str] | None, typer.Option(metavar="CAUSE", help="The cause of exit; repeat to pool.")] = None,
    state: State = None,
    amount_cap: Annotated[float | None, typer.Option(metavar="AMOUNT", help="Count no amount above this.")] = None,
    out: Out = None,
    as_json: Json = False,
    report: ReportFile = None,
    **flags: Any,
) -> None:
    """Actual against expected, by lives and by amounts: a table for each axis."""
    from sojourn import diagnostics
    from sojourn._files.storage import check_outputs, to_json
    from sojourn.experience.axes import axis_names

    given = pairs(bands or [], "--bands", "AXIS=EDGES")
    banded: Any = {axis: edges if edges.isalpha() else numbers(edges, "--bands") for axis, edges in given}
    source = Source(file, flags)
    basis = source.standard(standard) if standard else None
    source.keep(axis for axes in (by, list(banded), *(two_way or [])) for axis in axis_names(axes))
    check_outputs([out], suffixes=(".csv", ".xlsx"))
    _check_report(report)
    with source.opened(out, report, need="sums") as data:
        options = {
            "to": to or None,
            "state": state,
            "bands": banded,
            "two_way": two_way or (),
            "amount_cap": amount_cap,
        }
        ratios = diagnostics.actual_to_expected(data, basis, by, **options)
        _write_report(report, source, ratios=ratios, experience=data)
    if out is not None:
        _write(out, ratios.to_frame())
    if as_json:
        tables = {axis: frame.to_dict("records") for axis, frame in ratios.one_way().items()}
        show(to_json({"total": ratios.total.to_dict(), "one_way": tables, "notes": ratios.notes}))
    else:
        show(ratios._study_text())


def difference(
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A table, a set of tables, or a saved graduation.")],
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The one to compare it with.")],
    contract: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="A [contract] to price on both.")] = None,
    ages: Ages = None,
    interest: Interest = None,
    year: Annotated[float | None, typer.Option(help="The calendar year, if a basis depends on it.")] = None,
    out: Out = None,
) -> None:
    """Compare a new basis with an old one, by cell and by premium. --out gets every cell."""
    from sojourn import tables
    from sojourn._files.storage import check_outputs
    from sojourn.study.books import ContractFile

    check_outputs([out], [new, old, *filter(None, [contract])], (".csv", ".xlsx"))
    options: dict[str, Any] = {"age": _ages(ages), "interest": interest}
    if contract is not None:
        valuing = ContractFile(contract, interest).valuing
        options = {"contract": valuing.contract, "age": _ages(ages) or valuing.age, **valuing.pricing_options}
    options |= {} if year is None else {"year": year}
    found = tables.difference(new, old, **options)
    if out is not None:
        _write(out, found.to_frame())
    show(found.summary())


def rate_sheet(
    contract: Annotated[Path, typer.Argument(metavar="FILE.toml", help="A study, or its [contract] section alone.")],
    ages: Ages = None,
    basis: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help=f"In place of the contract's. {BY_CLASS}")
    ] = None,
    terms: Annotated[str | None, typer.Option(metavar="YEARS", help="In place of the contract's: 10,20.")] = None,
    interest: Interest = None,
    out: Out = None,
) -> None:
    """Premiums by age and class. Without --out, they go to standard output as CSV, with their errors."""
    from sojourn import valuation
    from sojourn._files.storage import check_outputs
    from sojourn.study import bases
    from sojourn.study.books import ContractFile

    study = ContractFile(contract, interest)
    model, files = bases.from_flags(basis) if basis else (study.basis(), [])
    check_outputs([out], [*study.inputs, *files], (".csv", ".xlsx"))
    valuing, lengths = study.valuing, None if terms is None else numbers(terms, "--terms")
    sheet = valuation.rate_sheet(
        valuing.contract, model, _ages(ages) or valuing.age, terms=lengths, **valuing.pricing_options
    )
    say("\n".join(sheet.conventions))
    if out is None:
        show_frame(sheet.to_frame())
    else:
        sheet.write(out)


def _ages(text: str | None) -> list[float] | None:
    first, dash, last = (text or "").partition("-")
    if not dash:
        return None if text is None else numbers(text, "--ages")
    if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last) <= 150):
        raise DataError(f"--ages takes a list such as 30,40,50, or a range such as 20-60, not {text!r}")
    return list(range(int(first), int(last) + 1))


def _write(path: Path, frame: Any) -> None:
    from sojourn._files.sheets import frames_to

    with frames_to(path) as write:
        write(frame)
