"""Gervini's (2004) Section 5, by quadrature: one N(0, 1) covariate of known location and scale."""

from statistics import NormalDist
from typing import Literal

import numpy as np

from simstudy.core.fit import Fit
from simstudy.core.options import OpenProportion, Positive, Real
from simstudy.core.sample import Sample
from simstudy.estimators.logistic.mallows_weights import omega
from simstudy.models.response import probability

Weight = Literal["hard", "huber", "gauss", "none"]
_NODES, _REACH = 60, 9.0


def population(rng: np.random.Generator, beta: tuple[Real, Real]) -> Sample:
    """The logistic model with one standard normal covariate, as a population."""
    return Sample(extra={"beta": beta}, names=["value"])


def _weight(weight: Weight, alpha: float, z: np.ndarray) -> np.ndarray:
    cut = NormalDist().inv_cdf(1 - alpha / 2)
    return np.ones_like(z) if weight == "none" else omega(weight, (z / cut) ** 2)


def _quadrature(alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows (1, z) and their normal masses, in three pieces that meet where the weight kinks."""
    cut = NormalDist().inv_cdf(1 - alpha / 2)
    edges = np.array([-_REACH, -cut, cut, _REACH])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (nodes + 1)).ravel()
    mass = (half * weights).ravel() * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.column_stack([np.ones_like(z), z]), mass


def efficiency(sample: Sample, weight: Weight, alpha: OpenProportion) -> Fit:
    """The asymptotic variance of the ML slope over that of the weighted one, from (7) and (8)."""
    x, mass = _quadrature(alpha)
    pi, w = probability(x @ sample.extra["beta"], "logit"), _weight(weight, alpha, x[:, 1])
    information, c, a = ((x.T * (mass * pi * (1 - pi) * w**power)) @ x for power in range(3))
    inverse = np.linalg.inv(c)
    return Fit(np.linalg.inv(information)[1, 1] / (inverse @ a @ inverse)[1, 1])


def _squared_biases(
    beta: np.ndarray, weight: Weight, alpha: float, epsilon: float, k: np.ndarray
) -> np.ndarray:
    """For each point mass (1, k), solve the limiting estimating equation by damped Newton steps."""
    clean, mass = _quadrature(alpha)
    outlier = np.column_stack([np.ones_like(k), k])
    x = np.concatenate([np.tile(clean, (len(k), 1, 1)), outlier[:, None]], axis=1)
    y = np.column_stack(
        [np.tile(probability(clean @ beta, "logit"), (len(k), 1)), outlier @ beta <= 0]
    )
    masses = np.append((1 - epsilon) * mass, epsilon) * _weight(weight, alpha, x[:, :, 1])
    limit = np.zeros((len(k), 2))
    for _ in range(200):
        pi = probability((x @ limit[:, :, None])[:, :, 0], "logit")
        score = x.mT @ (masses * (y - pi))[:, :, None]
        step = np.linalg.solve(x.mT @ ((masses * pi * (1 - pi))[:, :, None] * x), score)[:, :, 0]
        limit += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        if np.abs(step).max() < 1e-10:
            return ((limit - beta) ** 2).sum(axis=1)
    return np.full(len(k), np.nan)


def squared_bias(
    sample: Sample, weight: Weight, alpha: OpenProportion, epsilon: OpenProportion, k: Real
) -> Fit:
    """The squared length of the asymptotic bias under a misclassified point mass at (1, k)."""
    return Fit(
        _squared_biases(np.array(sample.extra["beta"]), weight, alpha, epsilon, np.array([k]))
    )


def max_bias(
    sample: Sample,
    weight: Weight,
    alpha: OpenProportion,
    epsilon: OpenProportion,
    step: Positive = 0.002,
) -> Fit:
    """The largest squared asymptotic bias over a grid of point masses from -4 to 4."""
    k = np.linspace(-4, 4, round(8 / step) + 1)
    return Fit(_squared_biases(np.array(sample.extra["beta"]), weight, alpha, epsilon, k).max())
