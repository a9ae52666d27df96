"""How near `worst_case` gets to the true maximum of a known MSE, and at what cost."""

import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import simstudy

SEARCHES, REPS = 100, 1000
NOISE = 0.3  # the standard deviation of an estimate


def bump(k: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((k - centre) / width) ** 2) / 2)


class Curve(NamedTuple):
    """An estimate's error is `error(k, y, z, w)`, for standard normal z and w.

    A search's own `shift` of k, up to 0.4, moves the peaks against the grid.
    """

    error: Callable[..., np.ndarray]
    mse: Callable[..., np.ndarray]
    over: dict[str, tuple[float, float]]


def biased(bias: Callable[..., np.ndarray], **over: tuple[float, float]) -> Curve:
    """Its noise turns from z to w along k, so that distant points share little of it."""
    return Curve(
        lambda k, y, z, w: bias(k, y) + NOISE * (np.cos(k / 3) * z + np.sin(k / 3) * w),
        lambda k, y: bias(k, y) ** 2 + NOISE**2,
        over,
    )


def rejected(k: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return k / 3 * (k < limit)


CURVES = {
    "narrow": biased(lambda k, y: bump(k, 1.3, 0.15) + 0.05 * k, k=(0, 10)),
    "double": biased(lambda k, y: bump(k, 2, 0.3) + 0.93 * bump(k, 7, 1.5), k=(0, 10)),
    "flat": biased(lambda k, y: 0.2 + 0.1 * bump(k, 5, 4), k=(0, 10)),
    "jump": biased(lambda k, y: rejected(k, 3), k=(0, 10)),
    "a jump in each sample": Curve(
        lambda k, y, z, w: rejected(k, 3 + 0.4 * w) + NOISE * z,
        lambda k, y: (k / 3) ** 2 * ndtr((3 - k) / 0.4) + NOISE**2,
        {"k": (0, 10)},
    ),
    "narrow, in a wide range": biased(lambda k, y: bump(k, 4, 1.5) + 0.3, k=(0, 1000)),
    "ridge, two settings": biased(
        lambda k, y: bump(y, 2 * k + 3, 4) * bump(k, 6, 3), k=(0, 10), y=(-50, 50)
    ),
    "double, two settings": biased(
        lambda k, y: bump(k, 2, 0.7) * bump(y, 8, 6) + 0.9 * bump(k, 8, 2) * bump(y, -30, 15),
        k=(0, 10),
        y=(-50, 50),
    ),
}


def searches(curve: Curve, count: int, reps: int) -> pd.DataFrame:
    """For each search, the true MSE at its point over the true maximum, and the fits it took."""

    @simstudy.vectorised
    def model(
        rng: np.random.Generator, count: int, shift: float, k: float, y: float = 0
    ) -> simstudy.Sample:
        return simstudy.Sample(y=curve.error(k - shift, y, *rng.normal(size=(2, count))), truth=0)

    methods = {"it": simstudy.vectorised(lambda sample: sample.y)}
    design = {"shift": np.linspace(0, 0.4, count)}
    study = simstudy.Study(
        model=model, estimators=methods, design=design, measures="mse", reps=reps
    )
    with tempfile.TemporaryDirectory() as runs:
        found = simstudy.worst_case(study, curve.over, jobs=1, runs=runs, report=False, quiet=True)
        fits = pd.read_parquet(f"{runs}/store", columns=["replication"])
    rows = found.summary
    grid = np.meshgrid(np.linspace(0, 10, 4001), np.linspace(*curve.over.get("y", (0, 0)), 401))
    true = curve.mse(rows["k"] - rows["shift"], rows.get("y", 0))
    held = (rows["value"] - true).abs() <= 1.96 * rows["mcse"]
    return rows.assign(
        share=true / curve.mse(*grid).max(), held=held, cost=len(fits) / count / reps
    )


def main() -> None:
    for name, curve in CURVES.items():
        for reps in (200, REPS):
            found = searches(curve, SEARCHES if len(curve.over) == 1 else SEARCHES // 4, reps)
            print(
                f"{name:<26}{reps:>5}  within 5%: {(found['share'] >= 0.95).mean():6.1%}  "
                f"least {found['share'].min():.2f}  interval holds {found['held'].mean():6.1%}  "
                f"fits {found['cost'].mean():.1f} x reps",
                flush=True,
            )
