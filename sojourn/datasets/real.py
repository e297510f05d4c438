"""Real data, bundled with their credit. data/NOTICE has the licences in full."""

from importlib.resources import files

import pandas as pd


def channing() -> pd.DataFrame:
    """Residents of a retirement centre: `entry` and `exit` ages in months, and `cens`, where 1 is a death.

    Row 434 leaves before it enters, as in the source. The credit and licence are in the frame's `attrs`.
    """
    return _load("channing.csv", credit="Hyde (1980), from the R package boot", licence="Unlimited")


def sir_cont() -> pd.DataFrame:
    """Stays in intensive care, a row a move at `time` in days: 0 unventilated, 1 ventilated, 2 end of stay.

    `to` is "cens" where observation stopped. The credit and licence are in the frame's `attrs`.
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
