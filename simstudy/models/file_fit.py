"""The maximum-likelihood fit to a file, as the truth of a study that is to resemble it."""

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.options import Link
from simstudy.core.sample import Family, Sample
from simstudy.models.response import probability

_MOST_STEPS = 50
# The truth is part of the key of the random stream, which a machine's rounding must not change.
_DIGITS = 8


def _moments(eta: np.ndarray, family: Family, link: Link) -> tuple[np.ndarray, ...]:
    """The responses' means, their slopes in the predictor, and their variances."""
    if family == "linear":
        return eta, np.ones_like(eta), np.ones_like(eta)
    if family == "poisson":
        return (np.exp(eta),) * 3
    mean, variance = probability(eta, link), probability(eta, link) * probability(-eta, link)
    slope = variance if link == "logit" else np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
    return mean, slope, variance


def fitted(sample: Sample, family: Family, link: Link) -> tuple[tuple[float, ...], float]:
    """The coefficients and the residuals' standard deviation, by Fisher scoring."""
    if sample.y is None:
        raise StudyError("model.beta=fit needs a response in the formula, as in y ~ dose")
    x, y = np.asarray(sample.x, float), np.asarray(sample.y, float)
    if (family == "logistic" and not np.isin(y, (0, 1)).all()) or (
        family == "poisson" and y.min() < 0
    ):
        raise StudyError(
            f"the responses do not suit model.family={family}; try model.family=linear"
        )
    lengths = np.linalg.norm(x, axis=0)
    if (
        len(y) <= len(lengths)
        or not lengths.all()
        or np.linalg.matrix_rank(x / lengths) < len(lengths)
    ):
        raise StudyError("model.beta=fit: the columns are collinear, or there are too few rows")
    eta = {"linear": 0 * y, "logistic": 0 * y, "poisson": np.log(np.abs(y) + 0.5)}[family]
    for _ in range(_MOST_STEPS):
        mean, slope, variance = (
            np.maximum(own, 1e-150) if at else own
            for at, own in enumerate(_moments(eta, family, link))
        )
        root, working = slope / np.sqrt(variance), eta + (y - mean) / slope
        beta = np.linalg.lstsq(x / lengths * root[:, None], working * root, rcond=None)[0] / lengths
        eta, before = x @ beta, eta
        if family == "linear" or np.abs(eta - before).max() < 1e-9:
            spread = np.sqrt(np.sum((y - eta) ** 2) / (len(y) - len(beta)))
            *coefficients, spread = (float(f"{value:.{_DIGITS}g}") for value in (*beta, spread))
            return tuple(coefficients), spread
    raise StudyError("model.beta=fit: the responses are separated, so there is no fit. Give beta")
