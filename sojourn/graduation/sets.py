"""A set of graduated tables, one for each rating class, with their joint error."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import listing, position
from sojourn._files.storage import PathLike
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.views import view
from sojourn.graduation.classes import ClassLayout, Level
from sojourn.graduation.outcome import Outcome
from sojourn.graduation.result import Graduated, Graduation
from sojourn.models.by_class import class_name
from sojourn.models.markov import MarkovModel
from sojourn.tables.files.sets import write_set


class Graduations(Graduated):
    """A graduated table for each rating class, as `graduate` returns them for `classes=`.

    It goes wherever a fit with rating factors goes, and `given` picks one class. `smoothing`, `deviance`, `conflicts`
    and `notes` are those of the whole fit, whatever levels have been given.

    Attributes
    ----------
    classes : tuple of str
        The factors by which the tables differ.
    levels : dict
        The levels of each factor that is still to be given.
    notes : tuple of str
        What was pooled, left out, chosen or assumed, and any warnings.
    """

    _kind = "graduations"

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        assert isinstance(outcome.problem.layout, ClassLayout)
        self._layout, self._chosen = outcome.problem.layout, dict(outcome.levels)
        self._members: dict[int, Graduation] = {}

    @property
    def classes(self) -> tuple[str, ...]:
        """The factors by which the tables differ."""
        return self._layout.classes.factors

    @property
    def factors(self) -> tuple[str, ...]:
        """Those of the `classes` whose levels are still to be given."""
        return tuple(factor for factor in self.classes if factor not in self._chosen)

    @property
    def levels(self) -> dict[str, tuple[Level, ...]]:
        """The levels of each of the `factors`. Every combination of them has a table."""
        return {factor: self._layout.classes.levels[factor] for factor in self.factors}

    @property
    def model(self) -> MarkovModel:
        """The first class's table on the states alive and dead, without its error."""
        return self._first.model

    @property
    def cells(self) -> Cells:
        """The experience that was graduated: one transition, by class and on the tables' time axes."""
        return view(super().cells).take(self._rows) if self._chosen else super().cells

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return float(self._class_edfs[self._numbers].sum()) if self._chosen else super().edf

    def given(self, levels: Mapping[str, object] | None = None, /, **named: object) -> Graduation:
        """The graduation of one class, whose error is joint with that of the others.

        Parameters
        ----------
        levels : mapping, optional
            Levels by name, for names that are not Python identifiers.
        **named
            A level for each factor.

        Returns
        -------
        Graduation
            Or, while some factors are still to be given, the set of the classes with these levels.

        Raises
        ------
        ModelError
            If the set has no such factor or level.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"sex": [*"FFFMMM"], "duration": [0, 1, 2] * 2, "exposure": 10_000})
        >>> cells = sj.Cells(frame.assign(events=[900, 700, 600, 1350, 1050, 900]), ["sex", "duration"])
        >>> sj.graduate(cells, kind="lapse", classes="sex").given(sex="M").table.q([0, 2]).round(2)
        array([0.13, 0.09])
        """
        classes, wanted, chosen = self._layout.classes, dict(self._chosen), copy(self)
        for name, level in {**(levels or {}), **named}.items():
            factor = self.classes[position(name, self.classes, "class")]
            wanted[factor] = classes.levels[factor][classes.code(factor, level)]
        chosen._chosen, chosen._outcome = wanted, replace(self._outcome, levels=wanted)
        return chosen if chosen.factors else chosen._first  # type: ignore[return-value]

    def items(self) -> list[tuple[dict[str, Level], Graduation]]:
        """The levels and the graduation of each class."""
        return [(self._member(number).levels, self._member(number)) for number in self._numbers]

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each cell of each table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.

        Returns
        -------
        DataFrame
            The class columns, and then those of `Graduation.to_frame`.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"sex": [*"FFMM"], "duration": [0, 1] * 2, "events": [90, 70, 135, 105]})
        >>> tables = sj.graduate(sj.Cells(frame.assign(exposure=1e3), ["sex", "duration"]), kind="lapse", classes="sex")
        >>> tables.to_frame().columns[:4].tolist()
        ['sex', 'duration', 'events', 'exposure']
        """
        frames = [_labelled(levels, member.to_frame(level)) for levels, member in self.items()]
        return pd.concat(frames, ignore_index=True)

    def by_class(self) -> pd.DataFrame:
        """A row for each class: its experience, what its table expects, and their `ratio`, by amounts if the set is.

        `edf` is its share of the effective parameters. A class is `extrapolated` if it has no exposure.
        """
        suffix, rows = "_amount" * self.by_amounts, []
        for levels, member in self.items():
            frame = member.to_frame()
            sums = frame.filter(regex="^(events|exposure|expected)").sum()
            ratio = sums[f"events{suffix}"] / (sums[f"expected{suffix}"] or np.nan)
            rows.append({**levels, **sums, "ratio": ratio, "edf": member.edf, "extrapolated": not len(member.cells)})
        return pd.DataFrame(rows)

    def write(self, path: PathLike) -> None:
        """Write the tables, each with its name and class, but without errors: `save` keeps those.

        Parameters
        ----------
        path : str or path
            A workbook, ".xlsx", has a sheet for each class. A name without a suffix is a folder of XTbML and CSV files.
            "basis.xml" or "basis.csv" gives a file for each class, such as "basis-M-N.xml".

        Examples
        --------
        >>> import tempfile, pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"sex": [*"FFMM"], "duration": [0, 1] * 2, "events": [90, 70, 135, 105]})
        >>> tables = sj.graduate(sj.Cells(frame.assign(exposure=1e3), ["sex", "duration"]), kind="lapse", classes="sex")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tables.write(f"{folder}/lapses.xlsx")
        """
        write_set([(levels, member.table) for levels, member in self.items()], path)

    def summary(self) -> str:
        """The set as text for people, with a line for each class."""
        table = self.by_class().to_string(index=False, float_format="{:.6g}".format)
        return "\n".join([self._title(), table, *self._remarks()])

    @property
    def _numbers(self) -> list[int]:
        """The places of the classes that have the levels given so far."""
        every = self._layout.classes.combinations()
        return [number for number, levels in enumerate(every) if self._chosen.items() <= levels.items()]

    @property
    def _rows(self) -> Bools:
        return np.isin(self._problem.row_classes, self._numbers)

    @property
    def _source(self) -> Cells:
        return self._as_given(self._source_of(self._numbers)) if self._chosen else super()._source

    def _source_of(self, numbers: list[int]) -> Cells:
        source = view(self._outcome.source)
        return source.take(np.isin(self._layout.classes.of_rows(source.frame), numbers))

    @property
    def _first(self) -> Graduation:
        return self._member(self._numbers[0])

    def _member(self, number: int) -> Graduation:
        if number not in self._members:
            whole, cells = self._outcome, self._layout.cells_of(number)
            levels, surface = self._layout.classes.combinations()[number], whole.surface
            surface = replace(
                surface,
                log_rate=surface.log_rate[cells],
                free=surface.free[cells],
                errors=surface.errors.part(cells),
                edf=self._class_edfs[number],
            )
            own = [self._conflicts_of(levels, prefix) for prefix in ("", "other_")]
            outcome = replace(
                whole,
                problem=whole.problem.of_class(number),
                surface=surface,
                extrapolated=whole.extrapolated[cells],
                conflicts=whole.conflicts[own[0] | own[1]].reset_index(drop=True),
                name=": ".join(filter(None, [whole.name, _named(levels)])),
                source=self._source_of([number]),
                levels=levels,
            )
            self._members[number] = Graduation(outcome)
        return self._members[number]

    def _conflicts_of(self, levels: Mapping[str, Level], prefix: str) -> pd.Series:
        return self._outcome.conflicts[[prefix + factor for factor in levels]].eq(list(levels.values())).all(axis=1)

    @cached_property
    def _class_edfs(self) -> Floats:
        """The effective parameters, shared among the classes by the leverage of their rows."""
        problem, surface = self._problem, self._surface
        variances = problem.incidence @ surface.errors.without_bias().std_errors ** 2
        leverage = variances * problem.counts.derivatives(problem.row_log_rates(surface.log_rate))[1]
        shares = np.bincount(problem.row_classes, leverage, len(self._layout.classes))
        return np.asarray(surface.edf * shares / shares.sum())

    def _perturbed(self, z: Floats) -> MarkovModel:
        raise ModelError(f"the set has tables by {listing(self.factors)}: choose levels with .given(...)")

    def _title(self) -> str:
        chosen = f" for {_named(self._chosen)}" if self._chosen else ""
        return f"{len(self._numbers)} tables by {', '.join(self.factors)}{chosen}. {super()._title()}"


def _labelled(levels: Mapping[str, Level], frame: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(levels, index=frame.index), frame], axis=1)


def _named(levels: Mapping[str, Level]) -> str:
    return class_name(list(levels), list(levels.values()))
