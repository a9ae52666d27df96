"""An unchanged study is not summarised again, and any change is."""

from dataclasses import replace
from pathlib import Path

import pytest
import toys
from pandas.testing import assert_frame_equal

from simstudy.api import job

PRINTED = "n,mean\n5,{}\n"


@pytest.fixture
def summaries(monkeypatch):
    made, make = [], job.make_record
    monkeypatch.setattr(job, "make_record", lambda *given: made.append(1) or make(*given))
    return made


def test_a_rerun_gives_the_same_results_from_the_folder(run, summaries):
    design = {"n": [5, 20], "mu": [0, 0.5]}
    measures = {"rmse": {}, "power": {"alpha": [0.01, 0.05]}, "bias": {"max_over": "mu"}}
    study = toys.study(estimators=[toys.mean, toys.picky], design=design, measures=measures)
    first, again = run(study), run(study)
    assert len(summaries) == 1 and first.table(marks=True) == again.table(marks=True)
    for name in ("summary", "markings", "checks"):
        assert_frame_equal(getattr(first, name), getattr(again, name))
    assert first.design() == again.design()


@pytest.mark.parametrize("name", ["summary.csv", "table.tex", "config.yaml", "run.json"])
def test_a_file_that_was_altered_or_removed_is_written_again(run, name):
    path = run(toys.study()).folder / name
    written = path.read_text()
    for harm in (lambda: path.write_text(written.replace("1", "2")), path.unlink):
        harm()
        assert (run(toys.study()).folder / name).read_text() == written


def test_an_edit_that_refits_nothing_still_shows(run, monkeypatch):
    study = toys.study(measures=["rmse"], published={"table": "printed.csv", "reps": 40})
    for value in (0.45, 9.0):
        Path("printed.csv").write_text(PRINTED.format(value))
        assert run(study).comparison["printed"].item() == value
    monkeypatch.setattr(toys.mean, "__doc__", "The plain average.")
    assert "The plain average." in run(study).design()


def test_a_users_measure_is_always_computed(run, monkeypatch):
    def own(fits):
        return fits.estimate * 0 + float(Path("value").read_text())

    for value in (1, 2):
        Path("value").write_text(str(value))
        assert set(run(replace(toys.study(), measures=[own])).summary["value"]) == {value}
