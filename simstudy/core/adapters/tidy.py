"""Results that are known by their headings: tidy tables, their rows, tests and named tuples."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from simstudy.core.adapters.outcomes import AdaptedFit, Unreadable, not_converged
from simstudy.core.fit import FIELDS, RESULTS, Fit
from simstudy.core.labels import Names, labels_of, listing, named_columns

# Our names, and those of broom, R, statsmodels, pyfixest and lifelines, without punctuation.
_SPELLINGS = {
    "term": "term",
    "estimate": "estimate coef",
    "se": "se stderr stderror standarderror secoef",
    "df": "df dof",
    "lower": "lower conflow confintlow cilow cilower lowerci 25% 0025 coeflower95%",
    "upper": "upper confhigh confintupp cihigh ciupper upperci 975% 0975 coefupper95%",
    "p_value": "pvalue pval pr>t pr>z pr>f p>t p>z lbpvalue",
    "statistic": "statistic stat teststatistic tvalue zvalue tstat lbstat",
    "reject": "reject",
    "status": "status",
    "converged": "converged success",
}
_FIELD_OF = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_OF_TERMS = ("coefficient", "estimand", "index", "name", "param", "parameter", "variable")
# These could as well name parameters, so they count only beside a standard error.
_LETTERS = {"p": "p_value", "t": "statistic", "z": "statistic"}
# Columns that restate others, so that nothing is lost without them.
_RESTATED = re.compile(r"exp\(coef\).*|cmp to|-log2\(p\)|estimate[12]|parameter|Index")


@lru_cache(maxsize=1024)
def field_of(heading: object) -> str | None:
    return _FIELD_OF.get(re.sub(r"[^a-z0-9>%]", "", str(heading).lower()))


def holds_numbers(value: Any) -> bool:
    if isinstance(value, float | int):
        return True
    return not isinstance(value, tuple) and np.asarray(value).dtype.kind in "biuf"


def from_table(table: Any, estimands: Names, stacked: bool) -> Fit | None:
    """A pandas or polars frame, or a row as a Series. None if it holds estimates and no more."""
    is_frame = hasattr(table, "columns")
    headings = tuple(map(str, table.columns)) if is_frame else labels_of(table)
    if not headings or not _fields_among(headings, estimands):
        return None
    index = np.asarray(getattr(table, "index", ()) if is_frame and not stacked else ())
    terms = () if holds_numbers(index) else tuple(map(str, index))
    if not terms and _may_be_estimates(headings, estimands, not is_frame or len(table) == 1):
        return None
    if not is_frame:
        term = table.name if isinstance(table.name, str) else None
        return from_columns(dict(zip(headings, table, strict=True)), (term,) if term else ())
    if len(set(headings)) < len(headings):
        raise Unreadable(f"a column occurs twice among {listing(headings)}")
    columns = {str(name): _as_array(table[name]) for name in table.columns}
    if stacked:
        if "term" in map(field_of, headings):
            raise Unreadable(
                "a vectorised method's frame has a row for each sample, and so no terms. Write "
                "Fit({'name': estimates}, se={'name': errors})"
            )
        return from_columns(columns, stacked=True)
    return from_columns(columns, terms)


def _as_array(column: Any) -> np.ndarray:
    """Missing values make a column of numbers one of objects."""
    values = np.asarray(column)
    if values.dtype == object and not any(isinstance(value, str) for value in values):
        return np.array([v if holds_numbers(v) else np.nan for v in values], float)
    return values


@lru_cache(maxsize=256)
def _fields_among(headings: Names, estimands: Names) -> frozenset[str]:
    """The fields that the headings name. None do if a heading names an estimand."""
    if named_columns(headings, estimands):
        return frozenset()
    fields = frozenset(filter(None, map(field_of, headings)))
    return fields if fields & {*RESULTS, "term", "se"} else frozenset()


def _may_be_estimates(headings: Names, estimands: Names, one_row: bool) -> bool:
    """Whether a table without terms could as well be one estimate for each estimand.

    Parameters may be called `coef`, or `se` and `sp`, or `lower` and `upper`.
    """
    fields = _fields_among(headings, estimands)
    if fields == {"se"}:
        return len(headings) in (1, len(estimands))
    is_chance = len(fields) == 1 or fields == {"lower", "upper"}
    return one_row and is_chance and len(headings) == len(estimands) > 1


def from_columns(columns: Mapping[str, Any], terms: Names = (), stacked: bool = False) -> Fit:
    """A fit from named columns, or from the named values of one row.

    Text that names no terms is passed over. An unknown column of numbers is noted under the table,
    or is refused where it may be what the fit lacks.
    """
    known, unread = _sorted_out(columns)
    if not np.all(converged := known.get("converged", True)) and not stacked:
        return not_converged()
    status = np.where(converged, known.get("status", "ok"), "no_convergence")
    if not stacked and (status != "ok").any():
        return Fit(status=str(status[status != "ok"][0]))
    numbers = {field: known[field] for field in FIELDS if field in known}
    lacks_estimate = "se" in numbers and numbers.keys().isdisjoint(("estimate", "p_value"))
    if numbers.keys().isdisjoint(RESULTS) or (
        unread and (lacks_estimate or numbers.keys() <= {"estimate", "statistic", "df"})
    ):
        raise Unreadable(
            f"cannot tell what {listing(unread or [*columns])} should be read as. Leave out what "
            f"is not needed, and call the rest term, {', '.join(FIELDS)}"
        )
    if "term" in known:
        terms = tuple(map(str, np.atleast_1d(known["term"])))
    elif not terms and not stacked:
        terms = _terms_among(columns)
    note = f"{listing(unread)} in the result {'are' if unread[1:] else 'is'} not read."
    note += " To store a number, put it in Fit(extra=...)."
    return AdaptedFit(
        **numbers, status=status if stacked else "ok", names=terms, note=note if unread else ""
    )


def _sorted_out(columns: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The columns that are understood, by field, and the headings of the other numbers."""
    letters = _LETTERS if "se" in map(field_of, columns) else {}
    known, headings, unread = {}, dict[str, str](), []
    for heading, values in columns.items():
        field = field_of(heading)
        if field is None and letters.get(heading) not in map(field_of, columns):
            field = letters.get(heading)
        if field == "status" and not _holds_text(values):
            field = None  # a solver's code
        if field in headings:
            raise Unreadable(f"both {headings[field]} and {heading} could be the {field}: keep one")
        if field and values is not None:
            known[field], headings[field] = values, heading
        elif holds_numbers(values) and not _RESTATED.fullmatch(heading):
            unread.append(heading)
    return known, unread


def _terms_among(columns: Mapping[str, Any]) -> Names:
    """A column of text under another heading than `term`, if it tells the rows apart."""
    for heading, values in columns.items():
        if field_of(heading) is None and _holds_text(values):
            texts = tuple(map(str, np.atleast_1d(values)))
            if len(set(texts)) == len(texts) and (texts[1:] or heading.lower() in _OF_TERMS):
                return texts
    return ()


def _holds_text(values: Any) -> bool:
    return all(isinstance(value, str) for value in np.asarray(values, object).flat)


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
    elif holds_numbers(statistic) and np.shape(statistic) == np.shape(p_value):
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
    if not hasattr(result, "pvalue") and any(field_of(name) in RESULTS for name in record):
        return from_columns(record)
    if p_value is None or callable(p_value):
        return None
    test = from_test(result, p_value)
    if not record or test.lower is not None:
        return test
    # A field of another shape, such as an F test's two degrees of freedom, is no column.
    columns = {
        name: value
        for name, value in record.items()
        if holds_numbers(value) and np.shape(value) == np.shape(p_value)
        if field_of(name) not in ("p_value", "statistic")
    }
    return from_columns(columns | {"p_value": p_value, "statistic": test.statistic})
