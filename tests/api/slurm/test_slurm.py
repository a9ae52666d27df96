"""backend=slurm with a stand-in for Slurm's commands. tests/slurm checks it on a real one."""

import os
import re
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.api.slurm import order
from simstudy.engine.workers import slurm

STUDY = "model: toys.normal\nestimators: [toys.jittered]\ndesign: {n: [2, 3]}\nreps: 12\nplots: []"
SLURM = ["experiment=study", "backend=slurm", "backend.tasks=3"]


def options_of(script):
    pairs = re.findall(r"^#SBATCH --([\w-]+)=(.*)", script, re.M)
    return {name: shlex.split(value)[0] for name, value in pairs}


class Queue:
    """Holds what is submitted until a test runs it, in this process."""

    def __init__(self):
        self.waiting, self.scripts, self.after = [], {}, {}

    def sbatch(self, path, log, after=()):
        job = str(len(self.scripts) + 1)
        self.scripts[job], self.after[job] = path.read_text(), list(after)
        options, tasks = options_of(self.scripts[job]), []
        for first, last in re.findall(r"(\d+)-?(\d*)", options.get("array", "")):
            tasks += range(int(first), int(last or first) + 1)
        self.waiting += [slurm.Queued(job, task, options["job-name"]) for task in tasks or [None]]
        return job

    def scancel(self, jobs):
        self.waiting = [each for each in self.waiting if each.job not in jobs]

    def drop(self, job, task):
        self.waiting = [each for each in self.waiting if (each.job, each.task) != (job, task)]

    def run(self, job, task=None):
        self.drop(job, task)
        command = self.scripts[job].splitlines()[-1].replace(slurm.TASK_NUMBER, str(task))
        assert order.main(shlex.split(command.replace("$HOME", str(Path.home())))[4:]) == 0


@pytest.fixture(autouse=True)
def no_slurm(monkeypatch):
    Path("study.yaml").write_text(STUDY)
    monkeypatch.setenv("PATH", str(Path.cwd()))


@pytest.fixture
def queue(monkeypatch):
    queue = Queue()
    monkeypatch.setattr(slurm, "sbatch", queue.sbatch)
    monkeypatch.setattr(slurm, "scancel", queue.scancel)
    monkeypatch.setattr(slurm, "squeue", lambda: queue.waiting)
    return queue


def test_a_dry_run_shows_both_scripts_and_writes_nothing(cli):
    resources = ["cores=4", "time=1-12", "memory=8G", "partition=long", "account=stats"]
    code, shown, _ = cli(*SLURM, *(f"backend.{word}" for word in resources), "--dry-run")
    summary, array, report = shown.split("==> ")
    assert code == 0 and "with 12 worker(s)" in summary and not Path("runs").exists()
    asked = {"cpus-per-task": "4", "time": "1-12", "mem": "8G", "partition": "long"}
    asked["account"] = "stats"
    assert options_of(array).items() >= {**asked, "array": "1-3"}.items()
    assert options_of(report).items() >= asked.items() and "array" not in options_of(report)


@pytest.mark.parametrize("word", ["it's", '"a b"', "$HOME `id` $(id)", "a;b #c", "*", "é%a"])
def test_a_script_passes_words_and_its_folder_on_as_text(monkeypatch, word):
    Path(word).mkdir()
    monkeypatch.chdir(word)
    command = ["/bin/sh", "-c", 'printf "%s\\n" "$PWD" "$@"', "sh", word, slurm.TASK_NUMBER]
    script = slurm.script({"account": word, "time": None}, command)
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": "7"}
    printed = subprocess.check_output(["/bin/sh", "-c", script], cwd="..", env=environment)
    assert printed.decode().splitlines() == [str(Path.cwd()), word, "7"]
    assert options_of(script) == {"account": word}


def test_sbatch_gets_the_options_as_arguments_and_its_id_is_found():
    Path("sbatch").write_text('#!/bin/sh\nprintf "%s\\n" "$@" >asked; echo Welcome; echo "42;east"')
    Path("sbatch").chmod(0o755)
    Path("job.sh").write_text(slurm.script({"account": "it's #1"}, ["true"]))
    assert slurm.sbatch(Path("job.sh"), "log", after=["7", "8"]) == "42"
    expected = [
        "--parsable",
        "--account=it's #1",
        "--output=log",
        "--dependency=afterany:7:8",
        "job.sh",
    ]
    assert Path("asked").read_text().splitlines() == expected


