"""A fit in batches is the fit of the whole."""

import numpy as np
import pytest
from pytest import approx

import sojourn as sj
from sojourn.experience import scan_spells
from sojourn.models import Select
from tests.experience.scans import small_batches

pytestmark = pytest.mark.usefixtures(small_batches.__name__)

COLUMNS = {"entry": "entry", "exit": "exit", "to": "to", "censored": "no"}
COLUMNS |= {"amount": "amount", "issue_age": "issued", "scale": "age"}


@pytest.fixture(scope="module")
def file(frame, tmp_path_factory):
    """Sorted, so that the first batches lack a level and a cause."""
    policies = frame.loc[frame.index.repeat(1 + (frame["plan"] == 3))].head(1200).sort_values(["died", "sex"])
    cause = np.where(policies["died"], np.where(policies["plan"] == 1, "accident", "illness"), "no")
    path = tmp_path_factory.mktemp("scan") / "policies.csv"
    policies.assign(to=cause, policy=range(len(policies)), issued=policies["entry"] - 1).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("model", "options", "keys"),
    [
        (sj.Gompertz(), {"to": "illness"}, {"id": "life", "policy": "policy"}),
        (sj.Makeham(), {"to": "illness", "factors": "sex"}, {}),
        (sj.Gompertz(), {"to": "illness", "factors": "log(amount)", "amounts": True}, {}),
        (Select(sj.Gompertz(), 3), {"to": "illness"}, {}),
        (sj.MarkovModel({("alive", "illness"): sj.Gompertz(), ("alive", "accident"): sj.Constant()}), {}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_batches_add_up(file, model, options, keys):
    scan = scan_spells(file, **COLUMNS | keys)
    scanned, whole = sj.fit(model, scan, **options), sj.fit(model, sj.read_spells(file, **COLUMNS | keys), **options)
    assert len(scan.sum(lambda spells: [len(spells)])) > 2
    assert (scanned.variance, scanned.events) == (whole.variance, whole.events)
    assert scanned.loglik == approx(whole.loglik, abs=1e-6)
    assert scanned.params.to_dict() == approx(whole.params.to_dict(), rel=1e-5)
    assert scanned.std_errors.to_dict() == approx(whole.std_errors.to_dict(), rel=1e-5)


def test_causes_are_not_pooled_in_silence(file):
    with pytest.raises(sj.ModelError, match="several transitions"):
        sj.fit(sj.Constant(), scan_spells(file, **COLUMNS))
