"""The arguments of `run` that say how a study runs."""

import warnings
from pathlib import Path

import pytest
import toys

import simstudy
from simstudy.engine.execution import Backend
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.workers.pool import Pool


@pytest.mark.parametrize(("jobs", "workers"), [(None, 8), (-1, 8), (-2, 7), (-20, 1), (3, 3)])
def test_negative_jobs_count_back_from_the_cores_as_in_joblib(monkeypatch, jobs, workers):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    assert Pool(jobs, Backend()).workers == workers


def test_negative_jobs_run_and_zero_is_refused(run, cli):
    Path("s.yaml").write_text("model: toys.normal\nestimators: [toys.mean]\nreps: 5\nplots: []")
    assert cli("experiment=s", "jobs=-999")[0] == 0
    assert len(run(toys.study(design={}), jobs=-999).fits()) == 80
    with pytest.raises(simstudy.StudyError, match="jobs=0"):
        run(toys.study(), jobs=0)


def grumbles(sample):
    warnings.warn("not sure", stacklevel=1)
    return toys.picky(sample)


def test_a_quiet_run_prints_nothing(run, capfd):
    run(toys.study(estimators=[grumbles], plots=[]), report=True)
    run(toys.study(estimators=[grumbles]), refit="grumbles", jobs=2)
    run(toys.study(estimators=[grumbles]))
    assert capfd.readouterr() == ("", "")


def test_a_second_run_of_a_study_says_that_another_is_at_work(run, capsys, monkeypatch):
    def second_run(*_):
        monkeypatch.setattr(Progress, "advance", advance)
        run(toys.study(), quiet=False)

    advance = Progress.advance
    monkeypatch.setattr(Progress, "advance", second_run)
    run(toys.study(), quiet=False)
    assert capsys.readouterr().err.count("Another run of") == 1
    run(toys.study(reps=50), quiet=False)
    assert "Another run" not in capsys.readouterr().err
    assert not toys.has_duplicates()
