"""Built-in losses: numbers that need the sample, so they are computed and stored with each fit."""

import numpy as np

from simstudy.core.batched import Batched
from simstudy.core.errors import StudyError
from simstudy.core.fits import Fits
from simstudy.core.options import Count
from simstudy.core.sample import Samples
from simstudy.estimators.logistic import bounded_influence
from simstudy.models.response import link_of, probability, true_predictor

__all__ = ["beta_distance", "prob_mse", "trace_efficiency", "weight"]


@Batched
def prob_mse(samples: Samples, fits: Fits) -> np.ndarray:
    """The mean over the rows of (fitted probability - true probability)^2."""
    fitted = probability(samples.linear_predictor(fits.estimate), link_of(samples))
    return ((fitted - probability(true_predictor(samples), link_of(samples))) ** 2).mean(axis=1)


def _has_full_rank(samples: Samples) -> np.ndarray:
    lengths = np.linalg.norm(samples.x, axis=2, keepdims=True)
    return np.linalg.matrix_rank(samples.x / np.where(lengths > 0, lengths, 1)) == len(lengths[0])


@Batched
def beta_distance(samples: Samples, fits: Fits, squared: bool = False) -> np.ndarray:
    """The Euclidean distance from the true coefficients; missing if they are not identified."""
    distance = ((fits.estimate - samples.truth) ** 2).sum(axis=1) ** (1 if squared else 0.5)
    return np.where(samples.shared(_has_full_rank), distance, np.nan)


@Batched
def trace_efficiency(samples: Samples, fits: Fits) -> np.ndarray:
    """The trace of the ML covariance over the estimator's, both at its own estimate."""
    if fits.se is None:
        return np.full(len(fits), np.nan)
    return bounded_influence.trace_efficiency(samples, fits)


@Batched
def weight(samples: Samples, fits: Fits, row: Count) -> np.ndarray:
    """The weight of one row, counting from 1; missing if the estimator has no weights."""
    if row > samples.y.shape[1]:
        raise StudyError(f"there is no row {row}")
    return np.full(len(fits), np.nan) if fits.weights is None else fits.weights[:, row - 1]
