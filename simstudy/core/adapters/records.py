"""Objects that are known only by their attributes: tests, named tuples and dataclasses."""

from dataclasses import fields, is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from simstudy.core.adapters import tidy
from simstudy.core.adapters.outcomes import AdaptedFit
from simstudy.core.fit import RESULTS, Fit
from simstudy.core.labels import Names, named_columns

_LIBRARIES = ("scipy", "statsmodels", "linearmodels", "arch", "lifelines")
# scipy's t tests keep theirs as a number.
_SIDES = {"two-sided": "two-sided", "0": "two-sided", "0.0": "two-sided"}
_SIDES |= dict.fromkeys(["greater", "larger", "1", "1.0"], "greater")
_SIDES |= dict.fromkeys(["less", "smaller", "-1", "-1.0"], "less")
_STATISTICS = ("statistic", "stat", "test_statistic", "coint_t")


def first_of(result: object, *attributes: str) -> Any:
    """The first of these attributes that the result has, or None."""
    found = (getattr(result, name, None) for name in attributes)
    return next((value for value in found if value is not None), None)


def from_test(result: Any, p_value: Any) -> Fit:
    """The p-value, the statistic, and the 95% interval if there is a `confidence_interval()`."""
    fit, statistic = AdaptedFit(p_value=p_value), first_of(result, *_STATISTICS)
    if type(result).__module__.partition(".")[0] in _LIBRARIES:
        side = first_of(result, "alternative", "_alternative")
        fit.side = _SIDES.get(str(np.ravel(side)[0]), "unknown")
    if isinstance(p_value, float) and isinstance(statistic, float):
        # A test without a p-value has failed, whatever its statistic.
        fit.statistic = np.nan if np.isnan(p_value) else statistic
    elif tidy.holds_numbers(statistic) and np.shape(statistic) == np.shape(p_value):
        fit.statistic = np.where(np.isnan(p_value), np.nan, statistic)
    if callable(getattr(result, "confidence_interval", None)):
        fit.lower, fit.upper = result.confidence_interval()
    return fit


def record_of(result: Any) -> dict[str, Any]:
    """The fields of a named tuple, a dataclass or a namespace. Anything else has none."""
    if isinstance(result, tuple):
        return dict(zip(getattr(result, "_fields", ()), result, strict=False))
    if is_dataclass(result) and not isinstance(result, type):
        return {field.name: getattr(result, field.name) for field in fields(result)}
    return vars(result) if isinstance(result, SimpleNamespace) else {}


def from_record(result: Any, estimands: Names) -> Fit | None:
    """Fields that name estimands are estimates; those named like a fit's are a row of a table."""
    record, p_value = record_of(result), first_of(result, "pvalue", "p_value")
    if record and len(named_columns(tuple(record), estimands)) == len(record):
        return Fit(record)
    if not hasattr(result, "pvalue") and any(tidy.field_of(name) in RESULTS for name in record):
        return tidy.from_columns(record)
    if p_value is None or callable(p_value):
        return None
    test = from_test(result, p_value)
    if not record or test.lower is not None:
        return test
    # A field of another shape, such as an F test's two degrees of freedom, is no column.
    columns = {
        name: value
        for name, value in record.items()
        if tidy.holds_numbers(value) and np.shape(value) == np.shape(p_value)
        if tidy.field_of(name) not in ("p_value", "statistic")
    }
    return tidy.from_columns(columns | {"p_value": p_value, "statistic": test.statistic})
