"""The results of statsmodels, and of linearmodels, arch and pyfixest, which follow it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from simstudy.core.adapters.outcomes import AdaptedFit, Unreadable, not_converged, refusal
from simstudy.core.adapters.tidy import first_of, from_table, from_test
from simstudy.core.errors import Misread
from simstudy.core.fit import FIELDS, Fit
from simstudy.core.labels import (
    DefaultNames,
    Names,
    is_intercept,
    labels_of,
    listing,
    named_columns,
)

Words = tuple[str, ...]


def flattened(fit: Fit, terms: Sequence[object], equations: Sequence[object], names: Names) -> Fit:
    """A fit whose fields are matrices, as one with an entry for each term in each equation."""
    labels, note = _labels(tuple(map(str, terms)), tuple(map(str, equations)), names)
    flat = AdaptedFit(names=labels, note=note)
    for key in FIELDS:
        if (values := getattr(fit, key)) is not None:
            setattr(flat, key, np.ravel(values))
    return flat


def _words(label: str) -> Words:
    words = re.findall(r"[^\W_]+", label)
    return tuple("intercept" if is_intercept(word) else word for word in words)


@lru_cache(maxsize=64, typed=True)
def _labels(terms: Names, equations: Names, estimands: Names) -> tuple[Names, str]:
    """The name of each entry, row by row, and a note if the entries go by position.

    An estimand names an entry by its term and its equation, in either order and with any
    punctuation: age[2], 2:age or age_2.
    """
    entries = list(product(terms, equations))
    labels = [f"{term}[{equation}]" for term, equation in entries]
    if len(equations) == 1 and not set(labels) & set(estimands):
        return terms, ""
    named = {_words(name): name for name in estimands}
    found = [
        named.get(_words(f"{term} {equation}")) or named.get(_words(f"{equation} {term}"))
        for term, equation in entries
    ]
    if any(found):
        return tuple(name or label for name, label in zip(found, labels, strict=True)), ""
    if len(entries) == len(estimands) and isinstance(estimands, DefaultNames):
        return estimands, f"A matrix of coefficients is read in the order {listing(labels)}."
    raise Unreadable(
        f"the result has a matrix of coefficients. Call the estimands {listing(labels)}, or return "
        "the entries that you want, as in Fit({'name': value})"
    )


_MADE_UP = re.compile(r"x\d+")  # for the columns of a bare array
_ITERATION_LIMITS = {"RLM": 50, "QuantReg": 1000}  # by default
_LAST_STEP = 0.001  # in standard errors: a fit that still moved by more was cut short


def from_statsmodels(result: Any, estimands: Names) -> Fit:
    if hasattr(result, "params"):
        return from_regression(result, estimands)
    if hasattr(result, "c_names") and result.effect is not None:
        return _from_contrasts(result)
    if hasattr(result, "pvalue"):
        return from_test(result, result.pvalue)
    if (
        hasattr(result, "margeff")
        and np.ndim(result.margeff) == 1
        and result.margeff_se is not None
    ):
        return Fit(
            result.margeff,
            result.margeff_se,
            p_value=result.pvalues,
            statistic=result.tvalues,
            names=_trusted(result.summary_frame().index, result.results.model, estimands),
        )
    raise refusal(result)


def from_regression(result: Any, estimands: Names) -> Fit:
    """Its limits follow from `se` and `df`, and so can be had at any level."""
    # A constrained fit is a shell, never iterated, around the fit of the reduced model.
    if not _converged(getattr(result, "results_constrained", result)):
        return not_converged()
    model: Any = getattr(result, "model", None)
    if hasattr(result, "fe_mean"):  # Bayesian: the other parameters are log SDs and random effects
        return Fit(result.fe_mean, result.fe_sd, names=_trusted(model.fep_names, model, estimands))
    fit = Fit(result.params)
    if type(result).__name__ in ("RollingRegressionResults", "HoltWintersResultsWrapper"):
        raise refusal(result)
    with suppress(AttributeError, NotImplementedError, ValueError):  # a penalised fit has none
        fit.se = first_of(result, "bse", "std_errors", "std_err")
        fit.p_value = result.pvalues
        fit.statistic = first_of(result, "tvalues", "tstats")
    if getattr(result, "use_t", False):
        fit.df = first_of(result, "df_resid_inference", "df_resid")
    if isinstance(fit.estimate, Mapping):
        return fit
    if np.ndim(fit.estimate) == 2:
        return _from_matrix(fit, model, estimands)
    if hasattr(result, "fe_params") and fit.se is not None:
        # A mixed model's `params` has the variances as multiples of the residual variance.
        units = np.where(np.arange(len(fit.estimate)) < len(result.fe_params), 1.0, result.scale)
        fit.estimate, fit.se = fit.estimate * units, fit.se * units
    if hasattr(model, "transform_threshold_params"):
        fit = _with_thresholds(result)
    labels = labels_of(result.params)
    if not labels or labels[0] == "0":  # a Series may merely be numbered
        labels = _trusted(_parameter_names(result, model, np.size(fit.estimate)), model, estimands)
    fit.names = labels
    return fit


def _converged(result: Any) -> bool:
    kind = type(getattr(result, "model", None)).__name__
    if kind in _ITERATION_LIMITS:
        return _has_settled(result, _ITERATION_LIMITS[kind])
    search = getattr(result, "mle_retvals", None)
    said = search.get("converged", True) if isinstance(search, Mapping) else True
    return bool(getattr(result, "converged", said))


def _has_settled(result: Any, limit: int) -> bool:
    """The result keeps its steps, but neither the limit nor the tolerance that it was given."""
    history = first_of(result, "history", "fit_history")
    if first_of(result, "iterations") == limit or history.get("iteration") == limit:
        return False
    steps: list[Any] = [np.inf, *history["params"]]
    before, last = steps[-2:]
    errors = np.asarray(result.bse)
    return not np.any((np.abs(last - before) > _LAST_STEP * errors) & (errors > 0))


def _parameter_names(result: Any, model: Any, count: int) -> Any:
    """`exog_names` lacks a model's further parameters, such as variances, so it comes last."""
    places = (result, "param_names"), (getattr(model, "data", None), "param_names")
    for owner, attribute in (*places, (model, "exog_names")):
        if (names := getattr(owner, attribute, None)) is not None and len(names) == count:
            return names
    return ()


