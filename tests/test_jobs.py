"""Long work gives one result on any workers, and shows progress only on a terminal."""

import io
import os
import sys
import warnings

import numpy as np
import pytest
from copulae import GaussianCopula, IndepCopula, StudentCopula
from distributed import Client, LocalCluster
from joblib import parallel_config

from sibuya_ext import SibuyaCopula, _jobs, compare, gof
from sibuya_ext._jobs import run_jobs
from sibuya_ext.errors import InputError

TRUTH = SibuyaCopula(mu=[0.2, 0.5, 1.0], jump=1.5)
DATA = TRUTH.random(200, seed=0).round(2)


def studies(n_jobs):
    """IndepCopula draws from NumPy's global state, which threads share."""
    families = [SibuyaCopula, StudentCopula, lambda dim: IndepCopula(dim)]
    return [
        compare(DATA, families, folds=2, seed=1, n_jobs=n_jobs).table.to_dict(),
        gof(GaussianCopula, DATA, 12, seed=1, n_jobs=n_jobs).replicates.tolist(),
        gof(IndepCopula, DATA, 60, seed=1, n_jobs=n_jobs).replicates.tolist(),
        SibuyaCopula(dim=2).fit(DATA[:, :2]).uncertainty(reps=20, n_jobs=n_jobs).to_dict(),
    ]


@pytest.fixture(scope="module")
def serial():
    return studies(None)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 3)])
def test_local_workers_change_nothing(serial, backend, n_jobs):
    filters = list(warnings.filters)
    with parallel_config(backend):
        assert studies(n_jobs) == serial
    assert [f for f in warnings.filters if f not in filters and "sibuya" in repr(f)] == []


def test_a_dask_cluster_changes_nothing(serial, client):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with parallel_config("dask"):
        assert studies(-1) == serial
        assert executed() > before
        workers = set(run_jobs(lambda _: os.getpid(), range(4), None, "pids"))
    assert workers <= set(client.run(os.getpid).values()) - {os.getpid()}


def test_chunks_of_scenarios_repeat_on_dask_and_differ_from_each_other(client):
    seeds = np.random.SeedSequence(7).spawn(4)
    local = [TRUTH.random(5000, seed) for seed in seeds]
    remote = client.gather([client.submit(TRUTH.random, 5000, seed) for seed in seeds])
    np.testing.assert_array_equal(remote, local)
    correlations = np.corrcoef([chunk[:, 0] for chunk in local])
    assert np.abs(correlations - np.eye(4)).max() < 0.05


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_results_keep_their_order_and_errors_arrive(backend):
    with parallel_config(backend):
        assert run_jobs(abs, range(-20, 0), np.int64(2), "abs") == list(range(20, 0, -1))
        assert run_jobs(abs, [], 2, "nothing") == []
        with pytest.raises(ZeroDivisionError):
            run_jobs(lambda x: 1 / x, [1, 0], 2, "inverse")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_jobs, "PROGRESS_DELAY", 0)
    run_jobs(abs, range(3), None, "counting")
    assert "counting" in stream.getvalue() if terminal else stream.getvalue() == ""


@pytest.mark.parametrize("n_jobs", [0, 1.0, "2", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(InputError, match="n_jobs"):
        run_jobs(abs, [1], n_jobs, "abs")
