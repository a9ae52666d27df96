"""What users stored with release 0.2.0 opens whole, and its seeds keep their samples."""

import json
import shutil

import pandas as pd
import programs_for_0_2 as old
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.cli.main import main

VALUES = json.loads((old.FROZEN / "values.json").read_text())


def assert_same(found, frozen):
    for key, expected in frozen.items():
        if key == "names":
            assert found[key] == expected
        else:
            assert found[key] == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True), key


@pytest.mark.parametrize("name", old.STUDIES)
def test_a_seed_keeps_its_samples(name):
    found = old.values_of(simstudy.run(old.STUDIES[name](), **old.QUIETLY))
    assert_same(found, {"fits": VALUES["folders"][name]["fits"]})


@pytest.mark.parametrize("name", VALUES["folders"])
def test_a_released_folder_opens_whole(name):
    shutil.copytree(old.FROZEN / "runs", "runs")
    results = simstudy.load(f"runs/{name}")
    assert_same(old.values_of(results), VALUES["folders"][name])
    summary = pd.read_csv(results.folder / "summary.csv")
    columns = ["estimator", "measure", "value", "mcse", "n_used", "n_failed"]
    assert_frame_equal(results.summary[columns], summary[columns], check_dtype=False)
    measure = summary["measure"][0]
    again = results.summarise([measure])["value"]
    assert list(again) == pytest.approx(list(summary["value"][summary["measure"] == measure]))
    assert all(estimator in results.table(width=200) for estimator in summary["estimator"])


def test_a_released_folder_keeps_its_fits_and_its_report_when_the_store_is_used_again():
    shutil.copytree(old.FROZEN / "runs", "runs")
    study = old.rows_study()
    study.name, study.reps = "more", 30
    simstudy.run(study, **old.QUIETLY)
    assert main(["prune", "--yes"]) == 0
    for name, frozen in VALUES["folders"].items():
        assert_same(old.values_of(simstudy.load(f"runs/{name}")), frozen)
    assert "through_origin" in simstudy.load("runs/rows").report().read_text("utf-8")
