"""The random covariates that the regression models share."""

import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from simstudy.core.errors import StudyError
from simstudy.core.labels import DefaultNames
from simstudy.core.options import Real
from simstudy.core.sample import Samples, default_names
from simstudy.core.streams import Streams

Coefficients = Annotated[tuple[Real, ...], Meta(min_length=1)]
Covariates = Literal["normal", "t", "uniform", "binary", "signs", "chi_square"]
Correlation = Annotated[float, Meta(gt=-1, lt=1)] | tuple[tuple[Real, ...], ...]

DRAW: dict[str, Callable[[np.random.Generator, tuple[int, ...], float], np.ndarray]] = {
    "normal": lambda rng, shape, df: rng.standard_normal(shape),
    "t": lambda rng, shape, df: rng.standard_t(df, shape),
    "uniform": lambda rng, shape, df: 2 * rng.random(shape) - 1,
    "binary": lambda rng, shape, df: rng.random(shape) < 0.5,
    "signs": lambda rng, shape, df: np.where(rng.random(shape) < 0.5, -1.0, 1.0),
    "chi_square": lambda rng, shape, df: (rng.chisquare(df, shape) - df) / math.sqrt(2 * df),
}


def _from_normal(z: np.ndarray, covariates: Covariates, df: float) -> np.ndarray:
    """The values of another law that have the same quantiles as standard normal ones."""
    if covariates == "normal":
        return z
    from scipy.special import chdtri, ndtr, stdtrit

    return {
        "t": lambda: -np.sign(z) * stdtrit(df, ndtr(-np.abs(z))),
        "uniform": lambda: 2 * ndtr(z) - 1,
        "binary": lambda: z > 0,
        "signs": lambda: np.where(z > 0, 1.0, -1.0),
        "chi_square": lambda: (chdtri(df, ndtr(-z)) - df) / math.sqrt(2 * df),
    }[covariates]()


def _cholesky(correlation: Correlation, count: int) -> np.ndarray:
    if not isinstance(correlation, tuple):
        matrix = np.where(np.eye(count), 1.0, correlation)
    elif [len(row) for row in correlation] == [count] * count:
        matrix = np.array(correlation).reshape(count, count)
    else:
        raise StudyError(
            f"model.correlation needs one number, or {count} rows of {count}: one for each "
            "covariate, without the intercept"
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise StudyError("model.correlation must be symmetric, with ones on its diagonal")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise StudyError(
            f"no {count} covariates can have model.correlation={correlation}: their matrix would "
            "not be positive definite"
        ) from None


def random_design(
    streams: Streams,
    n: int,
    beta: tuple[float, ...] | None,
    p: int | None,
    covariates: Covariates,
    scale: float,
    df: float,
    intercept: bool,
    correlation: Correlation,
) -> Samples:
    """Samples that still lack their responses. The arguments are those of `logistic`."""
    if beta is None and p is not None:
        beta = (0.0,) * intercept + tuple(j / p for j in range(p, 0, -1))
    elif beta is None or p is not None:
        raise StudyError("the model needs either beta or p, and not both")
    x = np.ones((len(streams), len(beta), n))
    slopes, draw = x[:, int(intercept) :], DRAW["normal" if correlation else covariates]
    shape = (slopes.shape[1], n)
    for r, generator in enumerate(streams.in_turn("covariates")):
        slopes[r] = draw(generator, shape, df)
    if correlation:
        slopes[:] = _from_normal(_cholesky(correlation, shape[0]) @ slopes, covariates, df)
    slopes *= scale
    truth = np.tile(beta, (len(streams), 1))
    return Samples(x, np.empty(0), truth, default_names(len(beta), intercept), streams)


def first_covariate(samples: Samples, purpose: str) -> int:
    """The first column that is not the intercept. `purpose` names what needs one."""
    names, count = samples.names, samples.x.shape[1]
    if len(names) == count and (names[0] == "intercept" or isinstance(names, DefaultNames)):
        first = int(names[0] == "intercept")
    else:  # the names are the user's own, and perhaps not those of columns
        first = int(count > 0 and (samples.x[:, 0] == 1).all())
    if first == count:
        raise StudyError(f"{purpose} needs a model with at least one covariate")
    return first
