import numpy as np
import pandas as pd
import pytest

import sojourn as sj


def test_claims_that_end_within_weeks_are_not_graduated_by_years_in_silence():
    lengths = np.random.default_rng(0).lognormal(np.log(0.04), 1.3, 5000)
    frame = pd.DataFrame({"length": np.minimum(lengths, 3), "ended": lengths < 3})
    claims = sj.read_spells(frame, exit="length", event="ended", scale="duration")
    with pytest.warns(sj.SojournWarning, match="duration='months'"):
        sj.graduate(claims.tabulate("duration"), kind="termination")
    monthly = sj.graduate(claims.tabulate("duration", duration="months"), kind="termination")
    assert monthly.table.p(0, 0.25) == pytest.approx((lengths > 0.25).mean(), rel=0.25)


def test_a_failed_verdict_names_orderings_that_bind():
    frame = pd.DataFrame({"duration": range(15), "exposure": 1e5, "events": 4000 + 150 * (np.arange(15) - 5) ** 2})
    with pytest.warns(sj.SojournWarning, match="fight the orderings"):
        graduation = sj.graduate(sj.Cells(frame, "duration"), kind="lapse", ordering="duration=falling")
    assert "ordering='none'" in sj.diagnose(graduation).verdict
