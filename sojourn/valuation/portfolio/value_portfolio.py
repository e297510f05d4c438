"""The valuation of a portfolio of policies on one contract."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Literal, Unpack

from sojourn._common.arguments import choice, flag
from sojourn._common.docstrings import with_keywords
from sojourn._files.dates import iso
from sojourn._files.sheets import FRAME_SUFFIXES, frames_to
from sojourn._files.sources import Source, source_files
from sojourn._files.storage import PathLike, check_outputs
from sojourn._files.style import FileOptions, Style
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation.contract import Contract
from sojourn.valuation.interest import InterestLike
from sojourn.valuation.portfolio.book import Book
from sojourn.valuation.portfolio.parts import parts_of
from sojourn.valuation.portfolio.policy_dates import DateColumns
from sojourn.valuation.portfolio.valued_rows import Valuer
from sojourn.valuation.thiele import Thiele


@with_keywords(FileOptions)
def value_portfolio(
    contract: Contract,
    model: Basis,
    source: Source,
    *,
    interest: InterestLike,
    year: float | None = None,
    columns: Mapping[str, str] | None = None,
    valuation_date: str | date | None = None,
    birth: str | None = None,
    issue: str | None = None,
    maturity: str | None = None,
    onset: str | None = None,
    where: Mapping[str, object] | None = None,
    invalid: Literal["raise", "drop"] = "raise",
    variance: bool = True,
    out: PathLike | None = None,
    **file_options: Unpack[FileOptions],
) -> Book:
    """Value each row of a DataFrame or policy file as a policy on `contract`.

    Parameters
    ----------
    contract : Contract
        The payments, whose times count from each policy's issue.
    model : law, table, MarkovModel, fit or graduation
        The intensities. A table is read at exact ages, as the result's `conventions` say.
    source : DataFrame, Dask DataFrame or path
        The policies. A file of over a million rows is streamed, and the workers value the partitions of a Dask
        DataFrame.

        The columns are `age` (exact, now) or `issue_age` or both; `duration`, the years since issue (by default `age`
        less `issue_age`, or else 0); `term`, the years still to run (by default the contract's term less `duration`;
        "life" means for life), or `policy_term`, the years from issue; `state` (by default the model's first);
        `amount`, which multiplies the benefits (by default 1); `premium`, which multiplies the premiums (by default 0);
        and any rating factors. `time_in_state` is needed for every policy in a state whose exits or payments depend on
        it. The result's `notes` say what was assumed for a missing column, and what was done about rounding.
    interest : float, InterestRate, YieldCurve, function, InterestChain or LognormalInterest
        As in `value`. Its times count from now.
    year : float, optional
        The calendar year now.
    columns : dict, optional
        The source's own names for the columns above.
    valuation_date : date or str, optional
        The valuation is at the start of this day, which also gives the `year`.
    birth, issue, maturity, onset : str, optional
        Columns of dates, which replace those of age, duration, term and time in state. They need a `valuation_date`.
    where : dict, optional
        A value or a list of them for some columns, such as `{"status": "open"}`. Other rows are left out.
    invalid : {"raise", "drop"}, default "raise"
        Whether a row that cannot be valued is refused, or is left out and listed in the result's `account`.
    variance : bool, default True
        False finds the mean reserves alone, which is quicker.
    out : path, optional
        A .csv, .parquet or .xlsx file, to which the rows are written with their results as they are valued.

    Returns
    -------
    Book
        Each policy's reserve and variance, and their totals with the estimation error.

    Raises
    ------
    DataError
        If a row cannot be valued, and is not to be dropped.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> pension = sj.Contract(3, [sj.Annuity("alive", frequency=1)])
    >>> policies = pd.DataFrame({"issue_age": [60, 60], "duration": [0, 1], "amount": [100, 200]})
    >>> book = sj.value_portfolio(pension, sj.LifeTable([0.1, 0.2], 60), policies, interest=0)
    >>> book.policies["reserve"].round(6).tolist()
    [262.0, 360.0]
    """
    thiele = Thiele(contract, model, interest, semi_markov=True)
    style, drop = Style.of(**file_options), choice(invalid, "invalid", ("raise", "drop")) == "drop"
    dates = DateColumns.of(valuation_date, style.day_first, birth=birth, issue=issue, maturity=maturity, onset=onset)
    names, now = {} if columns is None else columns, year if dates is None else dates.year(year)
    flag(variance, "variance")
    if not isinstance(where, Mapping | None):
        raise ModelError(f"where must map columns to values, not {where!r}", argument="where")
    if out is not None:
        check_outputs([Path(out)], source_files(source), FRAME_SUFFIXES)
    parts = parts_of(source, Valuer(thiele, names, now, dates, drop, variance, where or {}), style)
    if out is None:
        totals = parts.totals()
    else:
        with frames_to(out) as write:
            totals = parts.totals(write, verbatim=Path(out).suffix.lower() == ".csv")
    totals.notes.give_warnings()
    return Book(thiele, parts, totals, variance=variance, date=None if dates is None else iso(dates.day))
