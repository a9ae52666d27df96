"""Faults that need real processes: signals, two runs at once, and dask."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy

SLOW = """
import os, subprocess, time
import simstudy

def model(rng, n):
    return simstudy.Sample(y=rng.normal(size=n), truth=0)

def stored():  # as a shell counts them, so that the listing is no input
    is_asked = b"STALL_PAST" in os.environb
    return is_asked and int(subprocess.getoutput("ls runs/store/*/*.parquet 2>&- | wc -l"))

def fit(sample):
    time.sleep(float(os.environb.get(b"PAUSE", 0)))
    if os.environb.get(b"DIE"):
        os.kill(os.getpid(), 9)
    # So that the run cannot end before its signal comes, however late that is.
    while stored() > float(os.environb.get(b"STALL_PAST", "inf")):
        time.sleep(1)
    return simstudy.Fit(sample.y.mean() + sample.rng.normal())
"""
COMMAND = [sys.executable, "-m", "simstudy", "experiment=study"]


@pytest.fixture
def start():
    """Starts processes, and ends whichever of them and their children a test leaves behind."""
    started = []

    def start(command, cwd=None, **environment):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": cwd}
        # A shell's background job ignores Ctrl-C, and hands that on.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        started.append(
            psutil.Popen(command, env=os.environ | environment, start_new_session=True, **options)
        )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def unbroken(cli):
    Path("slow.py").write_text(SLOW)
    design = "design: {n: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11]}"
    Path("study.yaml").write_text(
        f"model: slow.model\nestimators: [slow.fit]\n{design}\nreps: 60\nplots: []"
    )
    return cli("experiment=study", "jobs=1", "runs=unbroken")[1]


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_runs_killed_in_every_way_resume_to_the_same_results(start, unbroken, cli):
    for number, jobs, delay in (
        (signal.SIGKILL, 2, 0.0),
        (signal.SIGINT, 2, 0.13),
        (signal.SIGTERM, 1, 0.31),
    ):
        stored = len(toys.chunk_files())
        process = start([*COMMAND, f"jobs={jobs}"], PAUSE="0.015", STALL_PAST=str(stored))
        wait_for(lambda: len(toys.chunk_files()) > stored)  # noqa: B023
        time.sleep(delay)
        workers = process.children(recursive=True)
        # A terminal sends Ctrl-C to the whole group; kill and a scheduler may reach one process.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        messages = process.communicate(timeout=600)[1]
        wait_for(lambda: all(map(gone, workers)))  # noqa: B023
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number
            assert "run the same command to resume" in messages and "Traceback" not in messages
    assert 0 < len(toys.stored_rows()) < 600
    assert cli("experiment=study", "jobs=1")[1] == unbroken
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("unbroken"))


def test_two_runs_share_one_store(start, unbroken):
    runs = [start([*COMMAND, "jobs=1", f"reps={reps}"], PAUSE="0.003") for reps in (45, 60)]
    assert runs[1].communicate(timeout=600)[0] == unbroken
    assert runs[0].wait(600) == 0
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("unbroken"))


def test_a_model_that_keeps_killing_workers_gives_a_message(run):
    parent = os.getpid()

    def lethal(rng):
        return toys.normal(rng) if os.getpid() == parent else os._exit(1)

    with pytest.raises(simstudy.StudyError, match="workers keep dying"):
        run(toys.study(model=lethal, design={}), jobs=2)


def test_dask_workers_need_no_shared_files_and_one_may_be_killed(start, unbroken, tmp_path_factory):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    address, elsewhere = f"tcp://127.0.0.1:{port}", tmp_path_factory.mktemp("node")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start(
        [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port, *local], elsewhere
    )
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
    workers = [start([*worker, "--no-nanny", *local], elsewhere, DIE=die) for die in ("1", "")]
    for process in workers:
        assert any("Registered to" in line for line in process.stderr)
    process = start([*COMMAND, "backend=dask", f"backend.address={address}"])
    assert process.communicate(timeout=600)[0] == unbroken
    assert workers[0].wait(600) == -signal.SIGKILL
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("unbroken"))
    assert not list(elsewhere.rglob("*.parquet"))


def test_a_local_dask_cluster_survives_a_fit_that_kills_its_workers(run):
    study = toys.study(design={}, reps=8, estimators=["mel"])
    study.model = {"_target_": "logistic", "n": 20, "beta": [0, 1]}
    trigger = simstudy.replay(study, 3).sample.x[0, 1]

    def crashes_once(sample):
        return os._exit(3) if sample.x[0, 1] == trigger else simstudy.Fit([0, 1])

    expected = run(study, runs="loky").fits()
    study.estimators = ["mel", crashes_once]
    results = run(study, backend="dask", jobs=2)
    assert_frame_equal(results.fits().iloc[:16], expected, check_exact=True)
    assert list(results.failures["message"]) == ["the process died with code 3"]
