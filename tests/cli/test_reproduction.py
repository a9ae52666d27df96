"""Reports that are written while other studies are still being fitted."""

import time
from functools import partial
from pathlib import Path

import pytest
import toys

import simstudy
from simstudy.api.job import Job
from simstudy.cli.reproduction import _compute_and_finish
from simstudy.engine.execution import Execution
from simstudy.engine.workers.local import side_worker
from simstudy.study.plan import make_plan


def await_file(path):
    """Whether it came. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 200
    while not Path(path).exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return Path(path).exists()


def larger_cell_waits(sample, path):
    return float(len(sample.y) == 3 or await_file(path))


def test_a_report_is_written_while_another_study_is_being_fitted():
    runs = Path("runs").resolve()
    ready = toys.study(name="ready", reps=5, plots=[])
    simstudy.run(ready, jobs=1, quiet=True, report=False)
    waits = {"waits": partial(larger_cell_waits, path=str(runs / "ready" / "report.html"))}
    slow = toys.study(name="slow", design={"n": [3, 4]}, estimators=waits, reps=1, plots=[])
    jobs = [Job(make_plan(study), runs / study.name, "") for study in (slow, ready)]
    scores = _compute_and_finish(jobs, Execution(jobs=2))
    assert [(score.name, score.seconds > 0) for score in scores] == [
        ("slow", True),
        ("ready", False),
    ]
    assert simstudy.load(runs / "slow").fits()["estimate"].tolist() == [1, 1]
    assert (runs / "slow" / "report.html").is_file()


def test_a_side_workers_items_can_be_cancelled_and_it_is_ended_on_an_error():
    with pytest.raises(KeyError), side_worker(time.sleep) as aside:
        first, second = aside(3600), aside(0)
        assert second.cancel()
        raise KeyError
    assert first.cancelled() or first.exception(timeout=200)


def test_two_tables_of_the_same_fits_are_not_taken_for_two_runs(capsys):
    studies = [toys.study(name=name, measures=[name], reps=5, plots=[]) for name in ("bias", "mse")]
    jobs = [Job(make_plan(study), Path("runs", study.name), "") for study in studies]
    assert len(_compute_and_finish(jobs, Execution(jobs=1))) == 2
    messages = capsys.readouterr().err
    assert "Computing" in messages and "Another run" not in messages
