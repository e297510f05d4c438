"""Amounts at risk: a cap on them, and their squares where a source gives none.

The claims of a cell have the variance μE₂, where E₂ is the exposure weighted by the square of the amount.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, number
from sojourn.errors import ModelError
from sojourn.experience.cell_frames import measures
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells

Data = TypeVar("Data", Cells, Spells)

_USUAL_SPREAD = 1.0  # the squared coefficient of variation of sums assured, where claims are too few to show it
_USUAL_WEIGHT = 3.0  # in cells, each of which shows the spread once, however many claims it has


def capped(data: Data, cap: float | None) -> tuple[Data, str | None]:
    """The experience with no amount above `cap`, and a note that says so.

    Cells do not show single policies, so each cell whose mean amount is above the cap is scaled down to it, in its
    claims as in its exposure. That leaves every cell's rate as it was. Cap them before pooling any axis.
    """
    if cap is None:
        return data, None
    if number(cap, "amount_cap") <= 0:
        raise ModelError(f"amount_cap must be positive, not {cap}", argument="amount_cap")
    if isinstance(data, Spells):
        if data._amount is None:
            raise ModelError("a cap needs records read with amount=", argument="amount_cap", advice={"amount": ...})
        return replace(data, _amount=np.minimum(data._amount, cap)), f"Each amount is capped at {cap:,.10g}."
    frame = _with_amounts(data, "amount_cap")
    factor = cap / np.maximum(_mean_amounts(frame), cap)
    powers = {name: 1 + name.endswith("_squared") for name in measures(frame) if "_amount" in name}
    scaled = frame.assign(**{name: frame[name] * factor**power for name, power in powers.items()})
    removed = 1 - scaled["exposure_amount"].sum() / max(frame["exposure_amount"].sum(), 1e-300)
    return data._with(_frame=scaled), (
        f"Cells whose mean amount is above {cap:,.10g} are scaled down to it, which removes {removed:.1%} of the "
        "amount exposed. A large policy in a cell of small ones is capped only if the records are."
    )


def with_squared_amounts(cells: Cells) -> tuple[Cells, str | None]:
    """The cells with `exposure_amount_squared`, and a note if it had to be estimated.

    Each claim is a draw from the amounts in force in its cell. So the mean of d claims among n policies strays from
    the cell's mean amount with a relative variance of c²(1/d - 1/n), which gives c², the spread of amounts within a
    cell. The rates play no part in it, so a basis that does not fit cannot widen its own limits.
    """
    frame = _with_amounts(cells, "amounts")
    if "exposure_amount_squared" in frame:
        return cells, None
    mean, claims = _mean_amounts(frame), frame["events"].to_numpy(np.float64)
    policies = np.maximum(np.maximum(frame.get("initial_exposure", frame["exposure"]).to_numpy(), claims), 1.0)
    seen = (claims > 0) & (mean > 0) & (frame["events_amount"] > 0).to_numpy()
    sizes = pd.DataFrame({"actual": frame["events_amount"], "at_mean": claims * mean})[seen]
    totals = sizes.groupby([frame["state"][seen], frame["to"][seen]], sort=False).transform("sum")
    relative = sizes / totals
    scatter = ((relative["actual"] / relative["at_mean"] - 1) ** 2).sum()
    information = 1 / np.maximum(claims[seen], 1.0) - 1 / policies[seen]
    cells_worth = information.sum() ** 2 / max(information @ information, 1e-300)
    own = scatter / max(information.sum(), 1e-300)
    spread = (cells_worth * own + _USUAL_WEIGHT * _USUAL_SPREAD) / (cells_worth + _USUAL_WEIGHT)
    squared = frame["exposure_amount"] * mean * (1 + spread) / (1 + spread / policies)
    return cells._with(_frame=frame.assign(exposure_amount_squared=squared)), (
        "The cells have no squared amounts, so the variance by amounts is estimated from the sizes of the claims: "
        f"amounts within a cell are taken to have a standard deviation of {np.sqrt(spread):.0%} of their mean."
    )


def _with_amounts(cells: Cells, argument: str) -> pd.DataFrame:
    if not {"events_amount", "exposure_amount"} <= set(cells._frame):
        raise ModelError(
            "the cells have no amounts: read records with amount=, or cells with events_amount= and exposure_amount=",
            argument=argument,
            advice={"amount": ..., "events_amount": ..., "exposure_amount": ...},
        )
    return cells._frame


def _mean_amounts(frame: pd.DataFrame) -> Floats:
    kind = "initial_exposure" if "initial_exposure_amount" in frame else "exposure"
    return np.asarray(frame[f"{kind}_amount"] / frame[kind].where(frame[kind] > 0, np.inf))
