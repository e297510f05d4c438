import numpy as np
import pandas as pd
from pytest import approx

import sojourn as sj


def test_a_time_scale_equals_a_label_for_the_whole_of_its_year():
    columns = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active"}
    policies = sj.read_policies(sj.datasets.portfolio(3000), **columns, start="2010-01-01", end="2024-12-31")
    cells = policies.tabulate("duration")
    sums = cells.where(to="Lapse").to_frame().groupby(lambda row: row == 2)[["events", "exposure"]].sum()
    crude = sums["events"] / sums["exposure"]
    for data in (policies, cells):
        fit = sj.fit(sj.Constant(), data, to="Lapse", factors="I(duration == 2)", variance="model")
        assert fit.rate(duration=np.array([1.99, 2.0, 2.99, 3.0])) == approx(
            crude.iloc[[0, 1, 1, 0]].to_numpy(), rel=1e-6
        )


def test_a_column_can_equal_a_number():
    frame = pd.DataFrame({"band": [1.5, 2.0, 2.5], "events": [10, 40, 10], "exposure": 500.0})
    fit = sj.fit(sj.Constant(), sj.Cells(frame, "band"), factors="I(band != 2)")
    assert fit.given(band=2.5).rate(0) == approx(0.02)
