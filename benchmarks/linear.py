"""A study of `ols`, `huber` and `mm` at n = 60 with three coefficients, against a loop in R."""

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import simstudy
from benchmarks.timing import check, has_r, run_r
from simstudy.engine.samples.draw import draw
from simstudy.study.plan import make_plan

_R_REPS = 100
_COMPARED = 40  # samples of each cell


def _seconds(study: simstudy.Study) -> float:
    """CPU time from an empty store to the written summary, the least of three."""
    times = []
    for _ in range(3):
        with TemporaryDirectory() as runs:
            began = time.process_time()
            simstudy.run(study, jobs=1, runs=runs, report=False, quiet=True)
            times.append(time.process_time() - began)
    return min(times)


def _seconds_in_r(study: simstudy.Study) -> float:
    """For `_R_REPS` replications of each cell, once R's estimates are seen to be ours."""
    sources = [cell.series["ols"].source for cell in make_plan(study).cells]
    batches = [draw(source, range(_COMPARED)).stacked for source in sources]
    with TemporaryDirectory() as folder:
        samples = [np.concatenate([each.x[:, 1:], each.y[:, None]], axis=1) for each in batches]
        np.array(samples).tofile(Path(folder, "samples"))
        run_r("linear.R", folder, _R_REPS)
        seconds, *answers = np.fromfile(Path(folder, "answers"))
        few = replace(study, reps=_COMPARED)
        fits = simstudy.run(few, jobs=1, runs=folder, report=False, quiet=True).fits()
    ours = fits["estimate"].to_numpy().reshape(len(sources), 3, _COMPARED, 3).swapaxes(1, 2)
    gaps = np.abs(ours - np.reshape(answers, ours.shape)).max(axis=3).reshape(-1, 3)
    for name, gap in zip(study.estimators, gaps.T, strict=True):
        # rlm stops early, and lmrob's random starts may end in another local minimum.
        close, usual = int((gap < 0.01).sum()), np.median(gap)
        print(f"{name}: {close} of {len(gap)} fits within 0.01 of R's; median gap {usual:.0e}")
        check(close >= 0.95 * len(gap), f"{name} differs from R")
    return seconds


def main() -> None:
    study = simstudy.experiment("robust_regression")
    cells = len(make_plan(study).cells)
    ours = 1000 * _seconds(study) / (cells * study.reps)
    in_r = 1000 * _seconds_in_r(study) / (cells * _R_REPS) if has_r() else np.nan
    print(f"one core, a replication: {ours:.3f} ms; R {in_r:.1f} ms; ratio {in_r / ours:.0f}")
