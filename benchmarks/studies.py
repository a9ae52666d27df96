"""Whole studies: Table 5 against R, the engine's own cost, and every paper at once."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import simstudy
from benchmarks.timing import check, has_r, run_r, seconds_until, timed
from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.engine.samples.draw import draw
from simstudy.estimators.base import Estimator
from simstudy.estimators.outputs import blank_fits
from simstudy.study.plan import make_plan

_TABLE5 = "experiment=gervini_table5"
_R_REPS = 100


def _run(study: simstudy.Study, jobs: int = 1) -> None:
    """From an empty store to the written summary."""
    with TemporaryDirectory() as runs:
        simstudy.run(study, jobs=jobs, runs=runs, report=False, quiet=True)


def _table5_in_r(study: simstudy.Study) -> float:
    """R's seconds for the full study, scaled up from fewer replications."""
    batches = [draw(cell.series["ml"].source, range(10)).stacked for cell in make_plan(study).cells]
    with TemporaryDirectory() as folder:
        np.array([np.stack([b.x[:, 1], b.y], axis=1) for b in batches]).tofile(
            Path(folder, "samples")
        )
        run_r("table5.R", folder, _R_REPS)
        seconds, *answers = np.fromfile(Path(folder, "answers"))
        fits = simstudy.run(
            replace(study, reps=10), jobs=1, runs=folder, report=False, quiet=True
        ).fits()
    ours = fits.query("coefficient == 'x1'")["estimate"].to_numpy().reshape(8, 8, 10)
    gap = np.abs(ours.transpose(0, 2, 1).ravel() - answers).max()
    check(gap < 1e-3, f"R's slopes differ by up to {gap:.2g}")
    print(f"largest gap from R's slopes on 640 fits: {gap:.1g}")
    return seconds * study.reps / _R_REPS


def table5() -> None:
    study = simstudy.experiment("gervini_table5")
    _run(replace(study, reps=10))
    ours = timed(lambda: _run(study), 3)[0]
    in_r = _table5_in_r(study) if has_r() else np.nan
    ours = min(ours, timed(lambda: _run(study), 3)[0])
    print(f"one core, after start-up: {ours:.2f} s; R {in_r:.0f} s; ratio {in_r / ours:.0f}")
    with TemporaryDirectory() as folder:
        for jobs in (1, 2):
            runs = [
                seconds_until([_TABLE5, f"jobs={jobs}", f"runs={folder}/{jobs}{i}"])
                for i in range(3)
            ]
            table, end = min(runs)
            print(
                f"command, jobs={jobs}: table after {table:.1f} s, report after {end:.1f} s", end=""
            )
            print(f"; ratio to R {in_r / table:.0f}" if jobs == 1 else "")
        stored = min(seconds_until([_TABLE5, f"runs={folder}/20"]) for _ in range(3))[0]
        print(f"command, all stored: table after {stored:.1f} s")
        quick = [_TABLE5, "reps=2", "jobs=1"]
        cold = seconds_until([*quick, f"runs={folder}/cold"], NUMBA_CACHE_DIR=f"{folder}/cache")[0]
        warm = seconds_until([*quick, f"runs={folder}/warm"], NUMBA_CACHE_DIR=f"{folder}/cache")[0]
        print(f"first-run compilation: {cold - warm:.1f} s")
    long = replace(study, reps=50_000)
    _run(replace(study, reps=1000), jobs=2)
    one, two = (timed(lambda jobs=jobs: _run(long, jobs), 2)[0] for jobs in (1, 2))
    print(f"50,000 replications: one worker {one:.1f} s, two {two:.1f} s; ratio {one / two:.2f}")


@Estimator
def compiled_nothing(samples: Samples) -> Fits:
    return blank_fits(samples)


def plain_model(rng: np.random.Generator) -> simstudy.Sample:
    return simstudy.Sample(y=0.0, truth=0.0)


def plain_nothing(sample: simstudy.Sample) -> simstudy.Fit:
    return simstudy.Fit(0.0)


def plain_nothing_twice(sample: simstudy.Sample) -> simstudy.Fit:
    return simstudy.Fit([0.0, 0.0])


def engine() -> None:
    logistic = {"_target_": "logistic", "n": 100, "beta": [0, 1]}
    cases = {
        "built-in model (n = 100), built-in estimator": (logistic, compiled_nothing),
        "built-in model (n = 100), plain estimator": (logistic, plain_nothing_twice),
        "plain model, plain estimator": (plain_model, plain_nothing),
    }
    for name, (model, estimator) in cases.items():
        study = simstudy.Study(model=model, estimators=[estimator], measures=["bias"], reps=100_000)
        seconds = timed(lambda study=study: _run(study), 3)[0]
        print(f"{name}: {1e6 * seconds / study.reps:.1f} us a replication")


def reproduce() -> None:
    with TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        for state, runs in (
            ("nothing compiled, empty store", "cold"),
            ("compiled, empty store", "runs"),
            ("compiled, full store", "runs"),
        ):
            seconds = seconds_until(["reproduce-all", f"runs={folder}/{runs}"], **cache)[1]
            print(f"reproduce-all, {state}: {seconds:.0f} s", flush=True)
        agrees = pd.concat(map(pd.read_csv, Path(folder).glob("runs/*/comparison.csv")))["agrees"]
        print(f"{agrees.sum():,} of {len(agrees):,} printed cells agree")
