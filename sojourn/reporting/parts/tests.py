"""The tests of a fit or graduation: the verdict, the likely causes of a failure, and the battery."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics import Diagnosis, cox_snell
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.diagnostics.view import excusing_ratio, failures, misfits, shortfall, untested
from sojourn.estimation import Fit
from sojourn.experience import Spells
from sojourn.reporting import json_summary
from sojourn.reporting.document import Block, Line, Paragraphs, Part, Plot, TableBlock, Verdict
from sojourn.reporting.parts.causes import Cause, causes
from sojourn.reporting.plots import plot
from sojourn.reporting.vocabulary import axis_name, joined

_MOST_CAUSES = 2  # on the first screen


@dataclass(frozen=True, eq=False)
class TestsPart(Part):
    """`subject` is "fit" or "graduation". The `fit`, if given, adds the residuals of its records.

    `event` names what was tested, where the report tests different events.
    """

    subject: str
    diagnosis: Diagnosis
    fit: Fit | None = None
    event: str = ""
    title = "Tests of fit"

    def verdicts(self) -> Iterator[Verdict]:
        yield self._verdict

    def lines(self) -> Iterator[Line]:
        found = self._causes
        for place, cause in enumerate(found[:_MOST_CAUSES]):
            more = len(found) - _MOST_CAUSES if place == _MOST_CAUSES - 1 else 0
            rest = f" The tests of fit give {more} more likely cause{'s' * (more > 1)}." * (more > 0)
            subject = f"{self._tested}{self._of(cause)} {'also ' * bool(place)}fails"
            yield Line("decide", f"{subject}: {cause.fault[0].lower()}{self._in_words(cause)[1:]}{rest}")
        if self.diagnosis.passed is None:
            yield Line("decide", f"{self._tested} could not be tested, so judge it against the crude rates.")

    def figures(self) -> dict[str, Any]:
        return {f"{self.subject}_tests": json_summary.diagnosis_figures(self.diagnosis)}

    def blocks(self) -> Iterator[Block]:
        reasons = [
            f"Likely cause{self._of(cause)}: {cause.fault[0].lower()}{self._in_words(cause)[1:]} "
            f"Tests that show it: {joined(cause.tests)}."
            for cause in self._causes
        ]
        yield Paragraphs([self._verdict.text, *reasons, *self.diagnosis.notes], self._verdict.outcome)
        directions = self.diagnosis.pooled["direction"].unique()
        for axis in [axis for axis in directions if axis in TIME_AXES] or directions[:1]:
            detail = "About 1 in 20 should lie outside the dashed lines, with no pattern."
            caption = f"The {self.subject}'s deviations by {axis_name(axis)}"
            yield Plot(partial(plot, self.diagnosis, along=axis), caption, detail, height=0.45)
        yield TableBlock(self.diagnosis.pooled, f"{self.subject}_deviations")

    def appendix(self) -> Iterator[Block]:
        frame, level = self._frame, self.diagnosis.significance
        marks = f"Marked tests reject at {100 * level:g}% taken alone. The adjusted p allows for the number of tests."
        yield Paragraphs([marks] * bool(len(frame)), f"Every test of the {self.subject}")
        yield TableBlock(frame, f"{self.subject}_tests")
        along = frame["direction"].where(frame["direction"].isin(TIME_AXES), "")
        by = frame["direction"].where(along == "", "").map(lambda axis: f", {axis}" * bool(axis))
        for (transition, axis), rows in frame.assign(test=frame["test"] + by).groupby(
            ["transition", along], sort=False
        ):
            caption = f"{transition or 'All events'}: {f'along {axis_name(axis)}' if axis else 'other tests'}"
            listed, alone = rows[["test", "statistic", "df", "p_value", "p_adjusted"]], rows["p_value"] <= level
            yield TableBlock(listed, None, caption, alone.tolist(), decimals={"statistic": 2, "df": 1})
        yield from self._residual_plots()

    def _residual_plots(self) -> Iterator[Plot]:
        pooled, owner, fit = self.diagnosis.pooled, f"The {self.subject}'s", self.fit
        for transition, rows in pooled.groupby("transition", sort=False):
            if len(set(rows["direction"]) & set(TIME_AXES)) > 1:
                detail = "Plus and minus mark cells beyond 2 standard deviations; grey has no exposure."
                draw = partial(plot, self.diagnosis, kind="map", transition=transition)
                yield Plot(draw, f"{owner} deviations of {transition}", detail)
        if len(pooled) >= 10:
            yield Plot(partial(plot, self.diagnosis, kind="normal"), f"{owner} deviations against the normal")
        is_dated = fit is not None and isinstance(fit.data, Spells) and not is_interval_censored(fit.data)
        if fit is not None and is_dated and len(fit.transitions) == 1:
            detail = "They follow the diagonal if the rates are right."
            yield Plot(lambda ax: plot(cox_snell(fit), ax), f"{owner} Cox-Snell residuals", detail)

    @property
    def _tested(self) -> str:
        return f"The {self.subject}" + f" of {self.event}" * bool(self.event)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self.diagnosis.to_frame().reset_index()

    @cached_property
    def _causes(self) -> list[Cause]:
        return causes(self.diagnosis)

    @cached_property
    def _verdict(self) -> Verdict:
        diagnosis, tests = self.diagnosis, self._frame["p_value"].count()
        level = f"at {100 * diagnosis.significance:g}%, allowing for their number"
        if diagnosis.passed is None:
            text = f"{shortfall(diagnosis)[0].upper()}{shortfall(diagnosis)[1:]}."
        elif diagnosis.passed:
            text = f"None of {tests} tests rejects it {level}."
            if ratio := excusing_ratio(diagnosis):
                text += f" This takes a variance ratio of {ratio:.3g} to come from duplicated policies."
            text += f" Too few events to test: {joined(untested(diagnosis))}." * bool(untested(diagnosis))
        else:
            failed = len(failures(diagnosis))
            text = f"{failed} of {tests} tests reject{'s' * (failed == 1)} it {level}."
            if size := max(misfits(diagnosis).values(), default=0):
                text += f" Beyond chance, a cell's actual typically differs from its expected by {size:.1%}."
        return Verdict(self._tested, diagnosis.passed, text)

    def _of(self, cause: Cause) -> str:
        is_one_of_several = cause.transition and self._frame["transition"].replace("", None).nunique() > 1
        return f" for {cause.transition}" if is_one_of_several else ""

    @staticmethod
    def _in_words(cause: Cause) -> str:
        return f"{cause.fault}{f' ({cause.size})' * bool(cause.size)}. {cause.advice}".strip()
