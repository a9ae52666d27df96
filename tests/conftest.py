import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.cli.main import main

REFERENCE = Path(__file__).with_name("reference")


@pytest.fixture
def run():
    def run(study, **options):
        return simstudy.run(study, **{"jobs": 1, "report": False, "quiet": True, **options})

    return run


@pytest.fixture
def cli(capsys):
    """The command line in this process; returns its exit code, output and messages."""

    def cli(*words):
        code = main(list(words))
        return code, *capsys.readouterr()

    return cli


@pytest.fixture
def fake_clock(monkeypatch):
    """The clock of time limits stands still, but for 1,000 seconds a byte in the file `ticks`."""
    ticks = Path("ticks").resolve()
    ticks.touch()
    clock = SimpleNamespace(monotonic=lambda: 1000.0 * ticks.stat().st_size)
    monkeypatch.setattr("simstudy.engine.workers.watchdog.time", clock)
    return ticks


@pytest.fixture
def tool():
    def tool(name):
        if not (path := shutil.which(name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return tool


@pytest.fixture(scope="session")
def data():
    """A design with its intercept, and responses; six rows are bad leverage points."""
    frame = pd.read_csv(REFERENCE / "sample.csv")
    return np.column_stack([np.ones(len(frame)), frame.iloc[:, 1:]]), frame["y"].to_numpy(float)


@pytest.fixture(scope="session")
def r():
    """R's results on `data`, from reference/freeze.R."""
    frame = pd.read_csv(REFERENCE / "r_values.csv")
    return {name: rows["value"].to_numpy() for name, rows in frame.groupby("name")}


@pytest.fixture
def calls(monkeypatch):
    """A list that a study's functions reach as `sys.calls`. One that they held would be copied."""
    monkeypatch.setattr(sys, "calls", [], raising=False)
    return sys.calls
