"""The ways in which some rows of a sample go wrong."""

from dataclasses import replace
from typing import Literal

import numpy as np

from simstudy.contamination.rows import By, altered, chosen_rows
from simstudy.core.batched import Batched
from simstudy.core.errors import StudyError, unknown
from simstudy.core.notes import Doubt
from simstudy.core.options import NonNegative, Proportion, Real, Whole
from simstudy.core.sample import Samples
from simstudy.models.covariates import first_covariate
from simstudy.models.response import redrawn, true_predictor


def for_binary(samples: Samples, action: str, advice: str) -> Samples:
    """The samples, unless their responses are not all 0 or 1."""
    return _checked(samples, True, f"{action}, but the responses are not all 0 or 1. {advice}")


def not_for_binary(samples: Samples, action: str, advice: str) -> Samples:
    """The samples, unless their responses are of the kind that is 0 or 1."""
    return _checked(samples, False, f"{action}, but the responses are all 0 or 1. {advice}")


def _checked(samples: Samples, wants_binary: bool, problem: str) -> Samples:
    """A built-in model's responses are of a known kind; a user's have to show theirs."""
    if samples.family is not None:
        if (samples.family == "logistic") != wants_binary:
            raise StudyError(problem)
        return samples
    y = samples.y.reshape(len(samples), -1)
    is_binary = ((y == 0) | (y == 1) | np.isnan(y)).all(axis=1)
    odd = np.flatnonzero(is_binary != wants_binary).tolist()
    if odd and wants_binary:
        raise StudyError(problem)
    return replace(samples, notes=dict.fromkeys(odd, Doubt(problem)))


class FormKeeping(Batched):
    """A scheme that leaves a user's data in their own form, such as a data frame.

    The others hand on a design matrix and its responses as plain arrays, on which programs rely.
    """

    keeps_forms = True


def _at_point(samples: Samples, rows: np.ndarray, point: list[float], zero_others: bool) -> Samples:
    first = first_covariate(samples, "point_mass with k")
    spare = samples.x.shape[1] - first - len(point)
    if spare < 0:
        raise StudyError(f"contamination.k={point} has more values than the model has covariates")
    moved = replace(samples, x=samples.x.copy())
    for j, value in enumerate(point + [0.0] * (spare * zero_others), first):
        np.copyto(moved.x[:, j], value, where=rows)
    return moved


def _data_at_point(samples: Samples, rows: np.ndarray, point: list[float], others: str) -> Samples:
    data = samples.y.reshape(*rows.shape, -1)
    if len(point) > data.shape[2]:
        raise StudyError(f"contamination.k={point} has more values than the data have columns")
    moved = data.copy() if others == "keep" else np.zeros_like(data)
    moved[..., : len(point)] = point
    return altered(samples, rows, moved.reshape(samples.y.shape))


@Batched
def point_mass(
    samples: Samples,
    k: Real | tuple[Real, ...] | None = None,
    epsilon: Proportion | None = None,
    count: Whole | None = None,
    by: By = "count",
    others: Literal["keep", "zero"] = "keep",
    response: Real | None = None,
) -> Samples:
    """Some rows move to one point and take one response.

    Args:
        k: Their first covariate, or a list for the first few. Without it they stay where they
            are, and only take the `response`. If the data are one vector or matrix, it is their
            first column, or columns.
        epsilon: The share of the rows that are altered. They are chosen at random.
        count: In place of `epsilon`: their number.
        by: With "count", every sample has just that many, n epsilon being rounded to the nearest.
            With "probability", each row is altered independently, with that chance.
        others: Whether their remaining covariates are kept, or become zero.
        response: Any number. For 0/1 responses, the default is the less likely one at the point.

    Example:
        >>> import simstudy
        >>> from simstudy.contamination import point_mass
        >>> from simstudy.models import linear
        >>> study = simstudy.Study(
        ...     model=linear(n=40, beta=[0, 1]),
        ...     contamination=point_mass(epsilon=0.1, k=8, response=-20),
        ...     estimators=["ols"],
        ... )
        >>> sample = simstudy.replay(study, 0).sample
        >>> sample.y[sample.x[:, 1] == 8]
        array([-20., -20., -20., -20.])
    """
    if k is None and response is None:
        raise StudyError("contamination.k needs a value, or contamination.response, or both")
    point = [] if k is None else list(k) if isinstance(k, tuple) else [k]
    if point and (samples.y.ndim > 2 or not samples.x.shape[1]):
        if response is not None:
            raise StudyError(
                "these data have no covariates: give point_mass k or response, not both"
            )
        return _data_at_point(samples, chosen_rows(samples, epsilon, count, by), point, others)
    if response is None:
        action = "point_mass without a response writes 0 or 1"
        samples = for_binary(samples, action, "Give it one, as in response=10.")
    elif response not in (0, 1):
        action = f"point_mass writes the response {response:g}"
        samples = not_for_binary(samples, action, "Give it the response 0 or 1, or none.")
    rows = chosen_rows(samples, epsilon, count, by)
    if k is not None or others == "zero":
        samples = _at_point(samples, rows, point, others == "zero")
    if response is None and samples.truth.shape != samples.x.shape[:2]:
        raise StudyError(
            "point_mass needs a response, as in response=10: to find the less likely one, it would "
            "need a truth with one coefficient for each column of x"
        )
    outcome = true_predictor(samples) <= 0 if response is None else response
    return altered(samples, rows, outcome)


