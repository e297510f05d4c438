"""Real data, bundled with their credit. data/NOTICE has the licences in full."""

from importlib.resources import files

import pandas as pd


def channing() -> pd.DataFrame:
    """The residents of Channing House, a retirement centre: real lives with left truncation and right censoring.

    Row 434 leaves before it enters, as in the source. The credit and licence are in the frame's `attrs`.

    Returns
    -------
    DataFrame
        A row for each resident, with `sex`, the `entry` and `exit` ages in months, and `cens`, where 1 is a death.

    Examples
    --------
    >>> import sojourn as sj
    >>> residents = sj.datasets.channing()
    >>> len(residents), int(residents["cens"].sum())
    (462, 176)
    """
    return _load("channing.csv", credit="Hyde (1980), from the R package boot", licence="Unlimited")


def sir_cont() -> pd.DataFrame:
    """Real stays in intensive care, with moves on and off ventilation.

    The states are 0 for not ventilated, 1 for ventilated and 2 for the end of the stay. The credit and licence are in
    the frame's `attrs`.

    Returns
    -------
    DataFrame
        A row for each move, with the patient's `id`, `from`, `to` and the `time` in days. `to` is "cens" where
        observation stopped.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.datasets.sir_cont()["id"].nunique()
    747
    """
    return _load(
        "sir_cont.csv",
        credit="Beyersmann et al. (2006), from the R package etm",
        licence="MIT, copyright 2016 Arthur Allignol",
    )


def _load(name: str, *, credit: str, licence: str) -> pd.DataFrame:
    with (files("sojourn.datasets") / "data" / name).open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs.update(credit=credit, licence=licence)
    return frame
