"""Users' own functions: vectorised studies against R's loops, and one method written four ways."""

import re
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import stats

import simstudy
from benchmarks.timing import check, has_r, run_r
from simstudy import Fit, Sample, Study, vectorised
from simstudy.engine.samples.draw import draw
from simstudy.study.plan import make_plan

_POWER_DESIGN = {"n": [10, 30], "effect": [0, 0.25, 0.5, 1]}
_R_POWER_REPS, _R_FIRTH_REPS = 1000, 100


def _run(study: Study, repeats: int = 3) -> tuple[float, Any, Any]:
    """The least CPU time from an empty store to the written summary; the summary; the fits."""
    times = []
    for _ in range(repeats):
        with TemporaryDirectory() as runs:
            began = time.process_time()
            results = simstudy.run(study, jobs=1, runs=runs, report=False, quiet=True)
            times.append(time.process_time() - began)
            summary, fits = results.summary, results.fits()
    return min(times), summary, fits


@vectorised
def two_groups(rng: np.random.Generator, count: int, n: int, effect: float) -> Sample:
    return Sample((rng.normal(effect, 1, (count, n)), rng.normal(0, 1, (count, n))), truth=effect)


@vectorised
def t_test(sample: Sample, equal_var: bool) -> Fit:
    treated, control = sample.y
    p_value = stats.ttest_ind(treated, control, axis=-1, equal_var=equal_var).pvalue
    return Fit(treated.mean(axis=-1) - control.mean(axis=-1), p_value=p_value)


def power() -> None:
    """The study of examples/power, with 10,000 replications."""
    tests = {
        "Student": {"_target_": t_test, "equal_var": True},
        "Welch": {"_target_": t_test, "equal_var": False},
    }
    study = Study(
        model=two_groups, design=_POWER_DESIGN, estimators=tests, measures=["power"], reps=10_000
    )
    _, summary, _ = _run(study, repeats=1)  # which pays for the imports
    cells = len(summary) // len(tests)
    # The two take turns, so that a slow spell of the machine falls on both.
    our_times, their_times = [], []
    for _ in range(3):
        our_times.append(_run(study, repeats=1)[0])
        if has_r():
            with TemporaryDirectory() as folder:
                run_r("power.R", folder, _R_POWER_REPS)
                seconds, *powers = np.fromfile(Path(folder, "results"))
            their_times.append(seconds)
    ours = min(our_times) / (cells * study.reps)
    print(f"power study, vectorised: {1e6 * ours:.1f} us a replication")
    if not their_times:
        return
    errors = summary["mcse"] * np.sqrt(1 + study.reps / _R_POWER_REPS)
    gap = (np.abs(summary["value"] - powers) / errors).max()
    check(gap < 4, f"R's powers differ by up to {gap:.1f} standard errors")
    theirs = min(their_times) / (cells * _R_POWER_REPS)
    print(f"  R's replicate(): {1e6 * theirs:.0f} us; ratio {theirs / ours:.0f}")


@vectorised
def firth(sample: Sample) -> Fit:
    """Fisher scoring on the adjusted score, with standard errors, as brglmFit does it."""
    x, y = sample.x.swapaxes(1, 2), sample.y
    count, width, n = x.shape
    products = (x[:, :, None] * x[:, None]).reshape(count, width**2, n)
    beta = np.zeros((count, 1, width))
    for _ in range(100):
        p = 1 / (1 + np.exp((-beta @ x)[:, 0]))
        w = p * (1 - p)
        covariance = np.linalg.inv((products @ w[..., None]).reshape(count, width, width))
        leverage = w * (covariance.reshape(count, 1, -1) @ products)[:, 0]
        step = covariance @ (x @ (y - p + leverage * (0.5 - p))[..., None])
        beta += step.swapaxes(1, 2)
        settled = np.abs(step).max(axis=(1, 2)) < 1e-6
        if settled.all():
            break
    se = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    return Fit(beta[:, 0], se, status=np.where(settled, "ok", "no_convergence"))


def own_firth() -> None:
    """Our time is the whole study's, with drawing and storing. R's is that of the fits alone."""
    model = {"_target_": "logistic", "n": 100, "beta": [0, 1]}
    study = Study(model=model, estimators=[firth], measures=["bias"], reps=10_000)
    seconds, _, fits = _run(study)
    ours = seconds / study.reps
    print(f"a user's Firth, vectorised (n = 100, p = 2): {1e6 * ours:.1f} us a replication")
    if not has_r():
        return
    source = make_plan(study).cells[0].series["firth"].source
    samples = draw(source, range(_R_FIRTH_REPS)).stacked
    with TemporaryDirectory() as folder:
        samples.x.tofile(Path(folder, "x"))
        samples.y.tofile(Path(folder, "y"))
        run_r("fits.R", "firth", folder, 100, 2, _R_FIRTH_REPS)
        seconds, *answers = np.fromfile(Path(folder, "results"))
    first = fits[fits["replication"] < _R_FIRTH_REPS].sort_values(["replication", "coefficient"])
    gap = np.abs(first["estimate"] - answers).max()
    check(gap < 1e-5, f"brglmFit differs by up to {gap:.2g}")
    theirs = seconds / _R_FIRTH_REPS
    print(f"  brglmFit: {1e6 * theirs:.0f} us; ratio {theirs / ours:.0f}; largest gap {gap:.1g}")


def four_ways() -> None:
    """The study of docs/fast.md, by its own measure of a fit's time."""
    page = (Path(__file__).parents[1] / "docs" / "fast.md").read_text("utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.S))
    defined: dict[str, Any] = {"__name__": "fast"}
    exec(code.partition("results = ")[0], defined)
    summary = _run(replace(defined["study"], reps=5000), repeats=1)[1]
    for row in summary[summary["measure"] == "seconds"].itertuples():
        print(f"density power divergence, {row.estimator}: {1e6 * row.value:.0f} us a fit")


def main() -> None:
    power()
    own_firth()
    four_ways()
