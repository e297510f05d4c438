"""Graduation by amounts, on books of small and large policies whose mortality differs."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj

AGES = np.arange(45, 85)
FORCE = 3e-5 * np.exp(0.095 * (AGES + 0.5))
SIZES = pd.DataFrame({"size": [1e4, 2e5], "share": [0.9, 0.1], "multiple": [1.0, 0.6]})
ONE_YEAR = sj.Contract(1, [sj.LumpSum("dead", 1)])
BY_AMOUNTS = np.average(SIZES["multiple"], weights=SIZES["size"] * SIZES["share"])


def book(seed, years=2000.0, *, squares=True):
    frame = SIZES.merge(pd.DataFrame({"age": AGES, "force": FORCE}), how="cross").eval(f"exposure = share * {years}")
    frame["events"] = np.random.default_rng(seed).poisson(frame.eval("exposure * force * multiple"))
    for name in ("events", "exposure"):
        frame[f"{name}_amount"] = frame[name] * frame["size"]
    if squares:
        frame["exposure_amount_squared"] = frame["exposure_amount"] * frame["size"]
    return sj.Cells(frame, ["age", "size"])


@pytest.mark.parametrize("options", [{}, {"law": "gompertz"}])
@pytest.mark.parametrize("squares", [True, False])
def test_the_level_has_the_variance_of_the_claims(squares, options):
    """The relative error of the total claims is the root of Σ μE₂, over Σ μE₁."""
    first, second = (SIZES["share"] @ SIZES["size"] ** power * 20_000 * BY_AMOUNTS * FORCE.sum() for power in (1, 2))
    exact, errors = np.sqrt(second) / first, []
    for seed in range(1 if squares else 4):  # without squares the variance is itself an estimate
        table = sj.graduate(book(seed, 20_000, squares=squares).regroup("age"), amounts=True, **options)
        frame = table.to_frame().query("exposure > 0")
        assert frame["expected_amount"].sum() == approx(frame["events_amount"].sum(), rel=0.005)
        assert frame["crude"].to_numpy() == approx(frame["events_amount"] / frame["exposure_amount"])
        assert np.average(frame["rate"] / FORCE, weights=FORCE) == approx(BY_AMOUNTS, rel=3 * exact)
        claims = sj.value_portfolio(ONE_YEAR, table, pd.DataFrame({"age": AGES}), interest=0.0)
        errors.append(claims.std_error / claims.mean)
    assert np.mean(errors) == approx(exact, rel=0.15)


def test_intervals_by_amounts_cover_and_the_tests_pass():
    covered, passed = [], []
    for seed in range(12):
        found = sj.graduate(book(seed).regroup("age"), amounts=True)
        frame = found.to_frame().query("exposure > 0")
        covered.append(((frame["lower"] < BY_AMOUNTS * FORCE) & (frame["upper"] > BY_AMOUNTS * FORCE)).mean())
        passed.append(sj.diagnose(found).passed is not False)
    assert np.mean(covered) > 0.88 and sum(passed) >= 10


def test_a_cap_at_the_smallest_size_gives_the_rates_by_numbers(tmp_path):
    cells = book(1, 20_000)
    capped, numbers = sj.graduate(cells, amounts=True, amount_cap=1e4), sj.graduate(cells)
    for column in ("rate", "std_error"):
        assert capped.to_frame()[column].to_numpy() == approx(numbers.to_frame()[column].to_numpy(), rel=0.02)
    capped.save(tmp_path / "capped.json")
    again = sj.load(tmp_path / "capped.json")
    assert again.by_amounts and "scaled down" in " ".join(again.notes)
    pd.testing.assert_frame_equal(again.to_frame(), capped.to_frame())


def test_pooled_causes_add_their_events_on_one_exposure():
    columns = {"issue": "issue", "birth": "birth", "exit": "exit", "status": "status", "active": "Active"}
    policies = sj.read_policies(sj.datasets.portfolio(3000), **columns, start="2010-01-01", end="2024-12-31")
    cells = policies.tabulate("duration")
    frame = sj.graduate(cells, to=["Death", "Lapse"], kind="other").to_frame()
    assert frame[["events", "exposure"]].sum().tolist() == approx([cells.events, cells.exposure])
    assert frame["expected"].sum() == approx(cells.events, rel=1e-4)


def test_a_few_huge_policies_are_warned_of_until_they_are_capped():
    frame = book(1).to_frame().query("size == 1e4")[["age", "events", "exposure"]].assign(size=1.0)
    frame = pd.concat([frame, frame.assign(events=0, exposure=2.0, size=300.0)])
    sums = {f"{name}_amount": frame[name] * frame["size"] for name in ("events", "exposure")}
    cells = sj.Cells(frame.assign(**sums, exposure_amount_squared=frame.eval("exposure * size**2")), ["age", "size"])
    with pytest.warns(sj.SojournWarning, match="swamp.*amount_cap="):
        sj.graduate(cells, amounts=True)
    assert "swamp" not in " ".join(sj.graduate(cells, amounts=True, amount_cap=5).notes)