def test_only_the_pattern_of_a_log_is_left_for_slurm_to_expand():
    assert slurm.log_path(Path("/5%a/runs"), "%j.log") == "/5%%a/runs/%j.log"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "slurm", "time": "2 hours"}, "HOURS:MM:SS"),
        ({"name": "slurm", "memory": "1.5G"}, "whole number and a unit"),
        ({"name": "slurm", "account": "a\nrm x"}, "backend.account"),
        ({"name": "slurm", "tasks": 0}, "tasks"),
        ({"name": "slurm", "partitoin": "a"}, "Did you mean 'partition'"),
        ({"name": "slurm", "address": "tcp://127.0.0.1:1"}, "add backend=dask"),
        ({"name": "dask", "memory": "1G"}, "add backend=slurm"),
    ],
)
def test_bad_resources_are_refused_before_any_work(run, keys, message):
    with pytest.raises(simstudy.StudyError, match=message):
        run(toys.study(), backend=keys)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("shard=1/2", "makes the shards itself"),
        ("runs=a\\b", "backslash"),
        ("reps=3", "sbatch, which is not on the PATH"),
    ],
)
def test_what_cannot_be_submitted_gets_a_message(cli, word, message):
    code, _, said = cli(*SLURM, word)
    assert code == 2 and message in said


def test_submitting_again_adds_only_what_is_neither_stored_nor_queued(cli, queue):
    local = cli("experiment=study", "jobs=1", "runs=local")[1]
    assert "Submitted job 1: shards 1-3 of 3\nSubmitted job 2" in cli(*SLURM)[1]
    assert "Submitted" not in cli(*SLURM)[1]
    assert "first run: scancel 1 2" in cli(*SLURM, "backend.memory=2G")[2]
    queue.run("1", 1)
    queue.drop("1", 2)
    assert "Submitted job 3: shards 2 of 3" in cli(*SLURM)[1]
    assert queue.after["4"] == ["1", "3"] and "2" not in [each.job for each in queue.waiting]

    queue.run("1", 3)
    queue.drop("3", 2)
    queue.run("4")
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("local"))
    assert Path("runs/study/table.md").read_text() == Path("local/study/table.md").read_text()
    assert cli(*SLURM)[1].endswith(local) and not queue.waiting


def test_jobs_run_the_study_as_submitted_and_an_edited_one_replaces_them(cli, queue):
    cli(*SLURM)
    Path("study.yaml").write_text(STUDY.replace("12", "30"))
    queue.run("1", 1)
    assert len(toys.stored_rows()) == 2 * 4
    assert "Cancelled 1, 2: the study has changed" in cli(*SLURM)[2]
    assert {each.job for each in queue.waiting} == {"3", "4"}


def test_a_sweep_is_one_array_and_its_first_job_may_be_submitted_too(cli, queue):
    cli("-m", *SLURM, "seed=1,2")
    cli(*SLURM, "seed=1")
    assert len(queue.scripts) == 4
    queue.run("2")
    assert len(list(Path("runs").glob("study,seed=*/table.md"))) == 2


def test_a_job_refuses_another_simstudy(cli, queue, monkeypatch, capsys):
    cli(*SLURM)
    other = order.installation()._replace(simstudy="0.0")
    monkeypatch.setattr(order, "installation", lambda: other)
    assert order.main([str(next(Path("runs").rglob("*.pickle")))]) == 2
    assert "has simstudy 0.0" in capsys.readouterr().err


def stand_in(command, text):
    Path(command).write_text(f"#!/bin/sh\n{text}\n")
    Path(command).chmod(0o755)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (90, "1 hour 30 minutes"),
        ("4:00", "4 minutes"),
        ("4:01", "5 minutes"),
        ("4:00:00", "4 hours"),
        ("2-12", "2 days 12 hours"),
        ("1-4:30", "1 day 4 hours 30 minutes"),
        ("0-0:0:30", "1 minute"),
        ("0", "unlimited"),
        ("UNLIMITED", "unlimited"),
    ],
)
def test_a_time_limit_is_read_as_the_manual_of_sbatch_says(limit, words):
    assert slurm.time_in_words(limit) == words


