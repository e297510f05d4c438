"""The intensities between two groups that were only counted, as an estimate that can be valued."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats
from sojourn._common.labels import State, arrow, label_key
from sojourn._common.result import Result
from sojourn._files.storage import PathLike, save_document, saved_document
from sojourn.errors import ModelError
from sojourn.estimation.head_counts import two_way_estimate
from sojourn.models.laws import Constant
from sojourn.models.markov import MarkovModel


@dataclass(frozen=True, eq=False, repr=False)
class TwoGroups(Result):
    """Constant intensities each way between two `states`. Use it wherever a model is expected, and its error follows.

    `two_groups` returns it. The logarithms of the intensities are taken as jointly normal.

    Attributes
    ----------
    states : pair of str
        The names of the two groups.
    model : MarkovModel
        The estimated model, without its error.
    cov : DataFrame
        The covariance of the two intensities.
    """

    states: tuple[State, State]
    _frame: pd.DataFrame
    _covariance: Floats

    @property
    def model(self) -> MarkovModel:
        """The estimated model, without its error."""
        return self._perturbed(np.zeros(2))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the two intensities."""
        return pd.DataFrame(self._covariance, self._names, self._names, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """The columns of `head_count_intensities`, with 95% limits."""
        return self._frame.set_axis(self._names)

    def save(self, path: PathLike) -> None:
        """Write the estimate as JSON, with its error.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        content = {"states": self.states, "rates": self._frame.to_dict("list"), "covariance": self._covariance}
        save_document(path, "two_groups", content)

    @classmethod
    def load(cls, path: PathLike) -> TwoGroups:
        """Read an estimate that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        TwoGroups
            The estimate.

        Raises
        ------
        DataError
            If the file does not hold such an estimate.
        """
        with saved_document(path, "two_groups") as content:
            first, second = content["states"]
            covariance = np.array(content["covariance"], dtype=np.float64).reshape(2, 2)
            found = cls((first, second), pd.DataFrame(content["rates"], range(2), dtype=float), covariance)
            found.model  # noqa: B018 (a damaged file fails here)
            return found

    @property
    def _names(self) -> pd.Index:
        return pd.Index([arrow(self.states), arrow(self.states[::-1])], name="transition")

    def _title(self) -> str:
        return "Constant intensities from head counts, with 95% limits"

    def _remarks(self) -> tuple[str, ...]:
        unseen = self._names[self._frame["intensity"].to_numpy() == 0]
        return tuple(f"No {name} move was seen, so a value takes that rate as 0, with no error." for name in unseen)

    @property
    def _error_size(self) -> int:
        return 2

    @property
    def _error_source(self) -> object:
        return self._covariance.tobytes()

    def _perturbed(self, z: Floats) -> MarkovModel:
        rates = self._frame["intensity"].to_numpy()
        scale = np.where(rates > 0, rates, np.inf)
        sizes, directions = np.linalg.eigh(self._covariance / np.outer(scale, scale))
        there, back = rates * np.exp(directions @ (np.sqrt(np.maximum(sizes, 0)) * z))
        return MarkovModel({self.states: Constant(there), self.states[::-1]: Constant(back)})


def two_groups(
    in_a: ArrayLike,
    in_b: ArrayLike,
    *,
    from_a: ArrayLike | None = None,
    from_b: ArrayLike | None = None,
    later_in_b: ArrayLike | None = None,
    years: float = 1.0,
    shrinkage: float = 0.0,
    states: Sequence[State] = ("A", "B"),
) -> TwoGroups:
    """The estimate of `head_count_intensities` as a model, to value or project with its error.

    Parameters
    ----------
    in_a, in_b : array_like
        The opening count of each group, for one or more periods.
    from_a, from_b : array_like, optional
        The closing count in the second group, split by the group in which its members began.
    later_in_b : array_like, optional
        In their place, that count as a total. It needs periods with different mixes of the two groups.
    years : float, default 1
        The length of a period.
    shrinkage : float, default 0
        The small share by which the two groups together shrink in a year.
    states : pair of str, default ("A", "B")
        The names of the groups.

    Returns
    -------
    TwoGroups
        The two intensities and their covariance.

    Raises
    ------
    FitError
        If no intensities give these counts.

    Examples
    --------
    >>> import sojourn as sj
    >>> found = sj.estimation.two_groups(2000, 300, from_a=80, from_b=210, states=["well", "sick"])
    >>> round(float(sj.valuation.project(found, {"well": 2000, "sick": 300}, years=1).mean["sick"]))
    290
    """
    if isinstance(states, str) or len(states) != 2 or label_key(states[0]) == label_key(states[1]):
        raise ModelError(f"states must be two different names, not {states!r}", argument="states")
    frame, covariance = two_way_estimate(in_a, in_b, from_a, from_b, later_in_b, years, shrinkage, 0.95)
    return TwoGroups((states[0], states[1]), frame, covariance)
