"""dask, on clusters whose workers are threads of this process, which are quick to start."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pytest
import toys
from distributed import Client, LocalCluster, Security, get_worker
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.engine.workers import cluster
from simstudy.engine.workers.processes import installation


@contextmanager
def dask_cluster(workers, threads=1):
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as started:
        yield started


def cross_validated(sample):
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import cross_val_score

    x = np.arange(len(sample.y))[:, None]
    scores = cross_val_score(LinearRegression(), x, sample.y, cv=2, n_jobs=2)
    return simstudy.Fit(scores.mean())


def test_a_single_worker_makes_every_fit_even_one_that_uses_joblib(run):
    def on_a_worker(sample):
        get_worker()  # raises anywhere else
        return cross_validated(sample)

    study = toys.study(estimators={"cv": on_a_worker}, design={}, reps=6)
    with dask_cluster(1) as started:
        results = run(study, backend="dask", address=started.scheduler_address)
    study.estimators = {"cv": cross_validated}
    assert_frame_equal(results.summary, run(study, runs="here").summary)


def test_an_adaptive_cluster_grows_from_nothing(run):
    with dask_cluster(0) as started:
        started.adapt(minimum=0, maximum=1, interval="50ms")
        results = run(toys.study(), backend="dask", address=started.scheduler_address)
    assert_frame_equal(results.summary, run(toys.study(), runs="here").summary)


def test_threads_of_one_worker_take_turns_and_the_user_is_told(run, capsys):
    def global_draws(sample):
        return simstudy.Fit(sum(np.random.normal() for _ in range(3000)))

    study = toys.study(estimators=[global_draws])
    with dask_cluster(1, threads=3) as started:
        results = run(study, backend="dask", address=started.scheduler_address, quiet=False)
    assert capsys.readouterr().err.count("--nworkers 3 --nthreads 1") == 1
    assert_frame_equal(results.summary, run(study, runs="here").summary)


@pytest.mark.parametrize("part", ["python", "simstudy", "numpy"])
def test_a_worker_that_joins_later_is_checked(monkeypatch, capsys, part):
    def installed():
        try:
            late = get_worker().name == 1
        except ValueError:
            late = False
        return installation()._replace(**{part: "0.0"}) if late else installation()

    monkeypatch.setattr(cluster, "installation", installed)
    with dask_cluster(1) as started, cluster.connect(started.scheduler_address, 1) as connected:
        assert list(connected.map(abs, [-1])) == [1]
        started.scale(2)
        started.wait_for_workers(2)
        if part == "numpy":
            assert sorted(connected.map(abs, range(-99, 1))) == list(range(100))
            assert "has NumPy 0.0" in capsys.readouterr().err
        else:
            with pytest.raises(simstudy.StudyError, match=f"(?i)has {part} 0.0, and needs"):
                list(connected.map(abs, range(100)))


SCRIPT = """
import os
import simstudy

print("started")

def model(rng):
    return simstudy.Sample(y=rng.normal(size=3), truth=0)

def threads(sample):
    return simstudy.Fit(float(os.environ["OPENBLAS_NUM_THREADS"]))

study = simstudy.Study(model=model, estimators=[threads], reps=4)
results = simstudy.run(study, backend="dask", jobs=1, report=False, quiet=True)
print(results.fits()["estimate"].tolist(), os.environ["OPENBLAS_NUM_THREADS"])
"""


def test_a_script_needs_no_main_guard_and_keeps_its_environment():
    Path("script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.stdout, done.stderr) == ("started\n[1.0, 1.0, 1.0, 1.0] 2\n", "")


@pytest.mark.parametrize("way", ["client", "configuration"])
def test_the_users_own_scheduler_is_used(run, monkeypatch, way):
    monkeypatch.setattr(cluster, "local_cluster", None)
    with dask_cluster(1) as started:
        address = {"scheduler-address": started.scheduler_address}
        with Client(started) if way == "client" else dask.config.set(address):
            results = run(toys.study(), backend="dask")
    assert_frame_equal(results.summary, run(toys.study(), runs="here").summary)


def test_a_local_cluster_takes_only_the_holder_of_its_key():
    with cluster.local_cluster(1) as own:
        assert own.address.startswith("tls://127.0.0.1")
        with Client(own.address, security=own.security, set_as_default=False) as client:
            assert client.status == "running"
        with pytest.raises(OSError, match=r"(?i)ssl|certificate|timed out"):
            Client(own.address, security=Security.temporary(), timeout=1, set_as_default=False)
