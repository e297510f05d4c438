"""The variance ratio that the tests use, and how far a verdict may rest on it."""

from collections.abc import Iterator
from dataclasses import dataclass

from sojourn.diagnostics.battery.findings import Finding
from sojourn.estimation.variance_ratio import MOST_FROM_DUPLICATES


@dataclass(frozen=True)
class VarianceRatio:
    """A factor on every variance; None leaves it to what the experience shows of duplicates.

    One that was estimated from the deviations under test would excuse any misfit. So it is trusted only as far as
    duplicated policies could explain it, and beyond that it `is_misfit`.
    """

    value: float | None = None
    is_estimated: bool = False
    is_misfit: bool = False

    def allowed(self, duplicate_ratio: float | None) -> float:
        """The factor for the tests, given the ratio that the lives' duplicates cause, if it is known."""
        if self.is_misfit:
            return duplicate_ratio or MOST_FROM_DUPLICATES
        return self.value or duplicate_ratio or 1.0

    def findings(self) -> Iterator[Finding]:
        """A failure, if the ratio is misfit."""
        if self.value and self.is_misfit:
            advice = (
                f"the events vary {self.value:,.1f} times as much as they should, which is more than duplicated "
                "policies explain, so look for a missing factor, a jump in the rates or too stiff a shape"
            )
            yield Finding("variance ratio", self.value, 0.0, "overall misfit", advice)

    @property
    def caveat(self) -> str:
        """What the verdict has to say of the ratio, if anything."""
        if not self.is_estimated or self.is_misfit or round(self.value or 1, 2) <= 1:
            return ""
        return (
            f"This rests on a variance ratio of {self.value:.3g}, which was estimated from the same deviations and is "
            "taken to come from duplicated policies: give variance_ratio=1 to test without it."
        )
