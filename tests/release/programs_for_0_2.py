"""Studies that release 0.2.0 (commit 329b2ec) ran.

That commit wrote `written_by_0_2/`, with these studies' folders. It may not change: it stands for
the results that users already have.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study

FROZEN = Path(__file__).resolve().with_name("written_by_0_2")
QUIETLY = {"jobs": 1, "report": False, "quiet": True}


def fixed_design(rng, n):
    return {"x": rng.uniform(1, 2, size=n)}


def line(rng, x, noise=1.0):
    y = 2 * x + noise * rng.normal(size=len(x))
    return Sample(y=y, x=x, truth={"slope": 2, "variance": noise**2})


def through_origin(sample):
    x, y = sample.x, sample.y
    slope = x @ y / (x @ x)
    variance = ((y - slope * x) ** 2).sum() / (len(y) - 1)
    return Fit(
        {"slope": slope, "variance": variance},
        se={"slope": np.sqrt(variance / (x @ x)), "variance": variance * np.sqrt(2 / len(y))},
        df=len(y) - 1,
        extra={"statistic": slope * np.sqrt(x @ x / variance), "reject": float(slope > 2)},
    )


def ratios(sample):
    each = sample.y / sample.x
    middle = Fit({"slope": np.median(each)}) if each[0] < 2.8 else Fit(status="no_convergence")
    return {"mean_ratio": Fit({"slope": each.mean()}), "median_ratio": middle}


@simstudy.vectorised
def two_groups(rng, count, n, effect=0.5):
    return Sample(y=rng.normal([[effect], [0]], 1, (count, 2, n)), truth=effect)


@simstudy.vectorised
def spoiled(sample, size=0.0):
    sample.y[:, 0, 0] += size * sample.rng.normal(size=len(sample.y))
    return sample


@simstudy.vectorised
def welch(sample):
    return stats.ttest_ind(sample.y[:, 0], sample.y[:, 1], axis=-1, equal_var=False)


def ranks(sample):
    return stats.mannwhitneyu(*sample.y)


def rows_study():
    printed = pd.DataFrame(
        {"scenario": "small", "estimator": ["through_origin", "mean_ratio"], "value": ["0.2", "9"]}
    ).assign(coefficient="slope", measure="rmse")
    return Study(
        name="rows",
        setup=fixed_design,
        model=line,
        design=[{"scenario": "small", "n": 8}, {"scenario": "noisy", "n": 20, "noise": 3.0}],
        estimators=[through_origin, ratios],
        measures={
            "bias": {},
            "rmse": {},
            "coverage": {},
            "t": {"_target_": "mean", "of": "statistic"},
            "above": {"_target_": "mean", "of": "reject"},
        },
        published={"table": printed, "reps": 100},
        reps=25,
        seed=5,
    )


def tests_study():
    return Study(
        name="tests",
        model=two_groups,
        contamination=spoiled,
        design={"n": 12, "effect": [0, 0.8], "size": 2.0},
        estimators=[welch, ranks],
        measures=["rejection_rate"],
        reps=40,
    )


def library_study():
    return Study(
        name="library",
        model={"_target_": "logistic", "n": 40, "beta": [0, 1]},
        contamination={"_target_": "transposition", "epsilon": 0.05},
        estimators=["ml", "firth"],
        measures=["bias", "coverage"],
        reps=12,
    )


STUDIES = {"rows": rows_study, "tests": tests_study, "library": library_study}


def values_of(results):
    summary, fits = results.summary, results.fits()
    return {
        "names": [results.folder.name, *summary, *summary["estimator"], *summary["measure"]],
        "values": summary[["value", "n_used", "n_failed"]].to_numpy(float).ravel().tolist(),
        # The error of a share of 0 or 1 is left out: 0.2.0 gave 0, which is wrong.
        "errors": summary["mcse"].where(~summary["value"].isin([0, 1])).tolist(),
        "fits": fits.filter(["estimate", "se", "p_value", "truth"]).stack().dropna().tolist(),
        "used": fits["used"].astype(int).tolist(),
    }
