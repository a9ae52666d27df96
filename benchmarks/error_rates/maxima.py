"""How often a maximum over cells is within 1.96 of its Monte Carlo errors of the true one."""

import numpy as np
import pandas as pd

import simstudy

STUDIES, REPS = 400, 500
HEIGHTS = (0, 1, 2, 3, 4, 6, 12)  # of one cell above the rest, in errors of their difference


def maxima(
    cells: int, height: float, correlation: float, studies: int, rng: np.random.Generator
) -> pd.DataFrame:
    """For each study the largest MSE, with its truth. Elsewhere the MSE is 1."""
    variances = np.ones(cells)
    variances[0] += height * (4 * (1 - correlation**2) / REPS) ** 0.5
    shared, own = rng.normal(size=(studies, 1, REPS)), rng.normal(size=(studies, cells, REPS))
    errors = (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own) * variances[
        :, None
    ] ** 0.5
    index = pd.MultiIndex.from_product(
        map(range, errors.shape), names=["study", "k", "replication"]
    )
    table = pd.DataFrame({"estimate": errors.ravel()}, index)
    found = simstudy.summarise(table, {"mse": {"max_over": "k"}}, truth=0, by=["study", "k"])
    return found.assign(truth=variances[0])


def main() -> None:
    rng, rows = np.random.default_rng(1), []
    for cells, correlation in ((4, 0), (20, 0), (20, 0.9)):
        for height in HEIGHTS:
            found = maxima(cells, height, correlation, STUDIES, rng)
            miss = found["value"] - found["truth"]
            held = (miss.abs() <= 1.96 * found["mcse"]).mean()
            rows.append((cells, correlation, height, held, miss.mean(), found["mcse"].mean()))
    columns = ["cells", "correlation", "height", "held", "bias", "mcse"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))
