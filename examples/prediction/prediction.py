"""Prediction intervals by normal theory and by split conformal inference."""

import numpy as np
from scipy import stats

import simstudy


def line(rng, n, errors):
    """The estimands are the responses of 20 new rows, whose covariates the methods are given."""
    x = np.column_stack([np.ones(n + 20), rng.uniform(-2, 2, n + 20)])
    noise = {"normal": rng.normal(size=n + 20), "t3": rng.standard_t(3, n + 20)}
    noise["skewed"] = rng.exponential(size=n + 20) - 1
    y = x @ [1, 2] + noise[errors]
    return simstudy.Sample(x=x[:n], y=y[:n], truth={"new": y[n:]}, extra={"x": x[n:]})


def normal_theory(sample, level):
    """The exact t interval for normal errors."""
    x, new, df = sample.x, sample.extra["x"], len(sample.y) - 2
    beta, (squares,), _, _ = np.linalg.lstsq(x, sample.y, rcond=None)
    leverage = (new @ np.linalg.inv(x.T @ x) * new).sum(axis=1)
    half = stats.t.ppf((1 + level) / 2, df) * np.sqrt(squares / df * (1 + leverage))
    return simstudy.Fit(lower=new @ beta - half, upper=new @ beta + half, level=level)


def conformal(sample, level):
    """Half of the rows fit the line, and the others give a quantile of its absolute errors."""
    beta = np.linalg.lstsq(sample.x[::2], sample.y[::2], rcond=None)[0]
    misses = np.sort(abs(sample.y[1::2] - sample.x[1::2] @ beta))
    half = misses[int(np.ceil(level * (len(misses) + 1))) - 1]
    centre = sample.extra["x"] @ beta
    return simstudy.Fit(lower=centre - half, upper=centre + half, level=level)


study = simstudy.Study(
    name="prediction",
    title="Prediction intervals for a new response",
    model=line,
    design={"n": 78, "level": [0.5, 0.9], "errors": ["normal", "t3", "skewed"]},
    estimators=[normal_theory, conformal],
    measures={"coverage": {"pool": True}, "interval_length": {"pool": True}},
    reps=500,
    table={"marks": True},
)

if __name__ == "__main__":
    print(simstudy.run(study))
