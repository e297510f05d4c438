import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

import sojourn as sj
from sojourn import diagnostics, estimation, tables

LAW = sj.Gompertz(beta=3e-5, gamma=0.097)


def stays():
    frame = sj.datasets.disability(6000)
    return sj.read_spells(frame, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")


def lapses(made):
    return sj.graduate(made.policies.tabulate(["duration", "year"]), to="$\\oops$ <b>", kind="other")


PLOTS = {
    "crude rates": lambda made: (made.cells, {}),
    "crude rates by plan": lambda made: (made.policies.tabulate("plan"), {}),
    "exposure": lambda made: (made.cells, {"kind": "exposure", "along": "duration"}),
    "fit": lambda made: (made.fit, {}),
    "fit at given times": lambda made: (made.fit.given(plan="$x$"), {"times": [40, 60, 80]}),
    "confidence set": lambda made: (made.fit.confidence_set(method="wald"), {"x": "beta", "y": "plan[=1+1]"}),
    "graduation": lambda made: (made.graduation, {}),
    "slices": lambda made: (made.graduation, {"kind": "slices", "along": "duration"}),
    "graduation on a grid": lambda made: (lapses(made), {}),
    "classes": lambda made: (sj.graduate(made.policies.tabulate(["age", "plan"]), to="Death", classes="plan"), {}),
    "select table": lambda made: (made.graduation.table, {}),
    "life table": lambda made: (made.graduation.table.ultimate, {}),
    "rate table": lambda made: (lapses(made).table, {}),
    "duration table": lambda made: (tables.DurationTable(pd.Series([0.2, 0.1, 0.05])), {}),
    "decrements": lambda made: (tables.DecrementTable(pd.DataFrame({"$a": 0.1, "b": 0.2}, index=[60, 61])), {}),
    "improvement": lambda made: (tables.ImprovementScale(pd.Series([0.01, -0.01], index=[60, 61])), {}),
    "nelson-aalen": lambda made: (sj.nelson_aalen(made.policies, to="Death", by="plan", start=40), {}),
    "smoothed": lambda made: (sj.nelson_aalen(made.policies, to="Death", start=40), {"kind": "smoothed"}),
    "kaplan-meier": lambda made: (estimation.kaplan_meier(made.policies, to="Death", start=40), {}),
    "aalen-johansen": lambda made: (sj.aalen_johansen(stays(), start=45), {"state": "active"}),
    "residuals": lambda made: (sj.diagnose(made.fit), {}),
    "residuals by plan": lambda made: (sj.diagnose(made.fit, by="plan"), {}),
    "heat map": lambda made: (sj.diagnose(made.graduation), {"kind": "map"}),
    "normal": lambda made: (sj.diagnose(made.graduation), {"kind": "normal"}),
    "ratios": lambda made: (made.ratios, {"amounts": True}),
    "hazard check": lambda made: (diagnostics.check_hazard(made.fit), {}),
    "cox-snell": lambda made: (diagnostics.cox_snell(made.fit), {}),
    "probability plot": lambda made: (diagnostics.probability_plot(np.arange(1.0, 30), "weibull"), {}),
    **{
        kind: lambda made, kind=kind: (made.valuation, {"kind": kind})
        for kind in ("reserves", "probabilities", "cash_flows", "distribution")
    },
}


def drawn(result, **options):
    ax = Figure().subplots()
    assert result.plot(ax, **options) is ax
    return ax


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_with_labels_and_without_relying_on_colour(made, name):
    result, options = PLOTS[name](made)
    ax = drawn(result, **options)
    ax.figure.draw_without_rendering()
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    styles = [(line._unscaled_dash_pattern, line.get_marker()) for line in ax.lines if line.get_label()[0] != "_"]
    assert len(set(map(str, styles))) == len(styles)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_users_text_stays_text_in_labels(made):
    ax, image = drawn(sj.nelson_aalen(made.policies, to="Death", by="plan", start=40)), io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    for text in ("$x$</text>", "=1+1</text>", "_死亡</text>", "&lt;script&gt;"):
        assert text in image.getvalue()


def test_the_fitted_and_crude_rates_are_the_real_ones():
    frame = pd.DataFrame({"age": [60, 70, 80], "deaths": [10, 30, 60], "years": 1000})
    fit = sj.fit(sj.Gompertz(), sj.read_cells(frame, age="age", events="deaths", exposure="years"))
    ax = drawn(fit)
    curve, points = ax.lines
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(curve.get_ydata(), fit.rate(curve.get_xdata()))
    np.testing.assert_allclose(points.get_xydata(), [[60.5, 0.01], [70.5, 0.03], [80.5, 0.06]], rtol=1e-4)


def test_without_axes_a_figure_is_made(made):
    ax = made.valuation.plot()
    assert ax.lines[0].get_ydata() == pytest.approx(made.valuation.reserves()["alive"].to_numpy())
    pyplot.close(ax.figure)


def test_an_unknown_kind_or_option_lists_the_known(made):
    with pytest.raises(sj.ModelError, match="'reserves', 'probabilities'"):
        made.valuation.plot(kind="pie")
    with pytest.raises(sj.ModelError, match="no option 'colour'; it takes 'kind', 'along'"):
        made.graduation.plot(colour="red")
    with pytest.raises(sj.ModelError, match="no plot of a Gompertz"):
        sj.reporting.plot(LAW)


def test_a_variance_ratio_widens_the_crude_limits_and_pools_no_points():
    frame = pd.DataFrame({"age": range(50, 80), "events": np.arange(10, 40), "exposure": 1000.0})
    for ratio in (1, 50):
        ax = drawn(sj.graduate(sj.Cells(frame, "age"), variance_ratio=ratio))
        crude = next(line for line in ax.lines if line.get_label().startswith("crude"))
        assert len(crude.get_xdata()) == 30


@pytest.mark.parametrize("drawn", ["cells", "fit"])
def test_recoveries_are_drawn_from_their_first_weeks(drawn):
    law = sj.Makeham(0.2, 4, -3, on="time_in_state")
    frame = sj.MarkovModel({("sick", "well"): law}).simulate(4000, age=40, years=10, time_in_state=0)
    claims = sj.read_spells(
        frame, entry="entry", exit="exit", state="from", to="to", censored="censored", onset="entry"
    )
    result = claims.tabulate("time_in_state") if drawn == "cells" else sj.fit(sj.Makeham(on="time_in_state"), claims)
    ax = result.plot(Figure().subplots())
    years, rates = next(line for line in ax.lines if line.get_linestyle() == "None").get_data()
    early = np.asarray(years) < 0.25
    assert "square-root" in ax.get_xlabel() and early.sum() >= 4 and min(years) > 0
    assert np.asarray(rates)[early] == pytest.approx(law.rate(time_in_state=np.asarray(years)[early]), rel=0.25)


def test_a_single_premium_is_named_and_does_not_set_the_scale():
    cover = sj.Contract(20, [sj.LumpSum("dead", 1000)], [sj.Endowment("alive", at=0)])
    found = sj.value(cover, sj.Constant(0.01), interest=0.03)
    ax = found.plot(Figure().subplots(), kind="cash_flows")
    assert max(np.abs(ax.get_ylim())) < 12 < found.premium
    assert any("not drawn" in text.get_text() for text in ax.get_legend().get_texts())
