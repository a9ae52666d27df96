"""Which rows a scheme alters: a share `epsilon` or a `count` of them, chosen at random."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Samples

By = Literal["count", "probability"]


def chosen_rows(
    samples: Samples,
    epsilon: float | None,
    count: int | None,
    by: By,
    log_odds: np.ndarray | None = None,
    purpose: str = "contaminated rows",
) -> np.ndarray:
    """A mask of samples by rows. `log_odds` is how much likelier than others each row is."""
    n = samples.y.shape[1]
    if epsilon is not None and count is None:
        expected = n * epsilon
    elif count is not None and epsilon is None:
        expected = count
    else:
        raise StudyError("a contamination needs either epsilon or count, and not both")
    if expected > n:
        raise StudyError(f"contamination.count={count} is more than the {n} rows")
    # The rows with the lowest draws are chosen.
    draws = samples.streams.uniform(purpose, n)
    if log_odds is not None:
        draws = np.log(draws / (1 - draws)) - log_odds
    if by == "probability":
        return draws < (expected / n if log_odds is None else _threshold(log_odds, expected / n))
    rows = math.floor(expected + 0.5 + 1e-9)
    return draws <= np.sort(draws)[:, rows - 1, None] if rows else np.zeros(draws.shape, bool)


def _threshold(log_odds: np.ndarray, share: float) -> np.ndarray:
    """For each sample, the a at which the chances expit(a + log_odds) have the mean `share`."""
    reach = np.abs(log_odds).max(axis=1, keepdims=True) + 40
    threshold = np.zeros_like(reach)
    for _ in range(40):  # bisection
        reach = reach / 2
        mean = 0.5 + 0.5 * np.tanh((threshold + log_odds) / 2).mean(axis=1, keepdims=True)
        threshold += np.where(mean < share, reach, -reach)
    return threshold


def altered(samples: Samples, rows: np.ndarray, values: np.ndarray | float) -> Samples:
    """With `values` as the responses of the chosen rows. One may be a whole row of numbers."""
    y = np.where(rows.reshape(rows.shape + (1,) * (samples.y.ndim - 2)), values, samples.y)
    return replace(samples, y=y, contaminated=rows)
