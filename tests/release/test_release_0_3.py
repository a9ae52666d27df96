"""Programs that follow the docs of release 0.3.0 work, and what they stored there opens whole."""

import json
import shutil

import pandas as pd
import programs_for_0_3 as old
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.cli.main import main

VALUES = json.loads((old.FROZEN / "values.json").read_text())
FOLDERS = {
    "trial": "trial-45ddcef8",
    "outside": "outside-aa757534",
    "size-solve": "size-solve-e3769a43",
    "swept,seed=1": "swept,seed=1",
    "swept,seed=2": "swept,seed=2",
}


def assert_as_released(results, name):
    found, frozen = old.values_of(results), dict(VALUES[name])
    assert found["names"] == frozen.pop("names")
    for key, expected in frozen.items():
        assert found[key] == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True), key


def test_released_programs_give_the_same_results():
    for name, results in old.all_results().items():
        assert_as_released(results, name)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_released_folder_opens_whole(name):
    shutil.copytree(old.FROZEN / "runs", "runs")
    results = simstudy.load(f"runs/{FOLDERS[name]}")
    assert_as_released(results, name)
    summary = pd.read_csv(results.folder / "summary.csv")
    columns = ["estimator", "measure", "value", "mcse", "n_used", "n_failed"]
    assert_frame_equal(results.summary[columns], summary[columns], check_dtype=False)
    measure = summary["measure"][0]
    again = results.summarise([measure])["value"]
    assert list(again) == pytest.approx(list(summary["value"][summary["measure"] == measure]))
    assert all(estimator in results.table(width=200) for estimator in summary["estimator"])


def test_a_released_folder_keeps_its_fits_and_its_figure_when_the_store_is_used_again():
    shutil.copytree(old.FROZEN / "runs", "runs")
    study = old.trial()
    study.name, study.reps = "more", 40
    simstudy.run(study, **old.QUIETLY)
    assert main(["prune", "--yes"]) == 0
    for name, folder in FOLDERS.items():
        assert_as_released(simstudy.load(f"runs/{folder}"), name)


def test_a_released_folder_in_a_subfolder_keeps_its_fits_and_its_authors_figure():
    shutil.copytree(old.FROZEN / "runs", "runs")
    moved = shutil.move(f"runs/{FOLDERS['trial']}", "runs/paper/trial")
    assert main(["prune", "--yes"]) == 0
    results = simstudy.load(moved)
    assert_as_released(results, "trial")
    assert "A figure of the author" in results.report().read_text("utf-8")


def test_keep_adopts_a_released_stores_fits(capsys):
    shutil.copytree(old.FROZEN / "runs", "runs")
    results = simstudy.run(old.trial(), jobs=1, report=False, keep=["student", "fussy"])
    assert "Nothing to compute" in capsys.readouterr().err
    assert_as_released(results, "trial")
