"""One estimator on one data set, outside a study or within a user's own estimator."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.batched import Batched
from simstudy.core.fit import INFERENCE, STATUS_NAMES, Fit
from simstudy.core.notes import split_notes
from simstudy.core.options import parameters
from simstudy.core.sample import Family, Sample, Samples, Stack, default_names
from simstudy.core.streams import Streams
from simstudy.estimators.complete_rows import complete_rows
from simstudy.estimators.direct.diagnosis import diagnose
from simstudy.estimators.direct.inputs import DataToFit
from simstudy.estimators.direct.regression_fit import RegressionFit
from simstudy.estimators.validation import check_finite, check_values


def _link(estimator: Batched, family: Family, options: dict[str, Any]) -> str:
    if family != "logistic":
        return "log" if family == "poisson" else "identity"
    if estimator.__name__.endswith("proportion"):
        return "logit" if options.get("scale") == "logit" else "identity"
    return options.get("link", "logit")


def _check(samples: Samples, family: Family, is_sample: bool) -> None:
    """A study's sample may lack values by design. In arrays, that may well be a slip."""
    if not is_sample:
        check_finite(samples)
    check_values(samples, family)


def fit_directly(
    estimator: Batched, family: Family, inputs: DataToFit, seed: int, options: dict[str, Any]
) -> RegressionFit:
    sample = inputs.sample
    key = seed if sample.rng is None else sample.rng.integers(2**63)
    samples = Samples.stack([sample], Streams(str(key), [0]))
    _check(samples, family, inputs.is_sample)
    with np.errstate(all="ignore"):
        fits = estimator.function(samples, **options)
        diagnosis = diagnose(estimator, family, options, samples, fits)
    message = " ".join(filter(None, [diagnosis, *split_notes(fits.messages.get(0, ""))[1]]))
    y = samples.y[complete_rows(samples)]
    fit = RegressionFit(
        **vars(fits.without_failed_values()[0]),
        method=estimator.__name__,
        family=family,
        link=_link(estimator, family, options),
        n=len(y),
        events=None if family == "linear" else int(y.sum()),
        rows=inputs.rows,
    )
    fit.names, fit.message = sample.names, message
    if fits.covariance is not None and fit.status != "ok":
        fit.covariance = np.full_like(fits.covariance[0], np.nan)
    elif fits.covariance is not None and not np.isnan(fits.covariance).all():
        fit.covariance = fits.covariance[0]
    if fit.lower is not None:
        fit.level = options.get("level", parameters(estimator.function, 1)["level"].default)
    if message and fit.status == "ok":
        # Not `say`: in a loop a warning shows once, and in a study it is counted.
        warnings.warn(f"{estimator.__name__}: {message}", stacklevel=3)
    return fit


def is_batch(x: Any) -> bool:
    """Whether a sample, or its covariates, have a leading axis of replications."""
    if isinstance(x, Sample) and x.x is None:
        return getattr(x.y, "ndim", 0) == 2
    return getattr(x.x if isinstance(x, Sample) else x, "ndim", 0) == 3


def fit_batch(
    estimator: Batched,
    family: Family,
    x: Any,
    y: Any,
    intercept: bool,
    seed: int,
    options: dict[str, Any],
) -> Any:
    """For a vectorised estimator: a `Fit` whose arrays and status have the leading axis too."""
    sample = x if isinstance(x, Sample) else _with_intercept(np.asarray(x, float), y, intercept)
    count, width = (len(sample.y), 1) if sample.x is None else sample.x.shape[::2]
    key = seed if sample.rng is None else sample.rng.integers(2**63)
    if sample.truth is None:
        sample = replace(sample, truth=np.full((count, width), np.nan))
    samples = Stack(sample, count).for_kernels(Streams(str(key), range(count)))
    _check(samples, family, isinstance(x, Sample))
    with np.errstate(all="ignore"):
        fits = estimator.function(samples, **options).without_failed_values()
    messages: Any = (
        [fits.messages.get(index, "") for index in range(count)] if fits.messages else ""
    )
    return Fit(
        **fits.arrays(("estimate", *INFERENCE, "weights", "influence")),
        status=np.array(STATUS_NAMES)[fits.status],
        message=messages,
        extra=fits.extra,
        names=sample.names,
    )


def _with_intercept(x: np.ndarray, y: Any, intercept: bool) -> Sample:
    constant = (x == 1).all(axis=(0, 1))
    if intercept and not constant.any():
        x, constant = np.concatenate([np.ones((*x.shape[:2], 1)), x], axis=2), [True]
    return Sample(y, x, names=default_names(x.shape[2], bool(constant[0])))
