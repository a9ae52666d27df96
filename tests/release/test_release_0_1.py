"""What users stored with release 0.1.0 opens whole, and its seeds keep their samples."""

import json
import shutil
from pathlib import Path

import pandas as pd
import programs_for_0_1 as old
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.cli.main import main

VALUES = json.loads((old.FROZEN / "values.json").read_text())


@pytest.mark.parametrize("name", old.SOURCES)
def test_a_seed_keeps_its_samples(name):
    assert old.samples(name) == pytest.approx(VALUES["samples"][name], rel=1e-12, abs=1e-12)


def test_a_released_folder_opens_whole():
    shutil.copytree(old.FROZEN / "runs", "runs")
    results = simstudy.load("runs/old")
    fits = pd.read_csv(old.FROZEN / "fits.csv").fillna({"message": ""})
    assert set(fits["status"]) == {"ok", "separation", "error"}
    assert_frame_equal(results.fits()[list(fits)], fits, check_dtype=False)
    summary = pd.read_csv("runs/old/summary.csv")
    assert_frame_equal(results.summary[list(summary)], summary, check_dtype=False)
    again = results.summarise(["bias"])["value"]
    assert list(again) == pytest.approx(list(summary.query("measure == 'bias'")["value"]))
    assert main(["report", "runs/old"]) == 0
    report = Path("runs/old/report.html").read_text("utf-8")
    assert "too few ones" in report and report.count("data:image/png") == 2
    for value in summary["value"]:
        assert f"{abs(value):.4f}" in results.table() and f"{abs(value):.4f}" in report
