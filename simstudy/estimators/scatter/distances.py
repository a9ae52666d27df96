"""Robust location and scatter, and the squared distances that weight an estimator's rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from statistics import NormalDist
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from simstudy.core.errors import StudyError, unknown
from simstudy.core.fit import OK
from simstudy.core.fits import Fits
from simstudy.core.options import Count, Positive, check_settings
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.estimators.basis import as_given, well_conditioned
from simstudy.estimators.scatter.robust_pca import pca_distances
from simstudy.estimators.validation import names_of
from simstudy.numerics.chisquare import chi2_cdf, chi2_quantile
from simstudy.numerics.compile import kernel
from simstudy.numerics.mcd import exact_subsets, searched_subsets, subset_distances

Fraction = Annotated[float, Meta(ge=0.5, le=1)]
Consistency = Literal["asymptotic", "median", "none"]

# Two thirds of the smallest MCD subset would then be one value, which reweighting can end up with.
_HEAVILY_TIED = 1 / 3


@dataclass(frozen=True)
class Scatter:
    """How distances are measured. The fields after `method` are those of `mcd`."""

    method: Literal["mcd", "median_mad", "pca", "classical"] = "mcd"
    fraction: Fraction = 0.5
    starts: Count = 500
    reweight: bool = True
    consistency: Consistency = "asymptotic"
    cutoff: Positive | None = None


class Distances(NamedTuple):
    """Squared distances (NaN where the scatter is singular) of the samples at `members`.

    Attributes:
        z: The columns that were measured, whose names are `names`.
        tied: The names of those that were left out for their ties.
    """

    members: np.ndarray
    z: np.ndarray
    squared: np.ndarray
    names: tuple[str, ...]
    tied: tuple[str, ...] = ()


@dataclass
class Mcd:
    """The result of `mcd`. `support` marks the rows behind `location` and `covariance`."""

    location: np.ndarray
    covariance: np.ndarray
    squared_distances: np.ndarray
    support: np.ndarray
    status: str


def _median(values: np.ndarray) -> np.ndarray:
    # NumPy's vectorised sort beats the selection inside np.median at these sizes.
    ordered, n = np.sort(values, axis=1), values.shape[1]
    return 0.5 * (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None])


def _consistency_factor(squared: np.ndarray, kept: float, q: int, kind: Consistency) -> Any:
    """What the covariance of the central share `kept` of normal data must be multiplied by."""
    if kind == "median":
        return _median(squared) / chi2_quantile(0.5, q)
    if kind == "asymptotic" and kept < 1:
        return kept / chi2_cdf(chi2_quantile(kept, q), q + 2)
    return 1.0


def uncorrelated(z: np.ndarray) -> np.ndarray:
    """Columns that give the same Mahalanobis distances, and are not nearly collinear."""
    if z.shape[1] < 2:
        return z
    basis = well_conditioned(np.concatenate([np.ones_like(z[:, :1]), z], axis=1))
    return np.ascontiguousarray(basis.x[:, 1:]) if basis.changed.any() else z


def _mcd(z: np.ndarray, streams: Streams, scatter: Scatter) -> tuple[np.ndarray, np.ndarray, Any]:
    """Each sample's support, squared distances and consistency factor."""
    z = uncorrelated(z)
    _, q, n = z.shape
    h = min(n, max((n + q + 1) // 2, math.floor(scatter.fraction * n + 1e-9)))
    if q == 1:
        support = exact_subsets(z, h)
    else:
        support = searched_subsets(z, h, streams.uniform("mcd starts", scatter.starts, q + 1))
    squared = subset_distances(z, support)
    factor = _consistency_factor(squared, h / n, q, scatter.consistency)
    if scatter.reweight:
        cutoff = scatter.cutoff or chi2_quantile(0.975, q)
        support = squared <= cutoff * factor
        squared = subset_distances(z, support)
        factor = _consistency_factor(squared, chi2_cdf(cutoff, q), q, scatter.consistency)
    return support, squared / factor, factor


def mcd(
    z: Any,
    *,
    fraction: Fraction = 0.5,
    starts: Count = 500,
    reweight: bool = True,
    consistency: Consistency = "asymptotic",
    cutoff: Positive | None = None,
    seed: int = 0,
) -> Mcd:
    """The minimum covariance determinant estimator: exact for one column, else FAST-MCD.

    It gives a location and a covariance that resist outliers: those of the h rows whose covariance
    has the least determinant (Rousseeuw and Van Driessen, 1999). There is no small-sample factor.

    Args:
        z: n rows by q columns, with no intercept.
        fraction: h is max(floor(fraction n), floor((n + q + 1) / 2)).
        starts: Random starts. Each gets two C-steps, and the ten best run to convergence.
        reweight: Re-estimate from the rows whose raw squared distance is within `cutoff`.
        consistency: Scale for the normal model by the "asymptotic" factor, or so that the "median"
            squared distance is that of chi-square(q), or not at all ("none").
        cutoff: Default: the 0.975 quantile of chi-square(q).
        seed: Fixes the random starts.

    Returns:
        An object with `location`, `covariance`, each row's `squared_distances`, the `support` that
        marks the rows behind them, and a `status` of "ok" or "singular".

    Example:
        >>> from simstudy.estimators import mcd
        >>> found = mcd([4.8, 5.1, 4.9, 5.3, 5.0, 4.7, 5.2, 50.0])
        >>> found.location.round(2), found.support.tolist()
        (array([5.]), [True, True, True, True, True, True, True, False])
    """
    options = vars(Scatter("mcd", fraction, starts, reweight, consistency, cutoff))
    scatter = Scatter(**check_settings(Scatter, options, "mcd", skip=0, typed=True))
    rows = np.asarray(z, float).reshape(len(z), -1)
    if not np.isfinite(rows).all():
        raise StudyError("mcd: the data contain missing or infinite values")
    support, squared, factor = _mcd(rows.T[None].copy(), Streams(str(seed), [0]), scatter)
    if np.isnan(squared).any():
        q = rows.shape[1]
        return Mcd(np.full(q, np.nan), np.full((q, q), np.nan), squared[0], support[0], "singular")
    kept = rows[support[0]]
    covariance = np.atleast_2d(np.cov(kept, rowvar=False, bias=True)) * factor
    return Mcd(kept.mean(axis=0), covariance, squared[0], support[0], "ok")


def squared_distances(z: np.ndarray, streams: Streams, scatter: Scatter) -> np.ndarray:
    count, q, n = z.shape
    if q == 0:
        return np.zeros((count, n))
    if scatter.method == "classical":
        return subset_distances(uncorrelated(z), np.ones((count, n)))
    if scatter.method == "pca":
        return pca_distances(z)
    if scatter.method == "median_mad" and q == 1:
        deviation = np.abs(z[:, 0] - _median(z[:, 0]))
        spread = _median(deviation) / NormalDist().inv_cdf(0.75)
        return (deviation / np.where(spread > 0, spread, np.nan)) ** 2
    return _mcd(z, streams, scatter)[1]


@kernel
def _have_three_values(x: np.ndarray, out: np.ndarray) -> None:
    for r in range(len(x)):
        for j in range(x.shape[1]):
            first = second = x[r, j, 0]
            out[r, j] = False
            for value in x[r, j]:
                if value != first and value != second:
                    if second != first:
                        out[r, j] = True
                        break
                    second = value


def _continuous(samples: Samples, columns: tuple[str, ...] | None) -> np.ndarray:
    """For each sample, which columns enter the distances: by default, no dummy or constant."""
    if columns is not None:
        for name in columns:
            if name not in samples.names:
                raise unknown("column", name, samples.names)
        return np.tile(np.isin(samples.names, columns), (len(samples), 1))
    varied = np.empty(samples.x.shape[:2], bool)
    _have_three_values(samples.x, varied)
    return varied & np.asarray(samples.extra.get("continuous", True))


def _tied_shares(z: np.ndarray) -> np.ndarray:
    """For each sample and column, the share of the rows that repeat its commonest value."""
    ordered, n = np.sort(z), z.shape[2]
    starts_run = np.diff(ordered, prepend=np.nan) != 0
    run_start = np.maximum.accumulate(np.where(starts_run, np.arange(n), 0), axis=2)
    longest = (np.arange(n) - run_start).max(axis=2) + 1
    return np.where(longest > 1, longest / n, 0)


def without_ties(
    group: Distances, streams: Streams, measure: Callable[[np.ndarray, Streams], np.ndarray]
) -> list[Distances]:
    """Where the scatter is singular, measure again without the most tied column, and so on."""
    singular = np.flatnonzero(np.isnan(group.squared[:, 0]))
    if not len(singular):
        return [group]
    shares = _tied_shares(group.z[singular])
    culprit = np.full(len(group.members), -1)
    culprit[singular] = np.where(shares.max(axis=1) >= _HEAVILY_TIED, shares.argmax(axis=1), -1)
    groups = []
    for column in np.unique(culprit).tolist():
        chosen = culprit == column
        members, z = group.members[chosen], group.z[chosen]
        if column < 0:
            groups.append(group._replace(members=members, z=z, squared=group.squared[chosen]))
            continue
        z, names = np.ascontiguousarray(np.delete(z, column, axis=1)), list(group.names)
        tied = (*group.tied, names.pop(column))
        squared = measure(z, streams.take(members.tolist()))
        fewer = Distances(members, z, squared, tuple(names), tied)
        groups += without_ties(fewer, streams, measure)
    return groups


def robust_distances(
    samples: Samples, scatter: Scatter, columns: tuple[str, ...] | None
) -> list[Distances]:
    """Distances for each group of samples that have the same continuous columns."""
    samples = as_given(samples)
    masks, measure = _continuous(samples, columns), partial(squared_distances, scatter=scatter)
    distinct = masks[:1] if (masks == masks[0]).all() else np.unique(masks, axis=0)
    groups = []
    for mask in distinct:
        members = np.flatnonzero((masks == mask).all(axis=1))
        z = np.ascontiguousarray(samples.x[np.ix_(members, mask)])
        names = tuple(compress(names_of(samples), mask))
        group = Distances(members, z, measure(z, samples.streams.take(members.tolist())), names)
        groups += without_ties(group, samples.streams, measure) if columns is None else [group]
    return groups


def remark_on_scatter(fits: Fits, groups: list[Distances]) -> Fits:
    """The same fits, saying which columns were left out, or whose scatter is singular."""
    for group in groups:
        singular = np.isnan(group.squared[:, 0])
        for member in group.members[singular].tolist():
            fits.messages[member] = (
                f"The robust scatter of {', '.join(group.names)} is singular: too many rows share "
                "a value or lie on one plane. Choose others for the distances with columns=[...]."
            )
        if not group.tied:
            continue
        rest = f"rest on {', '.join(group.names)}" if group.names else "are therefore all 1"
        remark = (
            f"Left out of the robust distances, as too many rows share one value: "
            f"{', '.join(group.tied)}. The covariate weights {rest}."
        )
        remarked = group.members[fits.status[group.members] == OK]
        fits.messages |= dict.fromkeys(remarked.tolist(), remark)
        fits.warned = np.zeros(len(fits)) if fits.warned is None else fits.warned
        fits.warned[remarked] = 1
    return fits
