"""The kinds of basis that can be set against experience.

`diagnose`, `actual_to_expected` and the curve checks know a basis only as a `Subject`. To add a kind, subclass
`Subject` (and `Expectation`, if its rate differs from one record to another) and list it in `_KINDS`. An estimate that
was fitted cell by cell needs neither: it only has to meet the `CellEstimate` protocol.
"""

from sojourn.diagnostics.expected.expectation import Experience
from sojourn.diagnostics.subjects.cell_estimate import CellEstimate, CellEstimateSubject
from sojourn.diagnostics.subjects.fit import FitSubject
from sojourn.diagnostics.subjects.graduation import GraduationSubject
from sojourn.diagnostics.subjects.stated import StatedSubject
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.estimation import Fit
from sojourn.graduation import Graduation, Graduations
from sojourn.models.markov import Basis

_KINDS: dict[type, type[Subject]] = {
    Fit: FitSubject,
    Graduation: GraduationSubject,
    Graduations: GraduationSubject,
    CellEstimate: CellEstimateSubject,
    object: Subject,
}
"""The first entry that a basis is an instance of gives its subject."""


def subject_of(basis: Basis | Experience) -> Subject:
    """Cells that state their own expected events serve as a basis too."""
    if isinstance(basis, Experience):
        return StatedSubject(basis)
    return next(subject for kind, subject in _KINDS.items() if isinstance(basis, kind))(basis)
