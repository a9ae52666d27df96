"""Sources of samples that release 0.1.0 (commit fa5816c) had.

That commit wrote `written_by_0_1/`, with these sources' samples. The folder may not change: it
stands for the results that users already have. Its study names `noisy_zero`.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import simstudy

FROZEN = Path(__file__).resolve().with_name("written_by_0_1")


def line(rng, n, slope=1.0, noise=(1, 2)):
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    y = x @ [0.5, slope] + noise[0] * rng.normal(size=n) + 0.1 * np.random.normal(size=n)
    return simstudy.Sample(y, x, [0.5, slope], ["a", "b"], {"note": "text"})


def shifted(sample, size):
    sample.y[sample.rng.integers(len(sample.y))] += size + stats.norm.rvs()
    return sample


def noisy_zero(sample, spread=1.0):
    if sample.y.sum() < 3:
        raise ValueError("too few ones")
    return simstudy.Fit(spread * sample.rng.normal(size=2), se=[1, 1], df=9)


LOGISTIC = {"_target_": "logistic", "n": 12, "beta": [0.2, 1, -1]}
SOURCES = {
    "plain": (partial(line, n=6, slope=2.0, noise=[1.0, 3]), None),
    "plain contaminated": ({"_target_": line, "n": 6}, partial(shifted, size=4)),
    "built-in with plain": (LOGISTIC, partial(shifted, size=0.5)),
    "logistic": (LOGISTIC, None),
    **{
        f"logistic {kind}": ({"_target_": "logistic", "n": 6, "p": 2, "covariates": kind}, None)
        for kind in ("t", "uniform", "binary", "signs", "chi_square")
    },
    "probit": ({**LOGISTIC, "link": "probit", "scale": 2, "intercept": False}, None),
    "measurement_error": (
        {"_target_": "measurement_error", "n": 8, "beta": [0, 1], "error_variance": 0.5},
        None,
    ),
    "bernoulli": ({"_target_": "bernoulli", "n": 20, "p0": 0.4}, None),
    "dataset": ({"_target_": "dataset", "dataset": "vaso", "beta": [-1, 2, 2]}, None),
    "from_file": (
        {
            "_target_": "from_file",
            "data": "doses.csv",
            "formula": "~ dose + arm",
            "beta": [0, 0.2, 1],
        },
        None,
    ),
    "from_file with a response": (
        {"_target_": "from_file", "data": "doses.csv", "formula": "y ~ dose"},
        {"_target_": "transposition", "count": 3},
    ),
    "point_mass": (LOGISTIC, {"_target_": "point_mass", "k": 3, "epsilon": 0.25}),
    "transposition": (LOGISTIC, {"_target_": "transposition", "epsilon": 0.3, "by": "probability"}),
    "leverage": (LOGISTIC, {"_target_": "leverage", "count": 2, "response": "redraw"}),
}


def samples(name):
    rows = [f"{i % 3 % 2},{i - 7},{'ab'[i % 2]}" for i in range(16)]
    Path("doses.csv").write_text("\n".join(["y,dose,arm", *rows]))
    model, contamination = SOURCES[name]
    study = simstudy.Study(
        model=model,
        contamination=contamination,
        estimators={"none": lambda sample: simstudy.Fit(status="singular")},
        seed=7,
    )
    drawn = [simstudy.replay(study, replication).sample for replication in (0, 613)]
    return [float(value) for sample in drawn for value in (*sample.x.ravel(), *sample.y)]