def test_the_time_limit_is_shown_in_words(cli, queue):
    assert "each job: 4 minutes" in cli(*SLURM, "backend.time=4:00", "--dry-run")[1]
    Path("study.yaml").write_text(STUDY + "\nbackend: {name: slurm, time: 4:00}")
    assert "each job: 4 minutes" in cli(*SLURM)[1]


@pytest.mark.parametrize(
    "config", ["MaxArraySize = 3", "MaxArraySize = 9; SchedulerParameters = max_array_tasks=2"]
)
def test_too_many_tasks_are_cut_down_to_what_the_cluster_allows(cli, queue, config):
    cli("experiment=study", "jobs=1", "runs=local")
    stand_in("scontrol", f"echo '{config}'")
    _, shown, said = cli(*SLURM)
    assert "shards 1-2 of 2" in shown and "MaxArraySize" in said
    assert "Submitted" not in cli(*SLURM)[1]
    queue.run("1", 1)
    queue.run("1", 2)
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("local"))


def test_requeued_held_and_suspended_jobs_have_not_ended():
    states = ["REQUEUED", "REQUEUE_HOLD", "SUSPENDED", "COMPLETED", "CANCELLED", "RUNNING"]
    rows = [f"7|{task}|{state}|None|a|b" for task, state in enumerate(states)]
    rows += ["CLUSTER: east", "8|N/A|PENDING|JobHeldUser|c"]
    stand_in("squeue", "\n".join(f"echo '{row}'" for row in rows))
    found = [(each.task, each.name, each.obstacle) for each in slurm.squeue()]
    assert found == [
        (0, "a|b", ""),
        (1, "a|b", "REQUEUE_HOLD"),
        (2, "a|b", "SUSPENDED"),
        (5, "a|b", ""),
        (None, "c", "JobHeldUser"),
    ]


def test_a_held_job_is_pointed_out_and_not_submitted_again(cli, queue):
    cli(*SLURM)
    queue.waiting = [replace(each, reason="JobHeldAdmin") for each in queue.waiting]
    shown = cli(*SLURM)[1]
    assert "Job 1 will not go on by itself (JobHeldAdmin)" in shown and "Submitted" not in shown


def test_the_users_defaults_hide_no_job_and_every_command_goes_to_one_cluster(monkeypatch):
    for key in ("SQUEUE_PARTITION", "SCANCEL_STATE", "SBATCH_WAIT", "SBATCH_QOS"):
        monkeypatch.setenv(key, "own")
    monkeypatch.setenv("SBATCH_CLUSTERS", "east")
    seen = "$SQUEUE_PARTITION$SCANCEL_STATE$SBATCH_WAIT,$SBATCH_QOS,$SLURM_CLUSTERS"
    stand_in("squeue", f'echo "1|1|PENDING|None|{seen}"')
    assert slurm.squeue()[0].name == ",own,east"
    monkeypatch.setenv("SBATCH_CLUSTERS", "east,west")
    with pytest.raises(simstudy.StudyError, match="Name one cluster"):
        slurm.squeue()


@pytest.mark.parametrize(
    "reason", ["QOSMaxWallDurationPerJobLimit", "AssocMaxCpuPerJobLimit", "InvalidAccount"]
)
def test_a_job_that_can_never_start_ends_the_wait(run, queue, monkeypatch, reason):
    monkeypatch.setattr(slurm, "squeue", lambda: [replace(j, reason=reason) for j in queue.waiting])
    monkeypatch.setattr("simstudy.api.slurm.submission.time", SimpleNamespace(sleep=lambda _: None))
    with pytest.raises(simstudy.StudyError, match=f"never start job 1 .{reason}.*scancel 1 2"):
        run(toys.study(), backend="slurm")


@pytest.mark.parametrize("reason", ["Priority", "QOSMaxJobsPerUserLimit", "AssocGrpCpuLimit"])
def test_a_limit_that_lifts_by_itself_bars_nothing(reason):
    assert not slurm.Queued("1", None, "a", "PENDING", reason).is_barred
