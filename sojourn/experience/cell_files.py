"""Cells in files: the saved document, and the frame that `read_cells` reads back with the same meaning."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sojourn._common.labels import label_key
from sojourn.experience.account import Account
from sojourn.experience.duplicates import RATIO_COLUMNS, Duplicates
from sojourn.experience.heaping import EventMonths

if TYPE_CHECKING:
    from sojourn.experience.cells import Cells


def to_document(cells: "Cells") -> dict[str, Any]:
    return {
        "axes": cells.axes,
        "age_basis": cells.age_basis,
        "attained": cells._attained,
        "attained_is_stated": cells._attained_is_stated,
        "exact_issue_ages": cells._exact_issue_ages,
        "categorical": sorted(cells._categorical),
        "states": cells.states,
        "every_exit": cells._every_exit,
        "conventions": cells.conventions,
        "columns": cells._frame.to_dict("list"),
        "account": None if cells.account is None else cells.account._to_dict(),
        "duplicates": cells._duplicates and cells._duplicates.to_saved(),
        "event_months": cells._event_months and cells._event_months.to_saved(),
    }


def from_document(kind: type["Cells"], content: dict[str, Any]) -> "Cells":
    """Saved cells. Where a document does not say what its ages mean, its conventions show how they were made."""
    said = content["conventions"]
    was_tabulated = f"Ages are {content['age_basis']} birthday." in said
    had_issue_ages = any(sentence.endswith("is taken as exact at issue.") for sentence in said)
    cells = kind(
        pd.DataFrame(content["columns"]),
        **{name: content[name] for name in ("axes", "age_basis", "attained", "states", "conventions")},
        account=None if content["account"] is None else Account._from_dict(content["account"]),
        exact_issue_ages=content.get("exact_issue_ages", had_issue_ages),
    )
    return cells._with(
        _attained_is_stated=bool(content.get("attained_is_stated", was_tabulated)),
        _categorical=frozenset(content.get("categorical", ())),
        _every_exit=bool(content["every_exit"]),
        _duplicates=Duplicates.from_saved(content.get("duplicates")),
        _event_months=EventMonths.from_saved(content.get("event_months")),
    )


def file_frame(cells: "Cells") -> pd.DataFrame:
    """The frame to write, with a further column for each thing that `read_cells` would otherwise not know."""
    frame = cells.to_frame()
    if cells._has_ages and cells.age_basis != "last":
        frame["age_basis"] = cells.age_basis
    if "age" in cells.axes and (cells._attained_is_stated or cells._attained == "anniversary"):
        frame["attained"] = cells._attained
    if cells._has_ages and cells._exact_issue_ages:
        frame["exact_issue_ages"] = True
    if (duplicates := cells._duplicates) is not None:
        pairs = list(zip(frame["state"].map(label_key), frame["to"].map(label_key), strict=True))
        for amounts, name in enumerate(RATIO_COLUMNS[: 1 + ("events_amount" in frame)]):
            ratios = {pair: duplicates.ratio(pair, bool(amounts)) for pair in set(pairs)}
            frame[name] = [ratios[pair] for pair in pairs]
    return frame
