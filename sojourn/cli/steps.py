"""The commands that take one step on a file of experience: tabulate, fit and graduate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn.cli import fit_checks
from sojourn.cli.console import say, show
from sojourn.cli.source import SOURCE_OPTIONS, Source, numbers, with_options
from sojourn.errors import DataError

BY_CLASS = "A table's file; or repeat for each class, as sex=M,smoker=N:FILE."
File = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, Excel or Parquet file; a folder; or a pattern.")]
By = Annotated[str | None, typer.Option(metavar="AXES", help="Any of age, issue_age, duration, year and columns.")]
Steps = Annotated[str | None, typer.Option(metavar="STEPS", help="years (default), months, or edges such as 0,1,5.")]
To = Annotated[str | None, typer.Option(metavar="CAUSE", help="The cause of exit to study, if there are several.")]
State = Annotated[str | None, typer.Option("--state", metavar="STATE", help="The state left, if there are several.")]
Initial = Annotated[bool, typer.Option("--initial", help="Add initial exposure, so that q is the share that left.")]
CompleteYears = Annotated[bool, typer.Option("--complete-years", help="Leave out policy years that the window cuts.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ReportFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report: .html, .xlsx or .json.")]


@with_options(SOURCE_OPTIONS)
def tabulate(
    file: File,
    by: By = None,
    duration_steps: Steps = None,
    initial: Initial = False,
    complete_years: CompleteYears = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write .csv, .xlsx, .parquet or .json.")] = None,
    **flags: Any,
) -> None:
    """Events and exposure by cell, as CSV on standard output."""
    from sojourn._files.sheets import frames_to
    from sojourn._files.storage import check_outputs
    from sojourn.experience.views import view

    source = Source(file, flags)
    check_outputs([out], suffixes=(".csv", ".xlsx", ".parquet", ".json"))
    with source.opened(out, need="one pass") as data:
        cells = source.cells(data, by, duration_steps, initial=initial, complete_years=complete_years)
    if out is None:
        show_frame(view(cells).file_frame())
    elif out.suffix.lower() == ".json":
        cells.save(out)
    else:
        with frames_to(out) as write:
            write(view(cells).file_frame())


@with_options(fit_checks.CHECK_OPTIONS | SOURCE_OPTIONS)
def fit(
    file: File,
    law: Annotated[str, typer.Option(help="Such as gompertz, makeham, 'gm(2,2)' or 'piecewise(60,70)'.")] = "makeham",
    to: To = None,
    state: State = None,
    factors: Annotated[str | None, typer.Option(metavar="FORMULA", help="Rating factors: 'sex + smoker'.")] = None,
    method: Annotated[str, typer.Option(help="likelihood; or on cells pearson, neyman or modified.")] = "likelihood",
    by: By = None,
    duration_steps: Steps = None,
    information: Annotated[str, typer.Option(help="For the errors: observed or expected.")] = "observed",
    by_amounts: Annotated[bool, typer.Option("--by-amounts", help="Weight each record by --amount.")] = False,
    compare: Annotated[list[str] | None, typer.Option(metavar="LAW", help="A rival law; repeat for several.")] = None,
    nelson_aalen: Annotated[str | None, typer.Option(metavar="AGES", help="Add this estimate at 70,80,90.")] = None,
    from_age: Annotated[float | None, typer.Option(metavar="AGE", help="Where estimates with no law start.")] = None,
    as_json: Json = False,
    report: ReportFile = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the fit as JSON, to value with.")] = None,
    standard: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help=f"Fit a multiple of this, in place of a law. {BY_CLASS}")
    ] = None,
    **flags: Any,
) -> None:
    """Fit a law to spells, policies or cells."""
    from sojourn import estimation
    from sojourn._files.storage import to_json
    from sojourn.models.laws import Multiple, law_named
    from sojourn.study import cell_fits

    source, rivals = Source(file, flags), [law_named(name) for name in compare or ()]
    family = Multiple(source.standard(standard)) if standard else law_named(law)
    ages = None if nelson_aalen is None else numbers(nelson_aalen, "--nelson-aalen")
    options: dict[str, Any] = {"to": to, "state": state, "factors": factors, "method": method, "amounts": by_amounts}
    _check_report(report)
    options["information"] = information
    with source.opened(report, save, need="records" if ages or fit_checks.needs_records(flags) else "sums") as data:
        if by is None and source.shape != "cells" and (duration_steps or cell_fits.needs_cells(options)):
            by = ",".join(cell_fits.axes_of([family, *rivals], factors, data.scale))
        fitted = source.cells(data, by, duration_steps) if by or duration_steps else data
        found = estimation.fit(family, fitted, **options)
        cell_fits.warn_of_bias(found)
        comparison = cell_fits.compared(found, family, rivals, options) if rivals else None
        content, texts = found.to_dict(), [found.summary()]
        if comparison is not None:
            content["comparison"] = comparison.to_frame().reset_index().to_dict("records")
            texts.append(comparison.summary())
        if ages is not None:
            cumulative = estimation.nelson_aalen(data, to=to, state=state, start=from_age).at(ages)
            content["nelson_aalen"] = {"at": ages, **cumulative.to_dict("list")}
            texts.append(f"Nelson-Aalen\n{cumulative.to_string()}")
        checks = fit_checks.checks(flags, found, comparison, data, from_age)
        content |= {name: fit_checks.as_records(result) for name, result in checks.items()}
        texts += map(fit_checks.as_text, checks.values())
        asked = {"ranking": checks.get("glsm"), "confidence_set": checks.get("confidence_set")}
        _write_report(report, source, fit=found, comparison=comparison, experience=data, **asked)
    if save is not None:
        found.save(save)
    show(to_json(content) if as_json else "\n\n".join(texts))


@with_options(SOURCE_OPTIONS)
def graduate(
    file: File,
    select_period: Annotated[str | None, typer.Option(metavar="YEARS", help="From 0 to 25, or auto.")] = None,
    by: By = None,
    duration_steps: Steps = None,
    to: Annotated[list[str] | None, typer.Option(metavar="CAUSE", help="The cause; repeat to pool several.")] = None,
    state: State = None,
    classes: Annotated[str | None, typer.Option(metavar="COLUMNS", help="A table for each class: sex,smoker.")] = None,
    ordered: Annotated[str | None, typer.Option(metavar="COLUMNS", help="The classes that are bands; or none.")] = None,
    amounts: Annotated[bool, typer.Option("--amounts", "--by-amounts", help="Weight the rates by amounts.")] = False,
    amount_cap: Annotated[float | None, typer.Option(metavar="AMOUNT", help="Count no amount above this.")] = None,
    kind: Annotated[str | None, typer.Option(help="mortality (default), lapse, termination or other.")] = None,
    ordering: Annotated[str | None, typer.Option(help="Such as 'age=none, sex=M>=F', or none.")] = None,
    breaks: Annotated[str | None, typer.Option(help="Known jumps, such as 'duration=9 10'; or none.")] = None,
    method: Annotated[str | None, typer.Option(help="whittaker, for plain Whittaker-Henderson.")] = None,
    smoothing: Annotated[str | None, typer.Option(metavar="WEIGHTS", help="Chosen from the data by default.")] = None,
    law: Annotated[str | None, typer.Option(help="Graduate by this formula.")] = None,
    standard: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A standard table; or repeat as sex=M,smoker=N:FILE.")
    ] = None,
    closure: Annotated[str | None, typer.Option(help="kannisto, level, none, or a table's file.")] = None,
    closure_age: Annotated[int | None, typer.Option(metavar="AGE", help="The last age that follows the data.")] = None,
    last_age: Annotated[int, typer.Option(metavar="AGE", help="The last age of the table.")] = 120,
    variance_ratio: Annotated[str | None, typer.Option(metavar="RATIO", help="Over Poisson's; or auto.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write .xml, .csv, .xlsx or a folder.")] = None,
    name: Annotated[str | None, typer.Option(help="The table's name; by default the file's.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it with its errors, as JSON.")] = None,
    as_json: Json = False,
    report: ReportFile = None,
    initial: Initial = False,
    complete_years: CompleteYears = False,
    **flags: Any,
) -> None:
    """Graduate a table, or a set by class. Without --out, the rates and errors go to standard output as CSV."""
    from sojourn import graduation
    from sojourn._files.storage import check_outputs, to_json
    from sojourn.reporting.json_summary import graduation_figures

    source = Source(file, flags)
    basis, factors = source.standard(standard) if standard else None, _names(classes)
    source.inputs += [Path(closure)] if closure and Path(closure).is_file() else []
    source.keep(factors or ())
    weights = None if smoothing is None else numbers(smoothing, "--smoothing")
    options: dict[str, Any] = {
        "select_period": _number_or_auto(select_period, "--select-period"),
        "smoothing": weights[0] if weights and len(weights) == 1 else weights,
        "to": to[0] if to and len(to) == 1 else to,
        "classes": factors,
        "ordered": [] if ordered == "none" else _names(ordered),
        "amounts": amounts,
        "amount_cap": amount_cap,
        "name": file.stem if name is None else name,
        "state": state,
        "kind": kind,
        "ordering": ordering,
        "breaks": breaks,
        "method": method,
        "law": law,
        "standard": basis,
        "closure": closure,
        "closure_age": closure_age,
        "last_age": last_age,
        "variance_ratio": _number_or_auto(variance_ratio, "--variance-ratio"),
    }
    target = None if factors and out is not None and not out.suffix else out  # a set may go to a folder
    check_outputs([target], suffixes=(".xml", ".xtbml", ".csv", ".xlsx"))
    check_outputs([save], suffixes=(".json",))
    _check_report(report)
    with source.opened(target, save, report, need="one pass") as data:
        cutting: dict[str, Any] = {"initial": initial, "complete_years": complete_years}
        if source.shape != "cells":
            cutting["amount_cap"] = amount_cap
        cells = source.cells(data, by, duration_steps, also=factors or (), **cutting)
    found = graduation.graduate(cells, **options)
    _write_report(report, source, graduation=found, experience=cells)
    if out is not None:
        (found if factors else found.table).write(out)
    if save is not None:
        found.save(save)
    say("\n".join([found._title(), *found._remarks()]))
    if as_json:
        show(to_json(graduation_figures(found) | {"rates": found.to_frame().to_dict("records")}))
    elif out is None:
        show_frame(found.to_frame())


def show_frame(frame: Any, *, header: bool = True) -> None:
    from sojourn._files.sheets import csv_text

    show(csv_text(frame, header=header))


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _number_or_auto(text: str | None, flag: str) -> float | str | None:
    if text is None or text == "auto":
        return text
    if not text.replace(".", "", 1).isdecimal():
        raise DataError(f"{flag} takes a number, 0 or more, or auto, not {text!r}")
    return float(text)


def _check_report(report: Path | None) -> None:
    if report is not None:
        from sojourn._files.storage import check_outputs
        from sojourn.reporting.report import SUFFIXES

        check_outputs([report], suffixes=SUFFIXES)


def _write_report(path: Path | None, source: Source, **results: Any) -> None:
    if path is not None:
        from sojourn.reporting import Report

        Report(**results, title=source.inputs[0].name, inputs=source.inputs).write(path)
        say(f"The report is {path}")
