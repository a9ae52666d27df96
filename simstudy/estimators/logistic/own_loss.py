"""Bianco and Yohai's (1996) estimator for a loss of the user's own.

The user's function is tabulated once, and the compiled descent interpolates in the table. That
costs no consistency: sum w(x'beta) (y - pi) x has mean zero whatever w is.
"""

import math
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fits import Fits
from simstudy.core.options import Positive
from simstudy.core.own_code import one_line
from simstudy.core.sample import Samples
from simstudy.core.steps import as_mapping, resolve
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.weighted_score import (
    TABULATED,
    Weighting,
    descend_from_ml,
    table_nodes,
)

RhoPrime = Callable[[np.ndarray], Any]

_CELLS = 8192
_OVERFLOWS_BEYOND = 300.0  # exp(t) squared does, a little later


@cache
def _grid() -> tuple[np.ndarray, np.ndarray]:
    """The half-deviances at which rho' is needed, rising, and the other response's probability.

    The first half is for the likelier response at each node, and the second for the rarer.
    """
    size = table_nodes(_CELLS)
    signed = np.concatenate([size, -size[::-1]])
    # At 0 itself, formulas such as log(1 + t) / t have no value.
    t = np.maximum(np.logaddexp(0, -signed), 1e-12)
    return t, np.exp(-np.logaddexp(0, signed))


def _refusal(problem: str) -> StudyError:
    return StudyError(f"bounded_deviance: rho_prime {problem}")


def _function(given: Any) -> RhoPrime:
    """A function, its name as module.function, or a mapping of `_target_` and its settings."""
    if callable(given):
        return given
    where = "estimators.bounded_deviance.rho_prime"
    spec = as_mapping(given, where)
    name = spec.get("_target_")
    if isinstance(name, str) and not re.fullmatch(r"\w+(\.\w+)+", name):
        raise _refusal(f"must be a function or its name as module.function, not {name!r}")
    return resolve(spec, where)


def _evaluate(rho_prime: RhoPrime, t: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(rho_prime(t.copy()))
    except Exception as error:
        raise _refusal(
            f"failed on an array of half-deviances ({one_line(error)}). It must take one NumPy "
            "array: write np.exp for math.exp, np.maximum for max, and np.where for if"
        ) from error
    if values.dtype.kind not in "biuf" or values.shape not in ((), t.shape):
        raise _refusal(
            "must return one real number for each element of its argument, but gave "
            f"{values.dtype} of shape {values.shape} for shape {t.shape}"
        )
    return np.full(t.shape, values, float)


def _checked_values(rho_prime: RhoPrime, t: np.ndarray) -> np.ndarray:
    values = _evaluate(rho_prime, t)
    far = np.searchsorted(t, _OVERFLOWS_BEYOND)
    if abs(values[far - 1]) < 1e-12 * values[:far].max():  # it died out, and then met inf / inf
        values[far:][np.isnan(values[far:])] = 0.0
    invalid = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if invalid.size:
        raise _refusal(
            "must be finite and not negative for every t > 0, but is "
            f"{values[invalid[0]]:.3g} at t = {t[invalid[0]]:.4g}"
        )
    if not values.any():
        raise _refusal("is zero everywhere, which gives no row any weight")
    some = slice(_CELLS // 2, 3 * _CELLS // 2, 257)
    if np.abs(_evaluate(rho_prime, t[some]) - values[some]).max() > 1e-6 * values.max():
        raise _refusal(
            "gave different values for the same t in two calls. It must treat each element on "
            "its own, with no mean, maximum or random numbers"
        )
    at_even_odds = values[_CELLS]
    if values[-1] > at_even_odds * (1 + 1e-6):
        raise _refusal(
            f"rises from {at_even_odds:.3g} at t = log 2 to {values[-1]:.3g} for large t, which "
            "gives outliers more weight than ML does. Is this rho, rather than its derivative?"
        )
    return values


def _tabulate(rho_prime: Any) -> Weighting:
    """w = q rho'(-log p) + p rho'(-log q) at the nodes."""
    t, other = _grid()
    terms = other * _checked_values(_function(rho_prime), t)
    weight = terms[: _CELLS + 1] + terms[:_CELLS:-1]
    # The table is part of a store key. Single precision hides last bits that vary by machine.
    return Weighting(TABULATED, table=(weight / weight.max()).astype(np.float32))


def _prepare(rho_prime: Any, limit: Positive = math.inf) -> dict[str, Any]:
    return {"rho_prime": _tabulate(rho_prime), "limit": limit}


@partial(Estimator, prepare=_prepare)
@rebased
def bounded_deviance(samples: Samples, rho_prime: Any, limit: Positive = math.inf) -> Fits:
    """The Fisher-consistent minimiser of the sum of rho(half-deviance), for your own rho.

    This is the form of Bianco and Yohai (1996), with t = -log(the probability of the observed
    response) as the half-deviance. The estimate is the local minimum reached from ML, and fails
    where ML does. The fit runs in compiled code on a table of 8,193 weights, which keeps it exactly
    consistent, and moves the estimate by about 1e-6 where rho' is continuous.

    Args:
        rho_prime: The derivative of rho, as a NumPy function of each element of t. It must be
            finite and not negative, and end no higher than its value at log 2. It may have kinks or
            jumps, and its scale does not matter. A constant gives ML. In YAML, give
            module.function, or a mapping of that as `_target_` and the function's other arguments.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import bounded_deviance
        >>> import numpy as np
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> rho_prime = lambda t: np.exp(-np.sqrt(np.maximum(t, 0.5)))  # Croux and Haesbroeck's
        >>> bounded_deviance(dose, died, rho_prime=rho_prime).estimate.round(2)
        array([-3.66,  0.55])
    """
    weighting = rho_prime if isinstance(rho_prime, Weighting) else _tabulate(rho_prime)
    return descend_from_ml(samples, weighting, limit)
