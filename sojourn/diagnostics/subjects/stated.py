"""Expected events that come with the cells, as the diagnostics see them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition, arrow
from sojourn.diagnostics.expected.expectation import Expectation, Experience
from sojourn.diagnostics.expected.grouped import exposure_at_risk
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.transitions import pooled_transition
from sojourn.experience.views import view
from sojourn.models import Constant


@dataclass(frozen=True, eq=False)
class StatedExpectation(Expectation):
    """Each cell expects what its source says. The intensity is never read."""

    @property
    def is_in_the_cells(self) -> bool:
        return True

    def fitted_rates(self, cells: Cells) -> Floats:
        frame = view(cells).frame
        at_risk = exposure_at_risk(frame)
        return np.asarray(frame["expected_events"] / np.where(at_risk > 0, at_risk, np.inf))


class StatedSubject(Subject):
    def __init__(self, cells: Experience) -> None:
        if not isinstance(cells, Cells) or "expected_events" not in view(cells).frame:
            raise ModelError(
                "give the fit, graduation, table or law first, and then the experience; or read cells with expected=",
                argument="basis",
                advice={"expected": ...},
            )
        super().__init__(Constant(1.0))
        self._cells = cells

    def experience(self, given: Experience | None) -> Experience:
        if given is not None:
            raise ModelError("give the fit, graduation, table or law first, and then the experience")
        return self._cells

    def expectation(self, transition: Transition, own: Transition) -> Expectation:
        if transition not in self._cells.transitions:
            raise ModelError(f"the cells hold no expected events of {arrow(transition)}", argument="to")
        return StatedExpectation(transition, Constant(1.0))

    def pooled_expectation(self, data: Experience, causes: Sequence[Transition]) -> Expectation:
        return StatedExpectation(pooled_transition(causes), Constant(1.0), causes=causes)
