"""Which adapter reads a result."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.adapters import regressions, scipy_results, tidy
from simstudy.core.adapters.outcomes import refusal
from simstudy.core.adapters.tidy import from_record, record_of
from simstudy.core.fit import OF_A_TEST, Fit
from simstudy.core.labels import Names, listing, named_columns
from simstudy.core.vectors import blocks_in

Adapter = Callable[[Any, Names], Fit]

_BY_LIBRARY: dict[str, Adapter] = {
    "statsmodels": regressions.from_statsmodels,
    "scipy": scipy_results.read,
    "linearmodels": regressions.from_linearmodels,
    "arch": regressions.from_arch,
    "pyfixest": regressions.from_pyfixest,
}
_NUMERIC = (float, np.generic, np.ndarray, list, Real)
_FIELDS = {field.name for field in fields(Fit)}
_ONLY_FIELDS = {"estimate", "se", "p_value"}  # no method would be called so


@lru_cache(maxsize=256)
def _adapter_of(kind: type) -> Adapter | None:
    """That of the library which defines the class, or one of its bases."""
    libraries = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((_BY_LIBRARY[name] for name in libraries if name in _BY_LIBRARY), None)


def names_methods(result: Any, estimands: Names) -> bool:
    """Whether a result is a dict of several methods, rather than of estimands or a fit's fields."""
    if not isinstance(result, Mapping) or not result or _adapter_of(result.__class__):
        return False
    if _is_of_fields(result, estimands) or _is_row(result, estimands):
        return False
    if not all(map(_is_plain, result.values())):
        return True
    keys = tuple(map(str, result))
    if named_columns(keys, estimands) or not blocks_in(estimands).keys().isdisjoint(keys):
        return False
    if not _ONLY_FIELDS.isdisjoint(result):
        raise ValueError(
            f"the keys {listing([*map(str, result)])} are partly those of a Fit. Return "
            "Fit(estimate, se=se, extra={'name': value}), or a Fit under each method's name"
        )
    return True


def as_fit(result: Any, estimands: Names, stacked: bool = False) -> Fit:
    """One method's result as a fit. It is `stacked` if it has a leading axis of replications."""
    if isinstance(result, Fit):
        return result
    if isinstance(result, float | np.ndarray):
        return Fit(result)
    if adapter := _adapter_of(result.__class__):
        return adapter(result, estimands)
    if isinstance(result, Mapping) and result:
        if _is_of_fields(result, estimands):
            return Fit(**result)
        return tidy.from_columns(result) if _is_row(result, estimands) else Fit(result)
    if _is_numeric(result):
        return tidy.from_table(result, estimands, stacked) or Fit(result)
    if hasattr(result, "params") and (hasattr(result, "model") or hasattr(result, "bse")):
        return regressions.from_regression(result, estimands)
    if fit := from_record(result, estimands):
        return fit
    raise refusal(result, _advice(result))


def _is_numeric(value: Any) -> bool:
    if isinstance(value, _NUMERIC):
        return True
    return hasattr(type(value), "__array__")


def _is_plain(value: Any) -> bool:
    return isinstance(value, str) or _is_numeric(value)


def _is_of_fields(result: Mapping[Any, Any], estimands: Names) -> bool:
    if not (result.keys() <= _FIELDS and ("estimate" in result or "p_value" in result)):
        return False
    return not any(name in result and name in estimands for name in OF_A_TEST)


def _is_row(result: Mapping[Any, Any], estimands: Names) -> bool:
    """Whether a dict is a row of a tidy table, as polars and `to_dict` give it."""
    if isinstance(result.get("term"), str):
        return True
    if _ONLY_FIELDS.isdisjoint(result) or not result.keys().isdisjoint(estimands):
        return False
    return all(map(tidy.field_of, result)) and all(map(_is_plain, result.values()))


def _advice(result: Any) -> str:
    if result is None:
        return "is a return statement missing?"
    if isinstance(result, tuple) or record_of(result):
        named = f" of {listing(list(record))}" if (record := record_of(result)) else ""
        return f"say what each part{named} is, as in Fit(estimate, se=se) or Fit(p_value=p)"
    if hasattr(result, "params_") and hasattr(result, "summary"):
        return "return its table of coefficients, model.summary"
    if hasattr(result, "predict"):
        return "write Fit(model.coef_), or Fit(extra={'test_error': error}) for a prediction"
    return "a number, a tidy data frame, a statsmodels or scipy result, or a dict of these will do"
