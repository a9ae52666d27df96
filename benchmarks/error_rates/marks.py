"""How often the marks tell equal methods apart."""

import tempfile

import numpy as np
import pandas as pd

import simstudy

TRIALS = 2000
MARKED = ["bias", "empirical_se", "rmse", "median_absolute_error", "coverage", "relative_precision"]


def misled(studies: int, methods: int, reps: int, rng: np.random.Generator) -> pd.Series:
    """By measure, the studies in which one of several equal, correlated methods has no mark."""
    shared, own = rng.normal(size=(studies, 1, reps)), rng.normal(size=(studies, methods, reps))
    errors = 0.1 + 0.8 * shared + 0.6 * own
    names = ["study", "estimator", "replication"]
    index = pd.MultiIndex.from_product(map(range, errors.shape), names=names)
    table = pd.DataFrame({"estimate": errors.ravel(), "se": 1.0}, index)
    with tempfile.TemporaryDirectory() as runs:
        results = simstudy.from_table(
            table, truth=0, by="study", measures=MARKED, runs=runs, report=False
        )
    rows = results.summary.assign(unmarked=results.markings["mark"] == "")
    return rows.groupby(["measure", "study"])["unmarked"].any().groupby("measure").sum()


def main() -> None:
    rng = np.random.default_rng(1)
    designs = [(2, 50), (2, 500), (5, 50), (5, 500)]
    rates = {f"{k} methods, {reps}": misled(TRIALS, k, reps, rng) / TRIALS for k, reps in designs}
    print(pd.DataFrame(rates).to_string(float_format="{:.1%}".format))
