"""On a real Slurm: `make test-slurm` starts one and runs this."""

import os
import re
import subprocess
import time
from pathlib import Path

import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy

CODE = """
import posix, time
import simstudy

def model(rng, n):
    return simstudy.Sample(y=rng.normal(size=n), truth=0)

def fit(sample):
    # Not through os.environ, whose variables are inputs of the fit.
    if posix.environ.get(b"SLURM_ARRAY_TASK_ID") in posix.environ.get(b"SLOW_TASKS", b"").split():
        time.sleep(0.2)
    return simstudy.Fit(sample.y.mean() + sample.rng.normal())
"""
SLURM = ["experiment=study", "backend=slurm", "backend.tasks=2", "backend.time=0:10:00"]
SLURM += ["backend.memory=1G", "backend.partition=short", 'backend.account="it\'s #1"']


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, slurm("squeue")
        time.sleep(1)


def submitted(output):
    return re.findall(r"Submitted job (\d+): (.*)", output)


@pytest.fixture(autouse=True)
def own_cluster():
    """These checks cancel all of the user's jobs, so they run on no other cluster."""
    assert "ClusterName=simstudycheck" in Path(os.environ.get("SLURM_CONF", os.devnull)).read_text()
    yield
    slurm("scancel", f"--user={os.getuid()}")


@pytest.fixture
def local_table(cli, monkeypatch):
    folder = Path('it\'s 100%a "odd" $HOME `name`')
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SLOW_TASKS", "2")
    Path("own.py").write_text(CODE)
    Path("study.yaml").write_text(
        "model: own.model\nestimators: [own.fit]\ndesign: {n: [2, 3]}\nreps: 200\nplots: []"
    )
    return cli("experiment=study", "jobs=1", "runs=local")[1]


def cancel_second_task_half_way(array):
    def first_has_ended_and_second_has_stored():
        tasks = slurm("squeue", "-h", "--array", "-o", "%K").split()
        assert "2" in tasks, "the slow task has ended early"
        return "1" not in tasks and len(toys.stored_rows()) >= 280

    wait_for(first_has_ended_and_second_has_stored)
    slurm("scancel", f"{array}_2")


def test_the_last_job_makes_up_for_a_cancelled_task(cli, local_table, monkeypatch):
    monkeypatch.setenv("SBATCH_ACCOUNT", "usual")
    (array, shards), (last, _) = submitted(cli(*SLURM)[1])
    assert shards == "shards 1-2 of 2"
    assert slurm("squeue", "-h", "-j", last, "-o", "%a|%l|%m|%P") == "it's #1|10:00|1G|short"
    assert not submitted(cli(*SLURM)[1])
    Path("own.py").write_text("raise SystemExit('edited while the jobs ran')")
    cancel_second_task_half_way(array)
    wait_for(lambda: not slurm("squeue", "-h"))

    Path("own.py").write_text(CODE)
    assert "Stopped" in Path(f"runs/study/slurm/shard-2-{array}.log").read_text()
    filled = re.search(
        r"Computed (\d+) fits", Path(f"runs/study/slurm/report-{last}.log").read_text()
    )
    assert 0 < int(filled[1]) <= 120
    assert Path("runs/study/report.html").is_file()
    for name in ("table.md", "summary.csv"):
        assert Path("runs/study", name).read_text() == Path("local/study", name).read_text()
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("local"))
    assert cli(*SLURM)[1] == local_table and not slurm("squeue", "-h")


def test_running_again_submits_only_the_cancelled_task(cli, local_table, monkeypatch):
    (array, _), (last, _) = submitted(cli(*SLURM, "backend.cores=2")[1])
    slurm("scancel", last)
    cancel_second_task_half_way(array)
    wait_for(lambda: not slurm("squeue", "-h"))

    assert "Traceback" not in Path(f"runs/study/slurm/shard-2-{array}.log").read_text()
    monkeypatch.setenv("SLOW_TASKS", "")
    assert submitted(cli(*SLURM)[1])[0][1] == "shards 2 of 2"
    wait_for(lambda: not slurm("squeue", "-h"))
    assert Path("runs/study/table.md").read_text() == Path("local/study/table.md").read_text()
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("local"))


def test_held_and_requeued_jobs_are_found_whatever_the_users_defaults(
    cli, local_table, monkeypatch
):
    monkeypatch.setenv("SLOW_TASKS", "1 2 3 4")
    words = [*SLURM, "backend.tasks=9"]
    (array, shards), (last, _) = submitted(cli(*words)[1])
    assert shards == "shards 1-4 of 4"
    wait_for(lambda: slurm("squeue", "-h", "-t", "RUNNING", "-o", "%K").count("\n") == 3)
    slurm("scontrol", "suspend", f"{array}_1")
    slurm("scontrol", "requeuehold", f"{array}_2")
    slurm("scontrol", "hold", last)
    wait_for(lambda: not slurm("squeue", "-h", "-t", "COMPLETING"))
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "other")
        patch.setenv("SQUEUE_FORMAT2", "jobid")
        shown = cli(*words)[1]
    assert not submitted(shown) and "10 minutes" in shown and "SUSPENDED" in shown
    assert f"Job {last} will not go on by itself" in shown


def test_slurms_refusal_is_passed_on(cli, local_table):
    still_ending = set(slurm("squeue", "-h", "-o", "%F").split())  # those of the test before
    code, _, said = cli("experiment=study", "backend=slurm", "backend.partition=absent")
    assert code == 2 and "invalid partition" in said.lower()
    assert set(slurm("squeue", "-h", "-o", "%F").split()) <= still_ending


def test_python_waits_for_a_notebooks_functions_on_several_cores(run):
    def own(sample):
        return simstudy.Fit(sample.y.mean()) if sample.y[0] < 2 else simstudy.Fit(status="singular")

    study = toys.study(estimators=[own], failures={"rule": "redraw"})
    results = run(study, backend={"name": "slurm", "tasks": 1, "cores": 2}, jobs=None)
    assert len(list(results.folder.glob("slurm/*.log"))) == 2
    assert_frame_equal(results.summary, run(study, runs="local").summary)
