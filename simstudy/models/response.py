"""Responses from a linear predictor: 0 or 1, measurements, or counts."""

from dataclasses import replace
from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.options import Link
from simstudy.core.sample import Samples
from simstudy.models.covariates import DRAW, first_covariate

Errors = Literal["normal", "t", "skewed"]

_LARGEST_MEAN = 1e15  # beyond which a count has more digits than a float


def probability(eta: np.ndarray, link: Link) -> np.ndarray:
    if link == "probit":
        from scipy.special import ndtr

        return ndtr(eta)
    return 1 / (1 + np.exp(np.minimum(-eta, 700)))


def true_predictor(samples: Samples) -> np.ndarray:
    if samples.truth.shape != samples.x.shape[:2] or np.isnan(samples.truth).any():
        raise StudyError("this needs a model whose truth has one coefficient for each column of x")
    return samples.linear_predictor(samples.truth)


def link_of(samples: Samples) -> Link:
    return samples.extra.get("link", ["logit"])[0]


def _zeros_and_ones(samples: Samples, link: Link, purpose: str) -> np.ndarray:
    uniforms = samples.streams.uniform(purpose, samples.x.shape[2])
    return (uniforms < probability(true_predictor(samples), link)).astype(float)


def with_responses(samples: Samples, link: Link) -> Samples:
    """The samples with 0/1 responses drawn from the model."""
    y, extra = _zeros_and_ones(samples, link, "responses"), {"link": [link] * len(samples.x)}
    return replace(samples, y=y, extra=samples.extra | extra, family="logistic")


def with_measurements(
    samples: Samples, errors: Errors, sigma: float, error_df: float, heteroscedasticity: float
) -> Samples:
    draw, shape = DRAW["chi_square" if errors == "skewed" else errors], samples.x.shape[2:]
    generators = samples.streams.in_turn("responses")
    noise = sigma * np.array([draw(generator, shape, error_df) for generator in generators])
    if heteroscedasticity:
        first = first_covariate(samples, "model.heteroscedasticity")
        noise *= np.exp(heteroscedasticity * samples.x[:, first])
    return replace(samples, y=true_predictor(samples) + noise, family="linear")


def _counts(samples: Samples, overdispersion: float, purpose: str) -> np.ndarray:
    predictor = true_predictor(samples)
    if predictor.max() > np.log(_LARGEST_MEAN):
        raise StudyError(
            f"a row has x'beta = {predictor.max():.3g}, so its mean count is too large to draw. "
            "Use smaller coefficients, or covariates that do not lie so far out"
        )
    y = np.exp(predictor)
    for means, generator in zip(y, samples.streams.in_turn(purpose), strict=True):
        if overdispersion:
            means *= generator.gamma(1 / overdispersion, overdispersion, means.size)
        means[:] = generator.poisson(means)
    return y


def with_counts(samples: Samples, overdispersion: float) -> Samples:
    y, extra = _counts(samples, overdispersion, "responses"), [overdispersion] * len(samples.x)
    return replace(samples, y=y, extra=samples.extra | {"overdispersion": extra}, family="poisson")


def redrawn(samples: Samples, moved: Samples) -> np.ndarray:
    """Responses that follow the samples' model at other covariates."""
    if samples.family == "linear":
        return samples.y + (true_predictor(moved) - true_predictor(samples))
    if samples.family == "poisson":
        return _counts(moved, samples.extra["overdispersion"][0], "redrawn responses")
    return _zeros_and_ones(moved, link_of(samples), "redrawn responses")
