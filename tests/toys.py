"""A small plain-Python study for the engine's tests."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy


def normal(rng, n=10, mu=1.0):
    return simstudy.Sample(y=rng.normal(mu, 1, n), truth=mu)


def mean(sample):
    n = len(sample.y)
    return simstudy.Fit(sample.y.mean(), se=sample.y.std(ddof=1) / n**0.5, df=n - 1)


def jittered(sample, spread=0.1):
    return simstudy.Fit(np.median(sample.y) + spread * sample.rng.normal())


def picky(sample, above=1.0):
    """Fails whenever the first observation is above a threshold."""
    if sample.y[0] > above:
        return simstudy.Fit(status="no_convergence")
    return mean(sample)


def study(**changes):
    settings = {"model": normal, "estimators": [mean, jittered], "design": {"n": [5, 20]}}
    return simstudy.Study(**{**settings, "reps": 40, **changes})


def chunk_files(runs="runs"):
    return {path: path.stat().st_mtime_ns for path in Path(runs).glob("store/*/*.parquet")}


def stored_rows(runs="runs"):
    """The store as an outside reader sees it, in a fixed order."""
    rows = pd.read_parquet(Path(runs, "store")).drop(columns="seconds", errors="ignore")
    return rows.sort_values(["cell", "method", "replication", "coefficient"], ignore_index=True)


def has_duplicates(runs="runs"):
    return stored_rows(runs).duplicated(["cell", "method", "replication", "coefficient"]).any()


def hang():
    """For ever, and by the fixture `fake_clock` for 1,000 seconds at each turn."""
    while True:
        with Path("ticks").open("a") as ticks:
            ticks.write(".")
        time.sleep(0.01)


def unseen(name, default):
    """An environment variable as C code would read it, of which a run is not told."""
    return float(os.environb.get(name.encode(), default))
