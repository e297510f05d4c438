"""Actual against expected events, by lives and by amounts, with limits and credibility."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv

from sojourn._common.arrays import Floats, normal_point, number
from sojourn._common.labels import State, Transition, arrow, label_key
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.credibility import Credibility, blend
from sojourn.diagnostics.expected.bands import Banding, Bands, bandings
from sojourn.diagnostics.expected.cells import ExpectedCells, axis_columns, chance
from sojourn.diagnostics.expected.expectation import Expectation, Experience, only
from sojourn.diagnostics.expected.tabulate import Width, checked_ratio, expected_cells, given_widths
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import ModelError
from sojourn.experience.axes import axis_names
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models.by_class import ByClass
from sojourn.models.intensity import Intensity, components
from sojourn.models.markov import Basis
from sojourn.tables.labelled import Labelled


@dataclass(frozen=True, eq=False, repr=False)
class ActualToExpected(Result, Plotted):
    """Ratios of actual to expected events for each group, as `actual_to_expected` returns them.

    Attributes
    ----------
    transition : tuple
        The state left and the state entered.
    axes : tuple of str
        The axes of the groups.
    level : float
        The confidence level of the limits.
    full_credibility : float
        The number of independent events that earns full credibility by lives.
    notes : tuple of str
        Conversions of age, cells that were left out, and anything else that was assumed.
    pairs : tuple
        The rows and columns of each two-way table that was asked for.
    """

    transition: Transition
    axes: tuple[str, ...]
    level: float
    full_credibility: float
    notes: tuple[str, ...]
    _cells: ExpectedCells
    _variance_ratios: tuple[float, float]
    _bands: Mapping[str, Banding] = field(default_factory=dict)
    pairs: tuple[tuple[str, ...], ...] = ()
    _basis_name: str = ""

    def to_frame(self) -> pd.DataFrame:
        """The axes, exposure, actual, expected, ratio, its lower and upper limits, credibility and credible_ratio.

        With amounts, the same columns follow with "_amount" added. The credible ratio is pulled towards 1, the basis.
        """
        return self._ratios(self.axes)

    @property
    def total(self) -> pd.Series:
        """The figures of `to_frame` for the whole experience."""
        return self._ratios(()).iloc[0].rename("total")

    def one_way(self) -> dict[str, pd.DataFrame]:
        """A table for each axis alone, by lives and by amounts.

        Returns
        -------
        dict
            For each of the `axes`, or else each axis of the cells, the columns of `to_frame` summed over the others.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"sex": list("FFMM"), "plan": list("abab"), "deaths": [4, 5, 9, 6], "years": 500.0})
        >>> cells = sj.read_cells(frame, events="deaths", exposure="years", factors=["sex", "plan"])
        >>> sj.actual_to_expected(cells, sj.Constant(0.01)).one_way()["sex"]["ratio"].tolist()
        [0.9, 1.5]
        """
        return {axis: self._ratios([axis]) for axis in self.axes or self._cells.axes}

    def two_way(self, rows: str, columns: str) -> pd.DataFrame:
        """The figures with one axis down and another across, summed over any others.

        Parameters
        ----------
        rows, columns : str
            Two of the axes.

        Returns
        -------
        DataFrame
            Its columns are a figure of `to_frame` and a level, so `["ratio"]` gives the grid of ratios by lives.

        Raises
        ------
        ModelError
            If the comparison was not made by these axes.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"sex": list("FFMM"), "plan": list("abab"), "deaths": [4, 5, 9, 6], "years": 500.0})
        >>> cells = sj.read_cells(frame, events="deaths", exposure="years", factors=["sex", "plan"])
        >>> sj.actual_to_expected(cells, sj.Constant(0.01)).two_way("sex", "plan")["ratio"].loc["M"].tolist()
        [1.8, 1.2]
        """
        axes = self._cells.spelt(axis_names([rows, columns]))
        frame, labels = self._ratios(axes), []
        for axis in axes:
            alone, name = self._ratios([axis]), f"{axis}_band" if f"{axis}_band" in frame else axis
            labels.append(pd.Index(alone[name].tolist(), name=axis))
            frame[axis] = frame.pop(name).tolist()
        figures = frame.set_index(list(axes))
        return figures.unstack().reindex(index=labels[0], columns=pd.MultiIndex.from_product([figures, labels[1]]))

    def regroup(self, by: str | Sequence[str]) -> "ActualToExpected":
        """The same comparison on fewer axes, without another pass over the records.

        Parameters
        ----------
        by : str or list of str
            The axes to keep.

        Returns
        -------
        ActualToExpected
            The ratios for the coarser groups.
        """
        return replace(self, axes=self._cells.spelt(axis_names(by)), pairs=())

    def buhlmann_straub(self, *, amounts: bool = False) -> Credibility:
        """Each group's ratio blended with the portfolio's, as far as the groups differ by more than chance.

        Parameters
        ----------
        amounts : bool, default False
            Whether to blend the ratios by amounts, and not those by lives.

        Returns
        -------
        Credibility
            The credibility and the blended ratio of each group.
        """
        sums, suffix = self._cells.summed(self.axes), "_amount" if amounts else ""
        if not self.axes or f"actual{suffix}" not in sums:
            raise ModelError(
                "blending needs groups, by=, and for amounts an experience that has them",
                advice={"by": ...},
            )
        sums = sums[sums[f"expected{suffix}"] > 0].set_index(list(self.axes))
        actual, expected, variance = (sums[name + suffix] for name in ("actual", "expected", "variance"))
        weight = expected**2 / variance / self._variance_ratios[amounts]
        return blend(actual / expected, weight, float(np.average(actual / expected, weights=weight)))

    def _ratios(self, axes: Sequence[str]) -> pd.DataFrame:
        sums = self._cells.summed(axes)
        columns: dict[str, object] = {}
        for axis in axes:
            columns |= dict(axis_columns(sums, [axis]).items())
            if axis in self._bands and axis in ENDS:
                columns[f"{axis}_band"] = list(map(self._bands[axis].time_label, sums[axis], sums[ENDS[axis]]))
        for suffix, variance_ratio in zip(("", "_amount"), self._variance_ratios, strict=True):
            if f"actual{suffix}" in sums:
                figures = {name: sums[name + suffix].to_numpy() for name in ("exposure", "actual", "expected")}
                variance, trials = (sums[name + suffix].to_numpy() for name in ("variance", "binomial_trials"))
                figures |= self._figures(figures["actual"], figures["expected"], variance_ratio * variance, trials)
                columns |= {name + suffix: values for name, values in figures.items()}
        return pd.DataFrame(columns)

    def _figures(self, actual: Floats, expected: Floats, variance: Floats, trials: Floats) -> dict[str, Floats]:
        """Exact limits on the count of claims of the size that gives this variance: 1 for independent lives.

        They are Garwood's for Poisson events, and Clopper and Pearson's for binomial ones.
        """
        tail, q = (1 - self.level) / 2, chance(expected, trials)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = variance / (expected * (1 - q))
            count, ratio = actual / size, actual / expected
            if np.isinf(trials).all():
                lower, upper = gammaincinv(count, tail) * size, gammaincinv(count + 1, 1 - tail) * size
            else:
                stayed = np.maximum(trials - actual, 0.0) / size
                lower = betaincinv(count, stayed + 1, tail) * trials
                upper = np.where(stayed == 0, 1.0, betaincinv(count + 1, stayed, 1 - tail)) * trials
            lower, upper = np.where(count == 0, 0.0, lower) / expected, upper / expected
        credibility = np.minimum(np.sqrt(count / (1 - q) / self.full_credibility), 1.0)
        credible = 1 + credibility * (ratio - 1)
        return {"ratio": ratio, "lower": lower, "upper": upper, "credibility": credibility, "credible_ratio": credible}

    def _study_text(self) -> str:
        """The one-way and two-way tables, for a terminal."""
        figures = [name + end for end in ("", "_amount") for name in ("actual", "expected", "ratio", "lower", "upper")]
        tables = []
        for axis, frame in self.one_way().items():
            labels = frame[f"{axis}_band" if f"{axis}_band" in frame else axis].tolist()
            tables.append(frame.filter(figures).set_axis(pd.Index(labels, name=axis)))
        tables += [self.two_way(*pair).filter(regex="'ratio") for pair in self.pairs]
        texts = (table.to_string(float_format=lambda x: f"{x:,.{0 if abs(x) >= 1000 else 3}f}") for table in tables)
        return "\n\n".join([self._title(), *texts, "\n".join(self._remarks())]).strip()

    def _title(self) -> str:
        total = self.total
        limits = f"{100 * self.level:g}% limits {total['lower']:.1%} to {total['upper']:.1%}"
        return f"Actual to expected, {arrow(self.transition)}: {total['ratio']:.1%} ({limits})"

    def _remarks(self) -> tuple[str, ...]:
        total = self.total
        if "ratio_amount" not in total:
            return self.notes
        limits = f"{total['lower_amount']:.1%} to {total['upper_amount']:.1%}"
        return f"By amounts: {total['ratio_amount']:.1%} ({100 * self.level:g}% limits {limits}).", *self.notes


def actual_to_expected(
    experience: Experience,
    basis: Basis | None = None,
    by: str | Sequence[str] | None = None,
    *,
    to: State | Sequence[State] | None = None,
    state: State | None = None,
    width: Width = None,
    bands: Bands | None = None,
    two_way: Sequence[Sequence[str]] = (),
    amount_cap: float | None = None,
    level: float = 0.95,
    variance_ratio: float | None = None,
    credibility_level: float = 0.9,
    credibility_margin: float = 0.05,
    seed: int = 0,
) -> ActualToExpected:
    """Compare experience with a basis, in total or by any axes, with confidence limits and credibility.

    Parameters
    ----------
    experience : Spells, Cells or Scan
        What happened. Cells with initial exposure are compared as probabilities.
    basis : law, table, ByClass, model, fit or graduation, optional
        What was expected. A table is read on its own age basis. Leave it out for cells that were read with `expected`.
    by : str or list of str, optional
        Time axes and columns. Spells are counted on them as `tabulate` counts them.
    to, state : str, optional
        The transition, if there are several. A list in `to` pools causes, and a model's rates for them are added.
    width : float or dict, optional
        The years in a cell of spells, on every time axis or on each. The default is 1.
    bands : dict, optional
        For a numeric column or a time axis, the lower edges of its bands: `{"amount": [0, 1e5], "age": [50, 70]}`.
        A time axis can go by "weeks", "months" or "quarters" instead. These axes need not be repeated in `by`.
    two_way : list of pairs, optional
        The rows and columns of two-way tables for the report. Nor need these.
    amount_cap : float, optional
        No amount is counted above this. In cells it limits each cell's mean amount.
    level : float, default 0.95
        The confidence level of the limits.
    variance_ratio : float, optional
        A factor on every variance. The default is what `id=` showed of lives with several policies, or else 1.
    credibility_level, credibility_margin : float, default 0.9 and 0.05
        Full credibility means being within this margin of the truth with this probability.
    seed : int, default 0
        For the times of any events that are known only to an interval.

    Returns
    -------
    ActualToExpected

    Raises
    ------
    ModelError
        If the experience is a panel, an axis is unknown, or no basis is given for records.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> frame = pd.DataFrame({"age": [60, 61], "deaths": [12, 18], "years": [1000.0, 1500.0]})
    >>> cells = sj.read_cells(frame, events="deaths", exposure="years", age="age")
    >>> total = sj.actual_to_expected(cells, sj.Constant(0.01)).total
    >>> total[["ratio", "lower", "upper"]].round(2).tolist()
    [1.2, 0.81, 1.71]
    """
    if isinstance(basis, Experience) and not isinstance(experience, Experience):
        experience, basis = basis, experience
    if not isinstance(experience, Spells | Cells | Scan):
        kind = type(experience).__name__
        raise ModelError(
            f"the experience must be spells or cells, not {kind}; for a panel use diagnose", argument="experience"
        )
    normal_point(level)
    if not 0 < number(credibility_margin, "credibility_margin") < 1:
        cause = f"credibility_margin must lie between 0 and 1, such as 0.05, not {credibility_margin}"
        raise ModelError(cause, argument="credibility_margin")
    if basis is None and not isinstance(experience, Cells):
        raise ModelError("give the table, law, fit or graduation to compare the records with", argument="basis")
    subject, given = subject_of(experience if basis is None else basis), checked_ratio(variance_ratio)
    banded, pairs = bandings(bands), _pairs(two_way)
    asked = [*axis_names(by), *banded, *(axis for pair in pairs for axis in pair)]
    axes = [next(axis for axis in asked if label_key(axis) == key) for key in dict.fromkeys(map(label_key, asked))]
    expectation = only(subject.expectations_of(experience, to, state)[1], None, None)
    cells = _banded_cells(experience, expectation, axes, banded, width, amount_cap, seed)
    notes = cells.notes + cells.amount_notes
    if not cells["expected"].sum() > 0:
        cause = f"the basis expects no events of {arrow(cells.transition)} in this experience"
        raise ModelError(". ".join([cause, *cells.warnings]))
    subject.give_warnings(experience, [cells])
    ratios = (given or cells.duplicate_ratio or 1.0, given or cells.duplicate_ratio_by_amounts or 1.0)
    if ratios[0] != 1:
        notes += (f"Limits and credibility allow for a variance ratio of {ratios[0]:.3g}.",)
    full = (normal_point(credibility_level) / credibility_margin) ** 2
    spelt = tuple(map(cells.spelt, pairs))
    name = "" if basis is None else _name_of(basis)
    return ActualToExpected(cells.transition, cells.spelt(axes), level, full, notes, cells, ratios, banded, spelt, name)


def _name_of(basis: Basis) -> str:
    """A basis in a few words, with the first of any named tables within it."""
    title = basis._title() if isinstance(basis, Result) else repr(basis)
    parts = components([basis]) if isinstance(basis, Intensity) else []
    names = [part.name for part in parts if isinstance(part, Labelled) and part is not basis and part.name]
    title = title.partition("\n")[0].rsplit(": ", 1)[0].strip("<>")
    return f"{title}, such as “{names[0]}”" if isinstance(basis, ByClass) and names else title


def _pairs(two_way: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    pairs = [axis_names(pair) for pair in two_way]
    if any(len(pair) != 2 for pair in pairs):
        cause = f'two_way must list pairs of axes, as [["sex", "duration"]], not {two_way!r}'
        raise ModelError(cause, argument="two_way")
    return pairs


def _banded_cells(
    data: Spells | Cells | Scan,
    expectation: Expectation,
    axes: Sequence[str],
    bands: Mapping[str, Banding],
    width: Width,
    amount_cap: float | None,
    seed: int,
) -> ExpectedCells:
    """Records are cut just finely enough for the bands, and cells are taken as they are."""
    widths = given_widths(width, data) | {axis: one.breaks for axis, one in bands.items() if axis in ENDS}
    keyed = {label_key(axis): one.lower_edges for axis, one in bands.items() if axis not in ENDS}
    columns = {axis: keyed[label_key(axis)] for axis in axes if label_key(axis) in keyed}
    (cells,) = expected_cells(
        data, [expectation], [axes], widths, by=axes, bands=columns, amount_cap=amount_cap, seed=seed
    )
    cells = cells.with_ages(axes)
    for one in bands.values():
        cells = one.applied(cells)
    return cells
