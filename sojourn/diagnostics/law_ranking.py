"""A fit among its rivals by the GLSM measure, beside the families that a probability plot can judge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from sojourn._common.labels import State, Transition
from sojourn._common.result import Result
from sojourn._common.time_scales import sole_scale
from sojourn.diagnostics.curve_checks import spells_for
from sojourn.diagnostics.expected.records import in_state
from sojourn.diagnostics.glsm import Ranking, glsm
from sojourn.diagnostics.probability_plots import FAMILIES, Family, ProbabilityPlot, probability_plot
from sojourn.diagnostics.spacings import DAY
from sojourn.errors import ModelError
from sojourn.estimation import Comparison, Fit
from sojourn.estimation.nonparametric.arguments import on_scale
from sojourn.estimation.results.view import fit_view
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view


@dataclass(frozen=True, eq=False, repr=False)
class LawRanking(Result):
    """Fitted laws and the lines of probability plots in order of fit, as `rank_laws` returns them.

    Attributes
    ----------
    transition : tuple
        The state left and the state entered.
    scale : str
        The time scale of the plots.
    ranking : Ranking
        The candidates in order of their GLSM measure.
    plots : dict
        The `ProbabilityPlot` of each family, in that order.
    notes : tuple
        What was assumed or left out.
    """

    transition: Transition
    scale: str
    ranking: Ranking
    plots: Mapping[str, ProbabilityPlot]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The rows of the ranking, best first, with the `correlation` of each that is the line of a plot."""
        correlations = {_line_name(family): plot.correlation for family, plot in self.plots.items()}
        return self.ranking.to_frame().assign(correlation=pd.Series(correlations, dtype=float))

    def _title(self) -> str:
        return self.ranking._title()

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def rank_laws(
    laws: Fit | Comparison,
    experience: Spells | None = None,
    *,
    families: Sequence[Family] | None = None,
    start: float | None = None,
    rounded_to: float | None = None,
    simulations: int = 199,
    seed: int = 0,
    to: State | None = None,
    state: State | None = None,
) -> LawRanking:
    """Rank fitted laws and the lines of probability plots together, by the GLSM measure.

    Parameters
    ----------
    laws : Fit or Comparison
        The candidates that were fitted. They are judged along the time scale of the best, if it has only one.
    experience : Spells, optional
        By default, their own. Records may be censored and may enter late, but events need exact times.
    families : list of str, optional
        Those of `probability_plot`; by default all that the times allow.
    start : float, optional
        Where the plots start.
    rounded_to, simulations, seed, to, state
        As in `glsm`.

    Returns
    -------
    LawRanking
        The ranking and the plots.

    Raises
    ------
    ModelError
        If `laws` is neither a fit nor a comparison.

    Examples
    --------
    >>> import sojourn as sj
    >>> lives = sj.read_spells(sj.datasets.lives(2000), entry="entry", exit="exit", event="died")
    >>> ranked = sj.diagnostics.rank_laws(sj.fit(sj.Makeham(), lives), families=["exponential", "gompertz"])
    >>> list(ranked.plots), ranked.to_frame().index[-1]
    (['gompertz', 'exponential'], 'Exponential (line of the plot)')
    """
    if not isinstance(laws, Fit | Comparison):
        raise ModelError(f"give a fit or a comparison, not {type(laws).__name__}; glsm takes other candidates")
    fits = {"The fitted law": laws} if isinstance(laws, Fit) else laws.fits
    first = next(iter(fits.values()))
    spells, (state, to) = spells_for(first, experience), pick_transition(first, to, state)
    if rounded_to is None and view(spells).dates is not None:
        rounded_to = DAY
    spells = on_scale(in_state(spells, state), sole_scale(fit_view(first).family((state, to)).scales))
    if families is None:
        families = FAMILIES if spells.exit.min() > 0 else ["normal"]
    drawn = [probability_plot(spells, family, start=start, to=to, state=state) for family in families]
    candidates = {**fits, **{_line_name(plot.family): plot for plot in drawn}}
    ranking = glsm(spells, candidates, rounded_to=rounded_to, simulations=simulations, seed=seed, to=to, state=state)
    ranks = ranking.to_frame()["rank"]
    plots = {plot.family: plot for plot in sorted(drawn, key=lambda plot: ranks[_line_name(plot.family)])}
    notes = [
        *ranking.notes,
        f"Each p-value is from {simulations:,} simulations.",
        *(note for plot in drawn[:1] for note in plot.notes),
    ]
    if plots and first.levels:
        notes.append("The plots pool all the lives, whatever their rating factors; the fitted laws do not.")
    return LawRanking((state, to), spells.scale, ranking, plots, tuple(notes))


def _line_name(family: str) -> str:
    return f"{family.capitalize()} (line of the plot)"
