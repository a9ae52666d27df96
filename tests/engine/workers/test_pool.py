"""With `jobs` left open, workers start only for work that repays them."""

import os

import pytest
import toys

import simstudy
from simstudy.engine.workers import pool


def process(sample):
    return simstudy.Fit(0.0, extra={"pid": os.getpid()})


@pytest.mark.parametrize(("starting", "stays"), [(1e6, True), (0, False)])
def test_work_stays_here_unless_the_forecast_pays(run, monkeypatch, starting, stays):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    for name in ("_STARTING_SECONDS", "_WAKING_SECONDS"):
        monkeypatch.setattr(pool, name, starting)
    fits = run(toys.study(estimators=[process], measures=["bias"]), jobs=None).fits()
    assert (set(fits["pid"]) == {os.getpid()}) == stays
