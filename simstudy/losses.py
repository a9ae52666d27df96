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


def _need_binary(samples: Samples, name: str) -> None:
    if samples.family not in (None, "logistic"):
        raise StudyError(
            f"the loss {name} is for 0/1 responses, and the model is {samples.family}. "
            "beta_distance suits any regression"
        )


@Batched
def prob_mse(samples: Samples, fits: Fits) -> np.ndarray:
    """The mean over the rows of (fitted probability - true probability)^2.

    Both probabilities are found with the model's link. It is for 0/1 responses.

    Example:
        >>> import simstudy
        >>> from simstudy.losses import prob_mse
        >>> from simstudy.models import logistic
        >>> study = simstudy.Study(
        ...     model=logistic(n=200, p=1),
        ...     estimators=["ml"],
        ...     losses={"error": prob_mse()},
        ... )
        >>> 0 < simstudy.replay(study, 0).fits["ml"].extra["error"] < 0.05
        True
    """
    _need_binary(samples, "prob_mse")
    fitted = probability(samples.linear_predictor(fits.estimate), link_of(samples))
    return ((fitted - probability(true_predictor(samples), link_of(samples))) ** 2).mean(axis=1)


def _is_identified(samples: Samples) -> np.ndarray:
    """With more columns than rows, it is for the method to identify the truth, as by sparsity."""
    if samples.x.shape[1] > samples.x.shape[2]:
        return np.ones(len(samples), bool)
    lengths = np.linalg.norm(samples.x, axis=2, keepdims=True)
    return np.linalg.matrix_rank(samples.x / np.where(lengths > 0, lengths, 1)) == len(lengths[0])


@Batched
def beta_distance(samples: Samples, fits: Fits, squared: bool = False) -> np.ndarray:
    """The Euclidean distance from the true coefficients; missing if the columns are collinear.

    Args:
        squared: Whether to give its square, whose mean is the sum of the coefficients' MSEs.

    Example:
        >>> import simstudy
        >>> from simstudy.losses import beta_distance
        >>> from simstudy.models import linear
        >>> study = simstudy.Study(
        ...     model=linear(n=20, p=2, sigma=0),
        ...     estimators=["ols"],
        ...     losses={"error": beta_distance(squared=True)},
        ... )
        >>> round(simstudy.replay(study, 0).fits["ols"].extra["error"], 9)
        0.0
    """
    distance = ((fits.estimate - samples.truth) ** 2).sum(axis=1) ** (1 if squared else 0.5)
    return np.where(samples.shared(_is_identified), distance, np.nan)


@Batched
def trace_efficiency(samples: Samples, fits: Fits) -> np.ndarray:
    """The trace of the ML covariance over the estimator's, both at its own estimate.

    It is for logistic regression, and is missing if the estimator has no standard errors.

    Example:
        >>> import simstudy
        >>> from simstudy.losses import trace_efficiency
        >>> from simstudy.models import logistic
        >>> study = simstudy.Study(
        ...     model=logistic(n=200, p=1),
        ...     estimators=["ml"],
        ...     losses={"ratio": trace_efficiency()},
        ... )
        >>> round(simstudy.replay(study, 0).fits["ml"].extra["ratio"], 3)
        1.0
    """
    _need_binary(samples, "trace_efficiency")
    if fits.se is None:
        return np.full(len(fits), np.nan)
    return bounded_influence.trace_efficiency(samples, fits)


@Batched
def weight(samples: Samples, fits: Fits, row: Count) -> np.ndarray:
    """The weight of one row, counting from 1; missing if the estimator has no weights.

    Args:
        row: Which row. It is most telling on a fixed design, or on real data.

    Example:
        >>> import simstudy
        >>> from simstudy.losses import weight
        >>> from simstudy.models import linear
        >>> study = simstudy.Study(
        ...     model=linear(n=20, p=1),
        ...     estimators=["huber"],
        ...     losses={"first": weight(row=1)},
        ... )
        >>> 0 < simstudy.replay(study, 0).fits["huber"].extra["first"] <= 1
        True
    """
    if row > samples.y.shape[1]:
        raise StudyError(f"there is no row {row}")
    return np.full(len(fits), np.nan) if fits.weights is None else fits.weights[:, row - 1]
