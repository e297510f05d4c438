"""A Poisson GLM fitted by statsmodels, as an intensity.

A GLM on cells gives each cell one rate, so it is a table: its time columns are read as labels, which move on as the
clock runs. statsmodels builds the design matrix, and the coefficients are normal with its covariance.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD, AgeBasis
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Floats, number
from sojourn._common.groups import group_codes
from sojourn._common.knots import Knots
from sojourn._common.labels import ALIVE_TO_DEAD, listing, position
from sojourn._common.time_scales import TIME_AXES, Clock, running_scales
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated
from sojourn.models.exact_ages import AgeLabels
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel
from sojourn.models.thresholds import axis_of

_NAME = re.compile(r"""Q\(["'](.*?)["']\)|`(.*?)`|([^\W\d]\w*)""")
_REACH = 150  # years each side of the data over which the cells go on
_MOST_DESIGNS = 64  # kept at once: a valuation asks for the same few again for each coordinate of the error


def is_glm(candidate: object) -> bool:
    """Whether this is a fitted statsmodels model. statsmodels need not be imported to tell."""
    return type(candidate).__module__.startswith("statsmodels.") and hasattr(candidate, "cov_params")


class StatsmodelsModel(Intensity):
    """A Poisson GLM from statsmodels as a basis, with its covariance. Its time scales run.

    Parameters
    ----------
    result : statsmodels result
        A Poisson regression with the log link, fitted to a DataFrame with years at risk as its `exposure` or, as
        logarithms, its `offset`.
    covariates : mapping, optional
        The values of its other columns. Any that are left out are rating factors, as in a fit.
    times : mapping, optional
        The column of each time scale, such as {"age": "Age"}. By default, the columns that are named like one.
    age_basis : {"last", "nearest", "next"}, default "last"
        The birthday at which its ages were taken.
    widths : mapping, optional
        The width of the cells on a scale, where it is not a year. Whole numbers label the starts of cells, and halves
        their middles. Other numbers are exact times.
    first_duration : {0, 1}, default 0
        The label of the first policy year.

    Raises
    ------
    ModelError
        If it is another kind of model, has no exposure, or has a term in time that was worked out before the formula.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj, statsmodels.formula.api as smf
    >>> from statsmodels.api import families
    >>> cells = pd.DataFrame({"age": [60, 61, 62, 63], "deaths": [9, 13, 12, 16], "years": 1000.0})
    >>> glm = smf.glm("deaths ~ age", cells, family=families.Poisson(), exposure=cells["years"]).fit()
    >>> round(sj.models.StatsmodelsModel(glm).rate(61.5), 4)
    0.0113
    """

    def __init__(
        self,
        result: object,
        covariates: Mapping[str, object] | None = None,
        *,
        times: Mapping[str, str] | None = None,
        age_basis: AgeBasis = "last",
        widths: Mapping[str, float] | None = None,
        first_duration: Literal[0, 1] = 0,
    ) -> None:
        frame, names = _checked_data(result)
        columns = {axis_of(name): name for name in names if axis_of(name) in TIME_AXES}
        if times is not None:
            named = {TIME_AXES[position(axis, TIME_AXES, "time scale")]: name for axis, name in times.items()}
            columns = {axis: name for axis, name in columns.items() if name not in named.values()}
            columns |= {axis: names[position(name, names, "column of the GLM")] for axis, name in named.items()}
        if odd := set(widths or ()) - set(columns):
            raise ModelError(
                f"widths names {listing(sorted(odd))}, which is no time scale of the GLM", argument="widths"
            )
        first = position(first_duration, [0, 1], "first_duration")
        axes = [
            _TimeColumn.of(frame, axis, name, (widths or {}).get(axis), first * (axis == "duration"))
            for axis, name in columns.items()
        ]
        others = frame[[name for name in names if name not in columns.values()]]
        _refuse_terms_in_time(frame, others, [axis.name for axis in axes if axis.edges is not None])
        glm = _Glm(result, axes, others, choice(age_basis, "age_basis", AGE_LEAD))
        self._parts = (Estimated(glm.given(covariates), ALIVE_TO_DEAD),)

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns whose values are still to be given."""
        return self._glm.factors

    def given(self, levels: Mapping[str, object] | None = None, /, **named: object) -> StatsmodelsModel:
        """The model for lives with these values of its columns. Its error is shared with that for any others.

        Parameters
        ----------
        levels, **named : dict or keywords
            The value of each column, as a dict or as keywords.

        Returns
        -------
        StatsmodelsModel
            The model for those lives.
        """
        return self._with_parts([Estimated(self._glm.given(levels, **named), ALIVE_TO_DEAD)])

    @property
    def _glm(self) -> _Glm:
        return self._parts[0].estimate  # type: ignore[attr-defined,no-any-return]

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(clock)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(clock, years)

    def __repr__(self) -> str:
        return repr(self._glm)


@dataclass(frozen=True)
class _TimeColumn:
    """How a column labels a time scale: the cell between two `edges` has one of `labels`. Exact times have neither."""

    axis: str
    name: str
    edges: Floats | None = None
    labels: Floats | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, axis: str, name: str, width: float | None, first: int) -> _TimeColumn:
        values = np.unique(pd.to_numeric(frame[name].dropna().astype(object), errors="coerce").to_numpy(float))
        if not np.isfinite(values).all():
            raise ModelError(f"the GLM's {name} must hold numbers: label each band by its start, and give widths=")
        if width is None and f"{name}_end" in frame:  # bands, as `Cells.to_frame` writes them
            return cls(axis, name, np.append(values, frame[f"{name}_end"].fillna(np.inf).max()) - first, values)
        if width is None and len(set(values % 1)) == 1 and len(values) > 1 and (step := np.diff(values).min()) > 1:
            raise ModelError(
                f"the GLM's {name} goes up in steps of {step:g}: if these are the starts of bands, give "
                f'widths={{"{axis}": {step:g}}}',
                argument="widths",
            )
        if width is None and set(values % 1) not in ({0.0}, {0.5}):
            return cls(axis, name)
        middle = 0.5 * (width is None and values[0] % 1 == 0.5)
        if (width := number(1.0 if width is None else width, "a width")) <= 0:
            raise ModelError("the width of a cell must be positive", argument="widths")
        labels = values[0] + width * np.arange(-(_REACH // width), (np.ptp(values) + _REACH) // width)
        return cls(axis, name, labels - middle - first, labels[:-1])

    def read(self, clock: Clock) -> Floats:
        time = np.broadcast_to(clock.read(self.axis), clock.shape).ravel()
        if self.edges is None or self.labels is None:
            return time
        if (outside := (time < self.edges[0] - SAME_TIME) | (time > self.edges[-1] + SAME_TIME)).any():
            raise ModelError(f"the GLM has no cell at {self.name} {time[outside][0]:g}")
        return self.labels[np.searchsorted(self.edges[1:-1], time + SAME_TIME, side="right")]


class _Glm(Intensity):
    """The GLM's rate at its own labels. It is also an `Estimate` with rating factors."""

    def __init__(self, result: Any, axes: list[_TimeColumn], others: pd.DataFrame, age_basis: AgeBasis) -> None:
        self._result, self._axes, self._age_basis = result, axes, age_basis
        self._levels = {name: _levels(column) for name, column in others.items()}
        self._given: dict[str, Any] = {}
        self._designs: dict[bytes, Floats] = {}
        self._coefficients = np.asarray(result.params, dtype=np.float64)
        self._covariance = np.asarray(result.cov_params(), dtype=np.float64)
        if not np.isfinite(self._covariance).all() or not getattr(result, "converged", True):
            raise ModelError("the GLM has no usable covariance: statsmodels did not converge")
        errors = np.sqrt(np.diag(self._covariance))
        sizes, directions = np.linalg.eigh(self._covariance / np.maximum(np.outer(errors, errors), 1e-300))
        self._root = errors[:, None] * directions * np.sqrt(np.maximum(sizes, 0))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(name for name in self._levels if name not in self._given)

    @property
    def levels(self) -> dict[str, list[Any] | None]:
        return {name: list(found) or None for name, found in self._levels.items()}

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: Any) -> _Glm:
        chosen, names = copy(self), list(self._levels)
        chosen._given, chosen._designs = dict(self._given), {}
        for name, value in {**(levels or {}), **named}.items():
            if any(name in (axis.name, axis.axis) for axis in self._axes):
                raise ModelError(f"{name} runs with the clock, and is not given: pass it to the rate or the valuation")
            known = self._levels[name := names[position(name, names, "column of the GLM")]]
            chosen._given[name] = known[position(value, known, f"level of {name}")] if known else number(value, name)
        return chosen

    @property
    def model(self) -> MarkovModel:
        return MarkovModel({ALIVE_TO_DEAD: self})

    @property
    def scales(self) -> frozenset[str]:
        return running_scales(axis.axis for axis in self._axes)

    @property
    def _knots(self) -> Knots:
        return {axis.axis: axis.edges[np.isfinite(axis.edges)] for axis in self._axes if axis.edges is not None}

    @property
    def _age_labels(self) -> AgeLabels | None:
        if "issue_age" in self._knots:
            return AgeLabels(self._age_basis, "issue")
        return AgeLabels(self._age_basis, "attained") if "age" in self._knots else None

    @property
    def _error_size(self) -> int:
        return len(self._coefficients)

    @property
    def _error_source(self) -> object:
        return self._covariance.tobytes()

    def _perturbed(self, z: Floats) -> MarkovModel:
        drawn = copy(self)
        drawn._coefficients = self._coefficients + self._root @ z
        return drawn.model

    def _rate(self, clock: Clock) -> Floats:
        if self.factors:
            raise ModelError(f"the GLM has the rating factors {listing(self.factors)}: choose levels with .given(...)")
        if not (size := int(np.prod(clock.shape))):
            return np.zeros(clock.shape)
        labels = [axis.read(clock) for axis in self._axes]
        place, first = group_codes([np.zeros(size), *labels])
        design = self._design(np.reshape([values[first] for values in labels], (len(labels), len(first))))
        return np.asarray(np.exp(np.minimum(design @ self._coefficients, 700))[place].reshape(clock.shape))

    def _design(self, labels: Floats) -> Floats:
        """A row for each column of `labels`."""
        if (design := self._designs.get(key := labels.tobytes())) is None:
            times = {axis.name: values for axis, values in zip(self._axes, labels, strict=True)}
            frame = pd.DataFrame(times | self._given, range(labels.shape[1]))
            if not hasattr(self._result.model, "formula"):
                frame = frame.reindex(columns=self._result.model.exog_names, fill_value=1.0)
            try:
                with np.errstate(all="ignore"):
                    design = np.asarray_chkfinite(self._result._transform_predict_exog(frame)[0], np.float64)
            except Exception as error:  # statsmodels and its formula engines have no common class of error
                reach = ", ".join(f"{name} {values.min():g} to {values.max():g}" for name, values in times.items())
                raise ModelError(
                    f"the GLM has no rate at some of {reach or 'these values'}: its levels and splines end with its "
                    "data. Keep within them, or use terms that go on"
                ) from error
            if len(self._designs) >= _MOST_DESIGNS:
                self._designs.clear()
            self._designs[key] = design
        return design

    def __repr__(self) -> str:
        terms = getattr(self._result.model, "formula", " + ".join(self._result.model.exog_names))
        given = "".join(f", {name} = {value}" for name, value in self._given.items())
        return f"Poisson GLM ({terms}{given})"


def _checked_data(result: Any) -> tuple[pd.DataFrame, list[str]]:
    """The frame to which a Poisson model was fitted, and the columns that its rate depends on."""
    if not is_glm(result):
        raise ModelError(f"expected the result of a statsmodels fit, not {type(result).__name__}")
    model = result.model
    kinds = [type(part).__name__ for part in (model.family, model.family.link)] if hasattr(model, "family") else []
    if [kind.lower() for kind in kinds] != ["poisson", "log"] and type(model).__name__ != "Poisson":
        raise ModelError("only a Poisson regression with the log link estimates an intensity")
    _check_exposure(model)
    if hasattr(model, "formula"):
        frame = pd.DataFrame(model.data.frame)
        words = ("".join(parts) for parts in _NAME.findall(str(model.formula).partition("~")[2]))
        return frame, [word for word in dict.fromkeys(words) if word in frame]
    if not isinstance(frame := model.data.orig_exog, pd.DataFrame):
        raise ModelError("the GLM's columns have no names: fit it to a DataFrame, or by a formula")
    return frame, [name for name in frame if (frame[name] != 1).any()]


def _check_exposure(model: Any) -> None:
    offsets = [offset for name in ("exposure", "offset") if (offset := getattr(model, name, None)) is not None]
    if not offsets and all(np.all(getattr(model, name, 1) == 1) for name in ("var_weights", "freq_weights")):
        raise ModelError("the GLM has no exposure, so it predicts counts: fit it with exposure= the years at risk")
    if offsets and 0.5 < np.sum(model.endog) / np.sum(np.exp(sum(offsets)) * np.ones(len(model.endog))) < 2:
        warn(
            "The GLM's events are about equal to its exposure. It is read as a rate a year, which is wrong if that "
            "exposure is the events expected on a table: for those, fit Multiple(table) with factors."
        )


def _levels(column: pd.Series) -> list[Any]:
    """The levels of a column; none if it holds numbers."""
    is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    return [] if is_number else column.dropna().drop_duplicates().tolist()


def _refuse_terms_in_time(frame: pd.DataFrame, others: pd.DataFrame, times: list[str]) -> None:
    """A column such as the square of age, made before the formula, would stand still while age ran."""
    for time in times:
        values = others.groupby(frame[time], observed=True).nunique().max()
        if derived := [name for name in others if values[name] == 1 and others[name].nunique() > 1]:
            raise ModelError(
                f"the GLM's {derived[0]!r} follows from {time}, so it would stand still while {time} runs: work it out "
                f"in the formula, as in I({time} ** 2) or I({time} < 1)"
            )
