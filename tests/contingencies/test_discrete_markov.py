"""Yearly chains. Named cases are from Borowiak and Shapiro (2014)."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=1e-9, abs=1e-11)
Q = [0.1, 0.2, 0.3, 0.7, 1]


def life(rates):
    return lc.Chain([[[1 - q, q], [0, 1]] for q in rates], ["alive", "dead"])


def test_chain_single_decrement():
    chain = life(Q)
    assert chain.project({"alive": 1})["alive"].tolist() == close([1, 0.9, 0.72, 0.504, 0.1512, 0.0])
    rows = pd.DataFrame([chain.probabilities(years, interest=0.06).loc["alive"] for years in (1, 2, 3)])
    assert rows["alive"].tolist() == close([0.84905660377, 0.64079743681, 0.42316811865])
    assert rows["dead"].tolist() == close([0.094339622642, 0.25453898184, 0.43589674698])


def test_chain_multiple_decrement():
    table = sj.tables.DecrementTable(np.array([[1, 2, 2], [2, 3, 4], [2, 4, 4]]) / 1000, 30)
    chain = lc.Chain.from_basis(table, 30, 3)
    assert chain.probabilities(2).iloc[0].tolist() == close([0.986045, 0.00299, 0.004985, 0.00598])
    assert chain.probabilities(3).iloc[0].tolist() == close([0.97618455, 0.00496209, 0.00892918, 0.00992418])
    discounted = [0.87757653969, 0.002714489142, 0.0045434318263, 0.0054289782841]
    assert chain.probabilities(2, interest=0.06).iloc[0].tolist() == close(discounted)
    counts = [[49750, 50, 100, 100], [49302.25, 149.5, 249.25, 299], [48809.2275, 248.1045, 446.459, 496.209]]
    assert chain.project({"active": 50_000}).loc[1:].to_numpy() == close(np.array(counts))


def test_chain_strata():
    rows = [(0.5, 0.1, 0.9), (0.3, 0.1, 0.92), (0.1, 0.1, 0.96), (0, 0, 0.97)]
    chain = lc.Chain([[[a, b, 1 - a - b], [0, c, 1 - c], [0, 0, 1]] for a, b, c in rows], [1, 2, "dead"])
    after_four = [[0, 0.1467804, 0.8532196], [0, 0.7710336, 0.2289664]]
    assert chain.probabilities(4).to_numpy()[:2] == close(np.array(after_four))
    discounted = [[0.012594289245, 0.12705118991, 0.75700074558], [0, 0.6673965757, 0.18622755698]]
    assert chain.probabilities(3, interest=0.06).to_numpy()[:2] == close(np.array(discounted))
    counts = np.array([[50, 820, 130], [15, 759.4, 225.6], [1.5, 730.524, 267.976], [0, 708.60828, 291.39172]])
    assert chain.project([100, 900, 0]).to_numpy()[1:] == close(counts)
    assert chain.project([0.1, 0.9, 0]).to_numpy()[3:] == close(counts[2:] / 1000)


def test_chain_homogeneous():
    matrix = np.diag(1 - np.array(Q), 1)
    matrix[:, 5] = [*Q, 1]
    chain = lc.Chain(matrix, [*range(5), "dead"])
    assert (1 - chain.probabilities(2)["dead"]).tolist()[:3] == close([0.72, 0.56, 0.21])
    assert chain.expected_time().sum(axis=1).tolist() == close([2.2752, 1.528, 0.91, 0.3, 0.0])
    started = chain.value(interest=0, in_state=dict.fromkeys(range(5), 1))["mean"]
    assert started.tolist() == close([3.2752, 2.528, 1.91, 1.3, 1.0, 0.0])
    insurance = partial(chain.value, interest=0.06, on_move={"dead": 1})
    whole = [0.82833282711, 0.86448088526, 0.89543717297, 0.92737629049, 0.94339622642, 0]
    assert insurance()["mean"].tolist() == close(whole)
    assert insurance(term=2)["mean"].tolist()[:3] == close([0.25453898184, 0.40227839089, 0.71911712353])
    assert insurance()["variance"].tolist()[:5] == close(
        lc.insurance(sj.LifeTable(Q, 0), range(5), interest=0.06).variance
    )


def test_chain_cohort():
    counts = life([0.00501, 0.00506, 0.00511]).project([100_000, 0])
    assert counts["alive"].tolist()[1:] == close([99499.0, 98995.53506, 98489.667876])
    assert counts["dead"].diff().tolist()[1:] == close([501.0, 503.46494, 505.86718416])


def test_values_agree_with_the_engine_on_a_model_with_recovery(standard):
    moves = {("well", "ill"): sj.Constant(0.1), ("ill", "well"): sj.Constant(0.5)}
    model = sj.MarkovModel(moves | {("well", "dead"): standard, ("ill", "dead"): 3 * standard})
    benefits = [sj.Annuity("ill", [1, 2], frequency=1), sj.LumpSum("dead", 10, frequency=1), sj.Endowment("well", 5)]
    valuation = sj.value(sj.Contract(8, benefits), model, age=70, interest=0.04)
    chain = lc.Chain.from_basis(model, 70, 8)
    for start in (0, 3):
        found = chain.value(
            interest=0.04, in_state={"ill": [1, 2]}, on_move={"dead": 10}, at_end={"well": 5}, term=8, start=start
        )
        for state in ("well", "ill"):
            assert found.loc[state].tolist() == close(
                [valuation.at(start, state).mean, valuation.at(start, state).variance]
            )


def test_a_list_of_amounts_holds_on_for_ever():
    chain = lc.Chain([[0.9, 0.1], [0, 1]])
    assert chain.value(interest=0, in_state={0: [0, 0, 1]}).loc[0, "mean"] == close(8.1)
    assert life(Q).expected_time().loc["alive", "alive"] == close(2.2752)


def test_frames_are_matched_by_label():
    frame = pd.DataFrame({"dead": [0.1, 1], "alive": [0.9, 0]}, index=["alive", "dead"])
    assert lc.Chain([frame, frame.iloc[::-1]]).probabilities(2).loc["alive", "alive"] == close(0.81)
    assert lc.Chain(frame).absorbing == ("dead",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lc.Chain([[0.5, 0.4], [0, 1]]), "sums to 0.9"),
        (lambda: lc.Chain([[1.5, -0.5], [0, 1]]), "between 0 and 1"),
        (lambda: lc.Chain([[0.5, 0.5]]), "square"),
        (lambda: lc.Chain([]), "square"),
        (lambda: lc.Chain(np.eye(2), ["a", "A"]), "different names"),
        (lambda: life(Q).probabilities(6), "matrices for 5 years"),
        (lambda: life(Q).probabilities(1.5), "whole number"),
        (lambda: life(Q).project([1]), "one number for each"),
        (lambda: life(Q[:2]).expected_time(), "still in 'alive'"),
        (lambda: life(Q).value(interest=0.05, in_state={"dead": 1}), "still in 'dead'"),
        (lambda: life(Q).value(interest=0.05, on_move={("dead", "alive"): 1}), "never happens"),
        (lambda: life(Q).value(interest=0.05, at_end={"alive": 1}), "needs a term"),
        (lambda: lc.Chain(np.eye(2)).value(interest=0, in_state={0: 1}), "does not converge"),
    ],
)
def test_impossible_input(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call()
