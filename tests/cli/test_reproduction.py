"""Reports that are written while other studies are still being fitted."""

from pathlib import Path

import toys

from simstudy.api.job import Job
from simstudy.cli.reproduction import _compute_and_finish
from simstudy.engine.execution import Execution
from simstudy.study.plan import make_plan


def test_two_tables_of_the_same_fits_are_not_taken_for_two_runs(capsys):
    studies = [toys.study(name=name, measures=[name], reps=5, plots=[]) for name in ("bias", "mse")]
    jobs = [Job(make_plan(study), Path("runs", study.name), "") for study in studies]
    assert len(_compute_and_finish(jobs, Execution(jobs=1))) == 2
    messages = capsys.readouterr().err
    assert "Computing" in messages and "Another run" not in messages