def _trusted(names: Any, model: Any, estimands: Names) -> Names:
    """The names; or none, where statsmodels made some up and the order is the better guide.

    Its x1 is the first column of an array, and need not be what the study calls x1.
    """
    labels = tuple(map(str, names))
    given = getattr(getattr(model, "data", None), "orig_exog", None)
    if hasattr(given, "columns") or getattr(model, "formula", None):
        return labels
    real = [at for at, label in enumerate(labels) if not _MADE_UP.fullmatch(label)]
    if len(real) == len(labels) and len(labels) > 1:
        return labels
    if len(labels) != len(estimands):
        return () if isinstance(estimands, DefaultNames) else labels
    found = named_columns(labels, estimands)
    return labels if any(found.get(at, at) != at for at in real) else ()


def _from_matrix(fit: Fit, model: Any, estimands: Names) -> Fit:
    """A multinomial model's equations are its categories but the first; others' are responses."""
    rows, columns = np.shape(fit.estimate)
    if categories := getattr(model, "_ynames_map", None):
        # A formula calls the category b of the response y "y[b]", and the category 2 "2.0".
        equations = [re.sub(r"^.*\[(.*)\]$", r"\1", str(name)) for name in categories.values()][1:]
        equations = [name.removesuffix(".0") for name in equations]
    else:
        equations = np.atleast_1d(getattr(model, "endog_names", ())).tolist()
    terms = getattr(fit.estimate, "index", None)
    terms = _parameter_names(None, model, rows) if terms is None else terms
    if len(terms) != rows or len(equations) != columns:
        return fit
    if columns == 1 and isinstance(fit.estimate, np.ndarray):
        fit.names = _trusted(terms, model, estimands)
        return fit
    return flattened(fit, terms, equations, estimands)


def _with_thresholds(result: Any) -> Fit:
    """An ordered model holds its first threshold and the logarithms of the gaps between them."""
    from scipy.special import ndtr

    first = len(result.params) - (result.model.k_levels - 1)
    estimate, jacobian = np.array(result.params), np.eye(len(result.params))
    gaps = np.exp(estimate[first + 1 :])
    estimate[first:] = np.cumsum([estimate[first], *gaps])
    jacobian[first:, first:] = np.tril(np.tile([1, *gaps], (len(gaps) + 1, 1)))
    try:
        se = np.sqrt(np.diag(jacobian @ np.asarray(result.cov_params()) @ jacobian.T))
    except ValueError:  # the Hessian could not be inverted, or was not asked for
        return Fit(estimate)
    z = estimate / se
    p_value = np.append(np.asarray(result.pvalues)[:first], 2 * ndtr(-np.abs(z[first:])))
    df = result.df_resid if result.use_t else None
    return Fit(estimate, se, df, p_value=p_value, statistic=z)


def _from_contrasts(result: Any) -> Fit:
    """From `t_test`. Each effect is the contrast's value, whatever it was tested against."""
    return Fit(
        result.effect,
        result.sd,
        result.df_denom if result.distribution == "t" else None,
        p_value=result.pvalue,
        statistic=result.statistic,
        names=() if result.c_names[0] == "c0" else result.c_names,
    )


_NORMAL_QUANTILE = 1.959963984540054


def _from_any(result: Any, estimands: Names) -> Fit:
    """Coefficients, which are laid out as in statsmodels, or a test."""
    if hasattr(result, "params"):
        return from_regression(result, estimands)
    if (p_value := first_of(result, "pval", "pvalue")) is not None:
        return from_test(result, p_value)
    raise refusal(result)


def from_linearmodels(result: Any, estimands: Names) -> Fit:
    if hasattr(result, "risk_premia"):
        if result.params.size != len(estimands):
            raise refusal(result, "choose a part, as in Fit(fit.risk_premia, fit.risk_premia_se)")
        loadings = Fit(result.params)
        return flattened(loadings, result.params.index, result.params.columns, estimands)
    if hasattr(result, "estimator_method"):
        raise refusal(result, "return the fits that it compares, as a dict")
    fit = _from_any(result, estimands)
    if first_of(result, "debiased", "_debiased"):
        fit.df = result.df_resid
    return fit


def from_arch(result: Any, estimands: Names) -> Fit:
    if getattr(result, "convergence_flag", 0):
        return not_converged(result.optimization_result.message)
    if getattr(result, "scale", 1) != 1:
        raise Misread("arch has rescaled the data. Pass rescale=False to keep the truth's scale")
    return _from_any(result, estimands)


def from_pyfixest(result: Any, estimands: Names) -> Fit:
    if hasattr(result, "all_fitted_models"):
        raise refusal(result, "return its all_fitted_models, a dict of methods, or one of them")
    if not getattr(result, "convergence", True):
        return not_converged()
    fit = from_table(result.tidy(), (), stacked=False) if hasattr(result, "tidy") else None
    if fit is None:
        raise refusal(result)
    # Its linear models use t and the others the normal, as the limits show.
    if not np.allclose(fit.upper - fit.estimate, _NORMAL_QUANTILE * fit.se, 1e-9, 0, True):
        fit.df = getattr(result, "_df_t", None)
    return fit
