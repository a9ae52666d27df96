"""The exact curves and small data sets behind the papers' figures."""

import math

import numpy as np

from simstudy.core.fit import Fit
from simstudy.core.options import Count, OpenProportion, Proportion, Real
from simstudy.core.sample import Sample
from simstudy.estimators.logistic.proportions import inverse_median_function


def no_data(rng: np.random.Generator) -> Sample:
    """No data: the values are functions of the factors alone."""
    return Sample(names=["value"])


def smoothed_log_odds_mse(
    sample: Sample, alpha: OpenProportion, n: Count, first: OpenProportion, second: OpenProportion
) -> Fit:
    """The exact MSE of half the log odds ratio of two binomials, under symmetric smoothing."""
    successes = np.arange(n + 1)
    smoothed = alpha + (1 - 2 * alpha) * successes / n
    logits, ways = np.log(smoothed / (1 - smoothed)), [math.comb(n, k) for k in successes]
    errors = [logits - math.log(p / (1 - p)) for p in (first, second)]
    chances = [ways * p**successes * (1 - p) ** (n - successes) for p in (first, second)]
    return Fit(chances[0] @ (np.subtract.outer(*errors) / 2) ** 2 @ chances[1])


def smoothed_distribution(sample: Sample, z: Real, p: Proportion) -> Fit:
    """The distribution function of Bernoulli(p) + U(0, 1)."""
    return Fit((1 - p) * np.clip(z, 0, 1) + p * np.clip(z - 1, 0, 1))


def median_function(sample: Sample, p: Proportion) -> Fit:
    """The median m(p) of Bernoulli(p) + U(0, 1)."""
    return Fit(1 + (p - 0.5) / max(p, 1 - p))


def inverse_median(sample: Sample, p: Proportion, misprinted: bool = False) -> Fit:
    """The inverse of m at z = p + 1/2, which runs over the range of m as p runs over [0, 1]."""
    return Fit(inverse_median_function(np.array(p + 0.5), misprinted))


def ten_points(rng: np.random.Generator, added: tuple[tuple[Real, Proportion], ...]) -> Sample:
    """x = 1, ..., 10 with y = 1 where x > 5, and a few added points (x, y)."""
    x, y = np.array([*((x, x > 5) for x in range(1, 11)), *added], float).T
    return Sample(y=y, x=np.column_stack([np.ones_like(x), x]))
