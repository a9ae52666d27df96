"""Binary regression on random covariates."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from simstudy.core.batched import Batched
from simstudy.core.options import Count, Link, NonNegative, Positive, Proportion
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.models.covariates import Coefficients, Correlation, Covariates, random_design
from simstudy.models.response import with_responses


@Batched
def logistic(
    streams: Streams,
    n: Count,
    beta: Coefficients | None = None,
    p: Count | None = None,
    covariates: Covariates = "normal",
    scale: Positive = 1.0,
    df: Positive = 3.0,
    intercept: bool = True,
    link: Link = "logit",
    correlation: Correlation = 0.0,
) -> Samples:
    """Binary regression on random covariates, drawn anew for every sample.

    P(y = 1) = F(x'beta). The coefficients are named intercept, x1, x2 and so on.

    Args:
        n: Rows.
        beta: The true coefficients, the intercept first.
        p: In place of `beta`: p slopes 1, (p - 1)/p, ..., 1/p and an intercept of 0.
        covariates: Their law: "normal", which is standard; "t", Student's; "uniform" on [-1, 1];
            "binary", 0 or 1; "signs", -1 or 1; or "chi_square", with mean 0 and variance 1.
        scale: Multiplies the covariates.
        df: Degrees of freedom of the t and the chi-square.
        intercept: False leaves the constant column out.
        link: "logit" for the logistic F, or "probit" for the normal.
        correlation: Between any two covariates, or their matrix. Those that are not normal keep
            their law, and are made from normal ones with this correlation (a Gaussian copula).
            So their own is somewhat nearer 0: 1/3 for binary ones at 0.5.

    Example:
        >>> import simstudy
        >>> from simstudy.models import logistic
        >>> model = logistic(n=50, beta=[0, 1, 1], correlation=0.5)
        >>> sample = simstudy.replay(simstudy.Study(model=model, estimators=["ml"]), 0).sample
        >>> sample.x.shape, sample.names
        ((50, 3), ('intercept', 'x1', 'x2'))
    """
    design = random_design(streams, n, beta, p, covariates, scale, df, intercept, correlation)
    return with_responses(design, link)


@Batched
def measurement_error(
    streams: Streams,
    n: Annotated[int, Meta(ge=2)],
    beta: Coefficients,
    error_variance: NonNegative,
    replicates: Annotated[int, Meta(ge=2)] = 2,
    gross_rate: Proportion = 0.0,
    gross_scale: Positive = 5.0,
    covariates: Covariates = "normal",
    scale: Positive = 1.0,
    df: Positive = 1.0,
) -> Samples:
    """Logistic regression whose covariates are seen only as means of noisy replicates.

    The covariance of that mean's error is estimated from the replicates, and reaches the
    estimators as `sample.extra["error_covariance"]`.

    Args:
        error_variance: The variance of one replicate's normal error.
        replicates: Measurements of each covariate in each row.
        gross_rate, gross_scale: With this probability an error is this many times larger.
        n, beta, covariates, scale, df: As for `logistic`.

    Example:
        >>> import simstudy
        >>> from simstudy.models import measurement_error
        >>> model = measurement_error(n=50, beta=[0, 1], error_variance=1)
        >>> sample = simstudy.replay(simstudy.Study(model=model, estimators=["ml"]), 0).sample
        >>> sample.extra["error_covariance"].shape
        (2, 2)
    """
    true = logistic.function(streams, n, beta, covariates=covariates, scale=scale, df=df)
    x, omega = true.x.copy(), np.zeros((len(streams), len(beta), len(beta)))
    # Orthonormal contrasts between replicates cancel the true value and keep the error.
    contrasts = np.tril(np.ones((replicates, replicates)), -1) - np.diag(np.arange(replicates))
    contrasts = contrasts[1:] / np.linalg.norm(contrasts[1:], axis=1, keepdims=True)
    for r, generator in enumerate(streams.in_turn("errors")):
        errors = math.sqrt(error_variance) * generator.standard_normal(
            (replicates, *x[r, 1:].shape)
        )
        errors[generator.random(errors.shape) < gross_rate] *= gross_scale
        x[r, 1:] += errors.mean(axis=0)
        spread = np.einsum("cm,mjn->cjn", contrasts, errors)
        spread -= spread.mean(axis=2, keepdims=True)
        omega[r, 1:, 1:] = np.einsum("cjn,ckn->jk", spread, spread)
    omega /= (n - 1) * (replicates - 1) * replicates
    return replace(true, x=x, extra={**true.extra, "error_covariance": omega})


@Batched
def bernoulli(streams: Streams, n: Count, p0: Proportion) -> Samples:
    """Independent Bernoulli(p0) responses; the quantity estimated is p0 itself.

    Args:
        n: Rows.
        p0: The chance of a 1. The estimand is named p.

    Example:
        >>> import simstudy
        >>> from simstudy.models import bernoulli
        >>> model = bernoulli(n=3, p0=1)
        >>> simstudy.replay(simstudy.Study(model=model, estimators=["proportion"]), 0).sample.y
        array([1., 1., 1.])
    """
    y = (streams.uniform("responses", n) < p0).astype(float)
    x, truth = np.ones((len(y), 1, n)), np.full((len(y), 1), p0)
    return Samples(x, y, truth, ("p",), streams, family="logistic")
