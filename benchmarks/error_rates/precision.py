"""How often `precision` stops while the true Monte Carlo error is well above the one asked for."""

import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import simstudy

TRIALS = 500
TOLERATED = 1.25


class Case(NamedTuple):
    """The terms of a mean, their true standard deviation, and the error that is asked for."""

    draw: Callable[[np.random.Generator, int], np.ndarray]
    sd: float
    mcse: float


CASES = {
    "normal": Case(lambda rng, n: rng.normal(size=n), 1, 0.05),
    "an event of 1 in 100": Case(lambda rng, n: 1.0 * (rng.random(n) < 0.01), 0.0099**0.5, 0.002),
    "lognormal, sigma 1.5": Case(
        lambda rng, n: rng.lognormal(0, 1.5, n), (np.exp(4.5) - np.exp(2.25)) ** 0.5, 0.3
    ),
    "squares of t, 5 df": Case(lambda rng, n: rng.standard_t(5, n) ** 2, (200 / 9) ** 0.5, 0.2),
    "normal, with 1,000 added to 1 in 500": Case(
        lambda rng, n: rng.normal(size=n) + 1000 * (rng.random(n) < 0.002), 1997**0.5, 0.5
    ),
}


def stopped_early(case: Case, studies: int) -> int:
    """Of so many studies that start from 100 replications."""

    @simstudy.vectorised
    def model(rng: np.random.Generator, count: int, study: int) -> simstudy.Sample:
        return simstudy.Sample(y=case.draw(rng, count), truth=0)

    study = simstudy.Study(
        model=model,
        design={"study": list(range(studies))},
        estimators={"term": simstudy.vectorised(lambda sample: sample.y)},
        measures=["bias"],
        reps=100,
        silence="idle_factor",
        precision={"measure": "bias", "mcse": case.mcse},
    )
    with tempfile.TemporaryDirectory() as runs:
        used = simstudy.run(study, jobs=1, runs=runs, report=False, quiet=True).summary["n_used"]
    return int((case.sd / used**0.5 > TOLERATED * case.mcse).sum())


def main() -> None:
    for name, case in CASES.items():
        print(f"{stopped_early(case, TRIALS) / TRIALS:6.1%}  {name}", flush=True)
