"""The same sums from a Dask DataFrame and on a cluster of two worker processes on this machine."""

import os
import socket

import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import sojourn as sj
from sojourn.experience import Scan, scan_policies
from tests.experience.scans import AXES, POLICIES, STAYS, assert_same, dirty_policies, small_batches

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures(small_batches.__name__)

KEYS = {"id": "life", "policy": "policy"}


@pytest.fixture(scope="module")
def frame():
    return dirty_policies()


@pytest.fixture(scope="module")
def file(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("dask") / "policies.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("keys", [{}, KEYS], ids=str)
def test_a_dask_frame_without_a_cluster(frame, keys):
    scan = sj.read_policies(dd.from_pandas(frame, npartitions=4), **POLICIES, **keys)
    assert isinstance(scan, Scan)
    assert_same(scan, sj.read_policies(frame, **POLICIES, **keys), AXES)


def test_a_dask_frame_with_empty_partitions_and_a_progress_bar(frame):
    parts, done = dd.from_pandas(frame, npartitions=4), []
    scan = scan_policies(parts[parts["policy"] > 1100], **POLICIES, progress=done.append, keep=True)
    assert_same(scan, sj.read_policies(frame[frame["policy"] > 1100], **POLICIES), "age")
    assert (done[0], done[-1], done) == (0, 1, sorted(done))


def test_a_dask_frame_is_refused_like_any_other(frame):
    parts = dd.from_pandas(frame, npartitions=4)
    with pytest.raises(sj.DataError, match="no such column"):
        sj.read_policies(parts.drop(columns="birth"), **POLICIES).tabulate()
    with pytest.raises(sj.DataError, match="row 34, column 'amount'"):
        sj.read_policies(parts, **POLICIES | {"invalid": "raise"}).tabulate()
    with pytest.raises(sj.ModelError, match="must be a DataFrame"):
        sj.read_policies(parts["issue"], **POLICIES).tabulate()


def test_a_file_on_a_cluster_by_its_address(client, file):
    scan = scan_policies(file, **POLICIES, **KEYS, scheduler=client.scheduler.address, keep=True)
    assert os.getpid() not in scan.sum(lambda _: [os.getpid()])
    assert_same(scan, sj.read_policies(file, **POLICIES, **KEYS), AXES)


def test_a_dask_frame_uses_the_current_client(client):
    stays = sj.datasets.disability(800).sample(frac=1, random_state=0, ignore_index=True)
    scan = sj.read_spells(dd.from_pandas(stays, npartitions=3), **STAYS)
    with client.as_current():
        assert os.getpid() not in scan.sum(lambda _: [os.getpid()])
        assert_same(scan, sj.read_spells(stays, **STAYS), "age")


def test_an_error_on_a_worker_comes_back_as_it_was(client, file):
    with pytest.raises(sj.DataError, match="no such column") as refusal:
        scan_policies(file, **POLICIES, scheduler=client).tabulate("colour")
    assert refusal.value.column == "colour"


def test_a_client_that_is_closed(client, file):
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(sj.SojournError, match="client is closed"):
        scan_policies(file, **POLICIES, scheduler=closed).tabulate()


def test_a_scheduler_that_does_not_answer(file):
    import dask

    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(sj.SojournError, match="cannot reach a Dask scheduler"):
            scan_policies(file, **POLICIES, scheduler=f"127.0.0.1:{deaf.getsockname()[1]}").tabulate()


@pytest.mark.parametrize("kind", ["file", "dask frame"])
def test_a_fit_on_the_cluster(client, frame, file, kind):
    source = file if kind == "file" else dd.from_pandas(frame, npartitions=3)
    scanned, whole = (
        sj.fit(sj.Gompertz(), data, to="Death", factors="sex", variance="sandwich")
        for data in (
            scan_policies(source, **POLICIES, id="life", scheduler=client),
            sj.read_policies(file, **POLICIES, id="life"),
        )
    )
    assert scanned.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert_series_equal(scanned.params, whole.params, rtol=1e-6, atol=0)
    assert_series_equal(scanned.std_errors, whole.std_errors, rtol=1e-6, atol=0)


@pytest.mark.parametrize("kind", ["file", "dask frame"])
def test_a_worker_that_stops_midway_changes_nothing(client, frame, file, tmp_path, kind):
    def job(spells):
        """The worker that first meets a late policy ends itself in the middle of the task."""
        if (spells.to_frame()["policy"] > 1200).any():
            try:
                (tmp_path / "stopped").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return spells.tabulate(AXES)

    client.wait_for_workers(2)
    workers = set(client.nthreads())
    source = file if kind == "file" else dd.from_pandas(frame, npartitions=6)
    cells, spells = scan_policies(source, **POLICIES, scheduler=client).sum(job), sj.read_policies(file, **POLICIES)
    assert len(workers - set(client.nthreads())) == 1
    assert_frame_equal(cells.to_frame(), spells.tabulate(AXES).to_frame(), rtol=1e-9)
    assert_frame_equal(cells.account.to_frame(), spells.account.to_frame())
