"""Critical values of the Dickey–Fuller tests for a unit root, which have no closed form."""

import numpy as np

import simstudy


@simstudy.vectorised
def random_walk(rng, count, n):
    """A Gaussian random walk with n steps."""
    return simstudy.Sample(y=rng.normal(size=(count, n + 1)).cumsum(axis=1))


@simstudy.vectorised
def dickey_fuller(sample, terms):
    """The t statistic of the lagged level, beside a polynomial in time with so many terms."""
    lagged, change = sample.y[:, :-1], np.diff(sample.y)
    n = change.shape[1]
    trend = np.linalg.qr(np.vander(np.arange(n), terms))[0]
    lagged, change = (series - series @ trend @ trend.T for series in (lagged, change))
    r = (lagged * change).sum(1) / np.sqrt((lagged**2).sum(1) * (change**2).sum(1))
    return simstudy.Fit(statistic=r * np.sqrt((n - terms - 1) / (1 - r**2)))


study = simstudy.Study(
    name="critical_values",
    title="Critical values of the Dickey–Fuller t test",
    model=random_walk,
    design={"n": [25, 50, 100, 250]},
    estimators={
        "constant": {"_target_": dickey_fuller, "terms": 1},
        "constant and trend": {"_target_": dickey_fuller, "terms": 2},
    },
    measures={"quantile": {"of": "statistic", "prob": [0.01, 0.05, 0.1]}},
    reps=50_000,
)

if __name__ == "__main__":
    print(simstudy.run(study))
