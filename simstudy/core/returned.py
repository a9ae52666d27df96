"""What an estimator may return in place of a `Fit`. Other libraries' results are known by shape."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.fit import Fit
from simstudy.core.labels import Names, listing, named_columns

_FIELDS = {field.name for field in fields(Fit)}
_ONLY_FIELDS = {"estimate", "se", "p_value"}  # no method would be called so


def names_methods(result: Any, names: Names) -> bool:
    """Whether a result is a dict of several methods, rather than of estimands or a fit's fields."""
    if not isinstance(result, Mapping) or not result or _is_of_fields(result):
        return False
    if not all(map(_is_numeric, result.values())):
        return True
    if named_columns(tuple(map(str, result)), names):
        return False
    if not _ONLY_FIELDS.isdisjoint(result):
        raise ValueError(
            f"the keys {listing([*map(str, result)])} are partly those of a Fit. Return "
            "Fit(estimate, se=se, extra={'name': value}), or a Fit under each method's name"
        )
    return True


def as_fit(result: Any) -> Fit:
    if isinstance(result, Fit):
        return result
    if isinstance(result, float) or _is_numeric(result):
        return Fit(result)
    if isinstance(result, Mapping) and result:
        return Fit(**result) if _is_of_fields(result) else Fit(result)
    if hasattr(result, "params") and (hasattr(result, "model") or hasattr(result, "bse")):
        return _from_regression(result)
    if hasattr(result, "pvalue"):
        return _from_test(result)
    raise TypeError(
        f"an estimator must return simstudy.Fit, not {type(result).__name__}: {_advice(result)}"
    )


def _is_numeric(value: Any) -> bool:
    if isinstance(value, Real | np.generic | np.ndarray | list):
        return True
    return hasattr(type(value), "__array__")


def _is_of_fields(result: Mapping[Any, Any]) -> bool:
    return result.keys() <= _FIELDS and ("estimate" in result or "p_value" in result)


def _advice(result: Any) -> str:
    if result is None:
        return "is a return statement missing?"
    if isinstance(result, tuple):
        named = f" of {listing(result._fields)}" if hasattr(result, "_fields") else ""
        return f"say what each part{named} is, as in Fit(estimate, se=se) or Fit(p_value=p)"
    if hasattr(result, "endog"):
        return "is .fit() missing?"
    if hasattr(result, "confidence_interval"):
        return "write Fit(estimate, lower=low, upper=high)"
    if hasattr(result, "predict"):
        return "write Fit(model.coef_), or Fit(extra={'test_error': error}) for a prediction"
    return "a number, a statsmodels result, a scipy test result or a dict of these will also do"


def _from_regression(result: Any) -> Fit:
    """A statsmodels result. Its limits follow from `se` and `df`, and so can have any level."""
    search = getattr(result, "mle_retvals", None) or {}
    if not getattr(result, "converged", search.get("converged", True)):
        return Fit(status="no_convergence", message="the result says that it did not converge")
    fit = Fit(result.params)
    with suppress(AttributeError, NotImplementedError, ValueError):  # a penalised fit has neither
        fit.se, fit.p_value = result.bse, result.pvalues
    if getattr(result, "use_t", False):
        fit.df = getattr(result, "df_resid_inference", result.df_resid)
    if hasattr(result, "fe_params") and fit.se is not None:
        # A mixed model's `params` has the variances as multiples of the residual variance.
        units = np.where(np.arange(len(fit.estimate)) < len(result.fe_params), 1.0, result.scale)
        fit.estimate, fit.se = fit.estimate * units, fit.se * units
    model = getattr(result, "model", None)
    if isinstance(fit.estimate, np.ndarray) and getattr(model, "formula", None):
        fit.names = model.exog_names  # type: ignore[union-attr]
    return fit


def _from_test(result: Any) -> Fit:
    fit = Fit(p_value=result.pvalue)
    statistic = getattr(result, "statistic", None)
    if statistic is not None and np.shape(statistic) == np.shape(result.pvalue):
        # A test without a p-value has failed, whatever its statistic.
        fit.statistic = np.where(np.isnan(result.pvalue), np.nan, statistic)
    if callable(getattr(result, "confidence_interval", None)):
        fit.lower, fit.upper = result.confidence_interval()
    return fit
