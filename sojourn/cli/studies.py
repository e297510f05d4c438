"""The commands that write or follow a study file: demo, init, run and value."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn.cli.console import say, show
from sojourn.cli.source import FILE_OPTIONS, pairs, rejected_file, where_levels, with_options
from sojourn.cli.steps import File, Json, show_frame
from sojourn.errors import SojournError


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the study and its results.")] = Path(
        "sojourn-demo"
    ),
) -> None:
    """A whole study of a simulated portfolio."""
    from sojourn.study.demo import write_demo

    run(write_demo(out), out)


@with_options(FILE_OPTIONS)
def init(
    file: File,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path("study.toml"),
    unit: Annotated[str | None, typer.Option(help="Of the times: years, quarters, months, weeks or days.")] = None,
    **file_options: Any,
) -> None:
    """Write a starter study from a file's columns."""
    from sojourn._files.storage import write_text
    from sojourn.study.starter import starter

    if out.exists():
        raise SojournError(f"{out} exists, and is kept: give another name with --out")
    text, remarks = starter(file, out.parent, unit=unit, **file_options)
    write_text(out, text)
    for remark in remarks:
        say(remark)
    show(f"Wrote {out}. Check it, then: sojourn run {out}")


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default STUDY-results, beside the file.")] = None,
    drop_invalid: Annotated[bool, typer.Option("--drop-invalid", help="List invalid rows, and go on.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")] = None,
) -> None:
    """Run a study, and write its report, figures and tables."""
    from sojourn.study import chain

    report = chain.run(study, out, drop_invalid=drop_invalid, scheduler=scheduler)
    show(f"{report.summary()}\nThe report is {(chain.results_folder(study, out) / 'report.html').resolve()}")


@with_options(FILE_OPTIONS)
def value(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A row a policy: age, term, state, amount, ...")],
    contract: Annotated[Path, typer.Option(metavar="FILE.toml", help="A study, or its [contract] section alone.")],
    basis: Annotated[str | None, typer.Option(help="In place of the contract's: a table, fit, law or rate.")] = None,
    interest: Annotated[float | None, typer.Option(metavar="RATE", help="In place of the contract's: 0.03.")] = None,
    column: Annotated[list[str] | None, typer.Option(metavar="ROLE=COL", help="Such as amount=sum_assured.")] = None,
    valuation_date: Annotated[str | None, typer.Option(metavar="DATE", help="Value at the start of this day.")] = None,
    birth: Annotated[str | None, typer.Option(metavar="COL", help="The date of birth, in place of the age.")] = None,
    issue: Annotated[str | None, typer.Option(metavar="COL", help="The date of issue, for the duration.")] = None,
    maturity: Annotated[str | None, typer.Option(metavar="COL", help="The date of maturity, for the term.")] = None,
    onset: Annotated[str | None, typer.Option(metavar="COL", help="The date of onset, for the time in state.")] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Value only these rows.")] = None,
    variance: Annotated[bool | None, typer.Option(help="Without variances, the means are found sooner.")] = None,
    drop_invalid: Annotated[bool, typer.Option("--drop-invalid", help="List invalid rows, and go on.")] = False,
    rejected: Annotated[Path | None, typer.Option(metavar="FILE", help="By default NAME-rejected.csv.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write .csv, .xlsx or .parquet.")] = None,
    as_json: Json = False,
    **file_options: Any,
) -> None:
    """Value a file of policies. Without --out, a row for each goes to standard output as CSV."""
    from sojourn._files.storage import check_outputs, to_json
    from sojourn.reporting.json_summary import portfolio_figures
    from sojourn.study.books import value_book

    check_outputs([out], suffixes=(".csv", ".xlsx", ".parquet"))
    options = {"valuation_date": valuation_date, "birth": birth, "issue": issue, "maturity": maturity, **file_options}
    options |= {"onset": onset, "where": where_levels(where or [])}
    options["columns"] = dict(pairs(column or [], "--column", "ROLE=COLUMN"))
    options["variance"] = variance
    options["invalid"] = "drop" if drop_invalid else "raise"
    listed = (rejected or rejected_file(file)) if drop_invalid else None
    book = value_book(file, contract, basis=basis, interest=interest, outputs=[out, listed], out=out, **options)
    if listed and (rejected or book.account.records.rejected):
        book.account.write_rejected(listed)
        say(f"{book.account.records.rejected:,} rejected rows are in {listed}")
    if as_json:
        show(to_json(portfolio_figures(book)))
    else:
        say(book.summary())
        for part, frame in enumerate(book._frames(verbatim=True) if out is None else ()):
            show_frame(frame, header=not part)