@Batched
def transposition(
    samples: Samples,
    epsilon: Proportion | None = None,
    count: Whole | None = None,
    by: By = "count",
) -> Samples:
    """Some responses y are replaced by 1 - y.

    It is for 0/1 responses, which it misclassifies whatever their covariates.

    Args:
        epsilon, count, by: Which rows, as for `point_mass`.

    Example:
        >>> import simstudy
        >>> from simstudy.contamination import transposition
        >>> from simstudy.models import bernoulli
        >>> study = simstudy.Study(
        ...     model=bernoulli(n=50, p0=0),
        ...     contamination=transposition(count=3),
        ...     estimators=["proportion"],
        ... )
        >>> int(simstudy.replay(study, 0).sample.y.sum())
        3
    """
    advice = "For other responses, use gross_errors or point_mass."
    samples = for_binary(samples, "transposition replaces y by 1 - y", advice)
    rows = chosen_rows(samples, epsilon, count, by)
    return altered(samples, rows, 1 - samples.y)


@Batched
def leverage(
    samples: Samples,
    epsilon: Proportion | None = None,
    count: Whole | None = None,
    by: By = "count",
    size: Real = -10.0,
    move: Literal["multiply", "across"] = "multiply",
    response: Literal["keep", "redraw"] = "keep",
    record: Literal["moved", "original"] = "moved",
) -> Samples:
    """Some rows' covariates move far out, by default to the wrong side for their response.

    Args:
        epsilon, count, by: Which rows, as for `point_mass`.
        size, move: "multiply" scales the covariates by `size`. "across" sets the first one to
            b0 + size b1 sign(-x'b / b1), equation (4.22) of Hobza, Pardo and Vajda.
        response: "keep" makes bad leverage points. "redraw" makes good ones, whose responses follow
            the model at the moved covariates; in `linear`, a row keeps its error.
        record: Whether the estimators see the "moved" covariates or the "original" ones.

    Example:
        >>> import simstudy
        >>> from simstudy.contamination import leverage
        >>> from simstudy.models import linear
        >>> study = simstudy.Study(
        ...     model=linear(n=40, beta=[0, 1], covariates="signs"),
        ...     contamination=leverage(count=2),
        ...     estimators=["ols"],
        ... )
        >>> sorted(abs(simstudy.replay(study, 0).sample.x[:, 1]).tolist())[-3:]
        [1.0, 10.0, 10.0]
    """
    if response == "redraw" and samples.family is None:
        advice = "Only a built-in model tells it how to draw others."
        samples = for_binary(samples, "leverage with response=redraw writes 0 or 1", advice)
    rows, first = chosen_rows(samples, epsilon, count, by), first_covariate(samples, "leverage")
    moved = replace(samples, x=samples.x.copy())
    if move == "multiply":
        moved.x[:, first:] *= np.where(rows, size, 1.0)[:, None]
    else:
        side = -np.sign(true_predictor(samples))
        intercept, slope = first * samples.truth[:, :1], samples.truth[:, first, None]
        np.copyto(moved.x[:, first], intercept + size * np.abs(slope) * side, where=rows)
    y = redrawn(samples, moved) if response == "redraw" else samples.y
    return altered(moved if record == "moved" else samples, rows, y)


@FormKeeping
def gross_errors(
    samples: Samples,
    shift: Real,
    scale: NonNegative = 0.0,
    epsilon: Proportion | None = None,
    count: Whole | None = None,
    by: By = "count",
) -> Samples:
    """Some responses are shifted, and get noise of their own.

    Each becomes y + shift + scale z, with a standard normal z. The covariates stay, so these are
    vertical outliers. A shift of 0 gives Tukey's contaminated normal, from normal responses.

    Args:
        shift: What is added to each.
        scale: The standard deviation of the added noise.
        epsilon, count, by: Which rows, as for `point_mass`.

    Example:
        >>> import simstudy
        >>> from simstudy.contamination import gross_errors
        >>> def uniform(rng):
        ...     return simstudy.Sample(y=rng.random(20), truth=0.5)
        >>> scheme = gross_errors(epsilon=0.1, shift=100)
        >>> study = simstudy.Study(model=uniform, contamination=scheme, estimators=["ols"])
        >>> int((simstudy.replay(study, 0).sample.y > 100).sum())
        2
    """
    advice = "For those, use transposition or point_mass."
    samples = not_for_binary(samples, "gross_errors adds to a response", advice)
    rows, values = chosen_rows(samples, epsilon, count, by), samples.y + shift
    if scale:
        for own, generator in zip(values, samples.streams.generators("gross errors"), strict=True):
            own += generator.normal(0, scale, own.shape)
    return altered(samples, rows, values)


