"""Fitting on better columns, where the given ones are nearly collinear or far from zero.

The kernels solve normal equations, which lose twice as many digits as the columns have in common.
For year and year squared that is nearly all of them. Such samples are fitted on columns that span
the same space, and the coefficients are mapped back. All other samples are left exactly as given.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.core.fit import OK
from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.estimators.outputs import with_errors, within_limit
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.linalg import dot, factor_gram
from simstudy.numerics.workspace import scratch

T = TypeVar("T")

# Each is the size of a difference, relative to that of its terms.
_CLOSE = 1e-2
_COLLINEAR = 1e-12
_ROUNDING = 2e-15


class Basis(NamedTuple):
    """Columns `x` whose coefficients, multiplied by `back`, are those of the given columns."""

    x: np.ndarray  # (sample, column, row)
    back: np.ndarray  # (sample, column, column), upper triangular with ones on the diagonal
    changed: np.ndarray  # (sample,)


@inline
def _far_from_zero(column: np.ndarray) -> bool:
    """Whether most values share their leading digits. Outliers hide that from sums of squares."""
    half, alike = column.size // 2, 0
    first, second = column[:half], column[half:]
    for i in range(half):
        gap = abs(first[i] - second[i])
        alike += (gap > 0) & (gap < _CLOSE * abs(first[i]))
    return 2 * alike > half


@kernel
def _screen(x: np.ndarray, ones: np.ndarray, factor: np.ndarray, poor: np.ndarray) -> None:
    for r in range(len(x)):
        poor[r] = not factor_gram(x[r], ones, factor)
        for j in range(len(factor)):
            # The length of column j's part along the earlier columns, over that of the rest.
            ratio = math.sqrt(dot(factor[j, :j], factor[j, :j])) * factor[j, j]
            if ratio * _CLOSE > 1 or _far_from_zero(x[r, j]):
                poor[r] = True


def typical(values: np.ndarray) -> np.ndarray:
    """The median size of the values that are not zero, along the last axis."""
    ordered = np.sort(np.abs(values))
    middle = ((ordered == 0).sum(axis=-1, keepdims=True) + values.shape[-1] - 1) // 2
    return np.take_along_axis(ordered, middle, axis=-1)


def _eliminate(given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian elimination, with pivots in rows of low leverage. A collinear column ends as zeros.

    Orthogonal columns would be dragged along by outliers. These suit the bulk of the rows, which
    is all that a robust fit keeps, and a combination that is zero on the bulk becomes a column of
    exact zeros there, however a rare level was coded.
    """
    count, p, _ = given.shape
    x, back, each = given.copy(), np.tile(np.eye(p), (count, 1, 1)), np.arange(count)
    leverage = (np.linalg.qr(given.transpose(0, 2, 1))[0] ** 2).sum(axis=2)
    sizes = np.abs(given) + typical(given)
    for j in range(p):
        column, terms = x[:, j], (np.abs(back[:, :, j, None]) * sizes).sum(axis=1)
        collinear = (np.abs(column) <= _COLLINEAR * terms).all(axis=1)
        column[collinear[:, None] | (np.abs(column) < _ROUNDING * terms)] = 0.0
        row = np.where(np.abs(column) >= typical(column), leverage, np.inf).argmin(axis=1)
        pivot = np.where(collinear, np.inf, column[each, row])
        multiples = x[each, j + 1 :, row] / pivot[:, None]
        x[:, j + 1 :] -= multiples[:, :, None] * column[:, None]
        back[:, :, j + 1 :] -= multiples[:, None] * back[:, :, j, None]
    return x, back


def well_conditioned(x: np.ndarray, always: bool = False) -> Basis:
    """Better columns for the samples in `x` that need them, or for all."""
    count, p, n = x.shape
    back, changed = np.tile(np.eye(p), (count, 1, 1)), np.full(count, always)
    if not always:
        _screen(x, np.ones(n), scratch(p, p), changed)
    if changed.any():
        x = x.copy()
        x[changed], back[changed] = _eliminate(x[changed])
    return Basis(x, back, changed)


def _basis(samples: Samples, always: bool) -> Basis:
    return well_conditioned(samples.x, always)


@dataclass(kw_only=True)
class _Rebased(Samples):
    """A batch on its new columns. What estimators share is kept with the given batch."""

    given: Samples
    always: bool

    @classmethod
    def of(cls, given: Samples, always: bool) -> "_Rebased":
        return cls(
            x=given.shared(_basis, always).x,
            y=given.y,
            truth=np.full(given.truth.shape, np.nan),
            names=given.names,
            streams=given.streams,
            extra=given.extra,
            given=given,
            always=always,
        )

    def shared(self, compute: Callable[..., T], *options: Hashable) -> T:
        return self.given.shared(_compute_rebased, self.always, compute, options)


def _compute_rebased(
    given: Samples, always: bool, compute: Callable[..., T], options: tuple[Hashable, ...]
) -> T:
    return compute(_Rebased.of(given, always), *options)


def as_given(samples: Samples) -> Samples:
    """The batch with the user's own columns."""
    return samples.given if isinstance(samples, _Rebased) else samples


def back_to_given(samples: Samples) -> np.ndarray:
    """For each sample, the matrix that turns its coefficients into the user's."""
    if isinstance(samples, _Rebased):
        return samples.given.shared(_basis, samples.always).back
    count, p, _ = samples.x.shape
    return np.tile(np.eye(p), (count, 1, 1))


def _mapped_back(fits: Fits, basis: Basis) -> Fits:
    rows = basis.changed & (fits.status == OK)
    back, fits = basis.back[rows], replace(fits, estimate=fits.estimate.copy())
    fits.estimate[rows] = (back * fits.estimate[rows, None]).sum(axis=2)
    if fits.covariance is None:
        return fits
    fits.covariance = fits.covariance.copy()
    fits.covariance[rows] = back @ fits.covariance[rows] @ back.transpose(0, 2, 1)
    return with_errors(fits)


def rebased(function: Callable[..., Fits], always: bool = False) -> Callable[..., Fits]:
    """Let an estimator fit on better columns, for the samples that need them.

    Its estimate, covariance and `limit` are translated. For anything else that depends on the
    columns, it must use `as_given` or `back_to_given`.
    """

    @wraps(function)
    def fit(samples: Samples, *arguments: Any, **options: Any) -> Fits:
        basis = samples.shared(_basis, always)
        if not basis.changed.any():
            return function(samples, *arguments, **options)
        limit = options.pop("limit", math.inf)
        fits = _mapped_back(function(_Rebased.of(samples, always), *arguments, **options), basis)
        fits = within_limit(fits, limit)
        if limit < math.inf and not basis.changed.all():
            # A search may stop where it first passes the limit, whatever else is in the batch.
            limited = function(samples, *arguments, limit=limit, **options)
            fits.status = np.where(basis.changed, fits.status, limited.status)
        return fits

    return fit


def always_rebased(function: Callable[..., Fits]) -> Callable[..., Fits]:
    """`rebased` for every sample, for a method whose weights can fall to zero on a whole level."""
    return rebased(function, always=True)
