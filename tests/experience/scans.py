"""What the tests of scanning share."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import sojourn as sj

AXES = ["issue_age", "duration", "sex"]
POLICIES = {
    **{name: name for name in ("issue", "exit", "status", "birth", "amount")},
    "active": "Active",
    "start": "2012-01-01",
    "end": "2022-12-31",
    "invalid": "drop",
}
STAYS = {"entry": "entry", "exit": "exit", "state": "from", "to": "to", "censored": "censored", "id": "id"}


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("sojourn._files.text.BLOCK_BYTES", 32_000)
    monkeypatch.setattr("sojourn.experience.streaming.passes.SMALL_BYTES", 1000)


def dirty_policies(size=2000):
    """Simulated policies with faults all through, and with lives and policies that come again far apart."""
    frame = sj.datasets.portfolio(size)
    frame["life"] = np.random.default_rng(0).integers(0, size, size)
    frame.loc[size - 5 :, ["policy", "life"]] = frame.loc[:4, ["policy", "life"]].to_numpy()
    frame.loc[100 :: size // 7, "issue"] = None
    frame.loc[33 :: size // 5, "amount"] = -1
    return frame


def assert_same(scan, spells, by, **options):
    """The same cells, totals, conventions and account."""
    scanned, whole = scan.tabulate(by, **options), spells.tabulate(by, **options)
    assert_frame_equal(scanned.to_frame(), whole.to_frame(), rtol=1e-9)
    assert set(scanned.conventions) == set(whole.conventions)
    assert set(scan.conventions) == set(spells.conventions)
    assert scan.exposure == pytest.approx(spells.exposure, rel=1e-12)
    for fact in (
        len,
        *(lambda data, name=name: getattr(data, name) for name in ("events", "states", "transitions", "scale")),
    ):
        assert fact(scan) == fact(spells)
    for account in (scan.account, scanned.account):
        assert_frame_equal(account.to_frame(), spells.account.to_frame())
        assert found(account) == found(spells.account)
        assert_frame_equal(*(each.rejected.filter(["file", "row", "reason"]).astype(str) for each in (account, spells)))


def found(account):
    return {row for row in account.checks.itertuples(index=False, name=None) if row[2]}