def _standardised(samples: Samples, name: str) -> np.ndarray:
    """The responses or a covariate, with mean 0 and variance 1 in each sample unless constant."""
    if name in samples.names:
        values = samples.x[:, samples.names.index(name)]
    elif name in ("y", "response"):
        values = samples.y.reshape(*samples.y.shape[:2], -1).mean(axis=2)
    else:
        covariates = [each for each in samples.names if each != "intercept"]
        raise unknown("contamination.depends_on", name, ["y", *covariates])
    if not np.isfinite(values).all():
        raise StudyError(f"contamination.depends_on={name}, which is not finite in every row")
    centred = values - values.mean(axis=1, keepdims=True)
    spread = np.sqrt((centred**2).mean(axis=1, keepdims=True))
    return centred / np.where(spread > 0, spread, 1)


@FormKeeping
def missing(
    samples: Samples,
    epsilon: Proportion | None = None,
    count: Whole | None = None,
    by: By = "count",
    depends_on: str | None = None,
    strength: Real = 1.0,
) -> Samples:
    """Some responses are missing: they become NaN.

    Built-in estimators then fit the complete rows, and your own receive the NaN.

    Args:
        epsilon, count, by: How many rows, as for `point_mass`.
        depends_on: By default, responses are missing completely at random. The name of a covariate,
            such as "x1", makes them missing at random, and "y" not at random.
        strength: How much the log odds of being missing rise when that variable rises by its
            standard deviation in the sample. That is exact by "probability", and nearly so by
            "count". If it is negative, the low values go missing.

    Example:
        >>> import numpy as np, simstudy
        >>> from simstudy.contamination import missing
        >>> from simstudy.models import linear
        >>> study = simstudy.Study(
        ...     model=linear(n=40, beta=[0, 1]),
        ...     contamination=missing(epsilon=0.25, depends_on="x1"),
        ...     estimators=["ols"],
        ... )
        >>> int(np.isnan(simstudy.replay(study, 0).sample.y).sum())
        10
    """
    if depends_on is None and strength != 1:
        raise StudyError(
            "contamination.strength needs depends_on: the variable whose rise it is of"
        )
    log_odds = None if depends_on is None else strength * _standardised(samples, depends_on)
    rows = chosen_rows(samples, epsilon, count, by, log_odds)
    return altered(samples, rows, np.nan)


@FormKeeping
def cellwise(samples: Samples, epsilon: Proportion, k: Real, by: By = "count") -> Samples:
    """Some cells of each column take one value, whichever rows they are in.

    The columns are those of a data matrix, or else the covariates. With p of them, a share of about
    1 - (1 - epsilon)^p of the rows is altered (Alqallaf, Van Aelst, Yohai and Zamar, 2009).

    Args:
        epsilon: The share of each column's cells that are altered.
        k: Their value.
        by: As for `point_mass`, in each column.

    Example:
        >>> import simstudy
        >>> from simstudy.contamination import cellwise
        >>> def normal(rng):
        ...     return simstudy.Sample(y=rng.normal(size=(20, 3)), truth=[0, 0, 0])
        >>> methods = {"mean": lambda sample: sample.y.mean(axis=0)}
        >>> scheme = cellwise(epsilon=0.1, k=6)
        >>> study = simstudy.Study(model=normal, contamination=scheme, estimators=methods)
        >>> simstudy.replay(study, 0).sample.contaminated.sum(axis=0)
        array([2, 2, 2])
    """
    is_of_data = samples.y.ndim > 2 or not samples.x.shape[1]
    data = samples.y.reshape(*samples.y.shape[:2], -1) if is_of_data else samples.x.swapaxes(1, 2)
    cells = np.zeros(data.shape, bool)
    for column in range(0 if is_of_data else first_covariate(samples, "cellwise"), data.shape[2]):
        cells[..., column] = chosen_rows(samples, epsilon, None, by, purpose=f"cells of {column}")
    if is_of_data:
        cells = cells.reshape(samples.y.shape)
        return replace(samples, y=np.where(cells, k, samples.y), contaminated=cells)
    return replace(
        samples, x=np.where(cells.swapaxes(1, 2), k, samples.x).copy(), contaminated=cells
    )
