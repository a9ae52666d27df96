"""Programs that follow the docs of release 0.3.0 (commit b88363a), and what they gave there.

Under that commit, in an empty folder, `freeze()` wrote `written_by_0_3/`. Neither may change: they
stand for the programs and results that users already have.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study
from simstudy.cli.main import main

FROZEN = Path(__file__).resolve().with_name("written_by_0_3")
QUIETLY = {"jobs": 1, "report": False, "quiet": True}


def weights(rng, n):
    return {"w": rng.uniform(1, 2, n)}


def shifted(rng, w, effect):
    return Sample(y=effect + w * rng.normal(size=len(w)), truth={"mean": effect})


def student(sample):
    test = stats.ttest_1samp(sample.y, 0)
    side = "above" if test.statistic > 0 else "below"
    return Fit(
        sample.y.mean(),
        se=stats.sem(sample.y),
        df=test.df,
        p_value=test.pvalue,
        statistic=test.statistic,
        extra={"side": side, "largest": sample.y.max()},
    )


def fussy(sample):
    if sample.y[0] > 1:
        return Fit(status="no_convergence", message="a high start")
    middle = np.median(sample.rng.choice(sample.y, len(sample.y)))
    return Fit(middle, se=0.5, reject=abs(middle) > 1, extra={"side": "unknown"})


def scatter(results):
    figure = results.plot("distribution")
    figure.set_label("A figure of the author's.")
    return figure


def trial():
    return Study(
        name="trial",
        setup=weights,
        model=shifted,
        contamination={"_target_": "gross_errors", "epsilon": 0.1, "shift": 3},
        design={"n": 12, "effect": [0, 0.8]},
        estimators=[student, fussy],
        measures={"bias": {}, "coverage": {}, "rejection_rate": {}, "share": {"of": "side"}},
        failures={"fallback": {"fussy": "student"}},
        common=["effect"],
        plots=[scatter],
        reps=30,
        seed=4,
    )


@simstudy.vectorised
def normal(rng, count, n):
    return Sample(y=rng.normal(size=(count, n)), truth=0)


@simstudy.vectorised
def mean(sample):
    return sample.y.mean(axis=-1)


def solution():
    study = Study(name="size", model=normal, estimators=[mean])
    asked = {"measure": "rmse", "target": 0.4, "between": (2, 20), "max_reps": 4000}
    return simstudy.solve(study, "n", **asked, jobs=1, quiet=True)


def outside():
    rng = np.random.default_rng(3)
    keys = pd.MultiIndex.from_product([[10, 40], ["a", "b"], range(1, 13)], names=["n", "how", "i"])
    frame = keys.to_frame(index=False)
    frame["b"] = 0.5 + rng.normal(size=len(frame)) / np.sqrt(frame["n"])
    frame = frame.assign(s=1 / np.sqrt(frame["n"]), look=rng.choice(["early", "late"], len(frame)))
    return simstudy.from_table(
        frame,
        estimate="b",
        se="s",
        estimator="how",
        replication="i",
        truth=0.5,
        by="n",
        measures={"bias": {}, "coverage": {}, "share": {"of": "look"}},
        name="outside",
        report=False,
    )


SWEPT = """
model: {_target_: linear, beta: [1, 2]}
contamination: {_target_: gross_errors, epsilon: 0.1, shift: 5}
design: {n: 20}
estimators: [ols, huber]
measures: [bias, rmse]
reps: 10
plots: []
"""


def sweep():
    Path("swept.yaml").write_text(SWEPT)
    assert main(["-m", "experiment=swept", "seed=1,2", "jobs=1"]) == 0
    return [simstudy.load(f"runs/swept,seed={seed}") for seed in (1, 2)]


def all_results():
    first, second = sweep()
    found = {"trial": simstudy.run(trial(), jobs=1, quiet=True), "outside": outside()}
    return found | {"size-solve": solution().results, "swept,seed=1": first, "swept,seed=2": second}


def values_of(results):
    summary, fits = results.summary, results.fits().head(400)
    texts = fits.filter(["estimator", "status", "message", "side", "look"])
    numbers = fits.filter(["estimate", "se", "p_value", "statistic", "reject", "largest", "truth"])
    return {
        "names": [*summary, *summary["estimator"], *summary["measure"], *texts.stack().dropna()],
        "values": summary[["value", "mcse", "n_used", "n_failed"]].to_numpy(float).ravel().tolist(),
        "fits": numbers.stack().dropna().tolist(),
        "used": fits["used"].astype(int).tolist(),
    }


def freeze():
    values = {name: values_of(results) for name, results in all_results().items()}
    FROZEN.mkdir()
    (FROZEN / "values.json").write_text(json.dumps(values) + "\n")
    shutil.copytree("runs", FROZEN / "runs", ignore=shutil.ignore_patterns("_lock", "report.html"))
