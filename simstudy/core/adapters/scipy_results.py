"""The results of scipy's tests, lines, ratios and optimisers."""

from typing import Any

import numpy as np

from simstudy.core.adapters.outcomes import AdaptedFit, not_converged, refusal
from simstudy.core.adapters.tidy import first_of, from_test, record_of
from simstudy.core.fit import Fit
from simstudy.core.labels import Names, named_columns

_LINE = ("intercept", "slope")


def read(result: Any, estimands: Names) -> Fit:
    if hasattr(result, "slope"):
        return _from_line(result, estimands)
    if hasattr(result, "proportion_ci"):
        return _from_binomial_test(result)
    if hasattr(result, "pvalue"):
        if type(result).__name__ == "TukeyHSDResult" and result.pvalue.size != len(estimands):
            raise refusal(result, "choose the pairs, as in Fit(p_value=result.pvalue[0, 1:])")
        fit = from_test(result, result.pvalue)
        if hasattr(result, "correlation"):
            fit.estimate = np.where(np.isnan(result.pvalue), np.nan, result.correlation)
        return fit
    if hasattr(result, "bootstrap_distribution"):
        lower, upper = result.confidence_interval
        return Fit(se=result.standard_error, lower=lower, upper=upper)
    if type(result).__name__ in ("OddsRatioResult", "RelativeRiskResult"):
        lower, upper = result.confidence_interval()
        return Fit(first_of(result, "relative_risk", "statistic"), lower=lower, upper=upper)
    if (success := first_of(result, "success", "converged")) is not None:
        return _from_search(result, success)
    if hasattr(result, "critical_values"):
        raise refusal(result, "write Fit(statistic=result.statistic, reject=...)")
    raise refusal(result)


def _from_search(result: Any, success: Any) -> Fit:
    """An optimum, a root, or a distribution's parameters. `success` may be one for each sample."""
    if np.ndim(success) == 0 and not success:
        return not_converged(first_of(result, "message", "flag") or "")
    if hasattr(result, "nllf"):
        return Fit(record_of(result.params))
    if (found := first_of(result, "x", "root")) is None:
        raise refusal(result, "say which part is the estimate, as in Fit(estimate)")
    if np.ndim(success) == 0:
        return Fit(found)
    return Fit(found, status=np.where(success, "ok", "no_convergence"))


def _from_line(result: Any, estimands: Names) -> Fit:
    """From `linregress`, `theilslopes` or `siegelslopes`. A lone estimand is the slope."""
    named = named_columns(_LINE, estimands)
    if len(estimands) > 1 and not named:
        raise refusal(result, "name the estimands, as in truth={'intercept': 0, 'slope': 2}")
    terms = _LINE if len(estimands) > 1 else _LINE[:1] if 0 in named else _LINE[1:]

    def of(intercept: str = "", slope: str = "") -> dict[str, Any]:
        attributes = {"intercept": intercept, "slope": slope}
        absent = np.full(np.shape(result.slope), np.nan)
        return {term: getattr(result, attributes[term], absent) for term in terms}

    fit = AdaptedFit(of("intercept", "slope"))
    if hasattr(result, "low_slope"):
        fit.lower, fit.upper = of(slope="low_slope"), of(slope="high_slope")
    if hasattr(result, "stderr"):
        fit.se, fit.p_value = of("intercept_stderr", "stderr"), of(slope="pvalue")
        # The result does not hold the sample size, but t² = df r² / (1 - r²), unless r is 0.
        with np.errstate(all="ignore"):
            t, r = np.divide(result.slope, result.stderr), result.rvalue
            fit.df, fit.parameters = np.round(t**2 * (1 - r**2) / r**2), 2
    return fit


def _from_binomial_test(result: Any) -> Fit:
    """With the limits of `proportion_ci()`, in closed form: it finds them by a slow search."""
    from scipy.special import betaincinv

    k, n, sides = result.k, result.n, result.alternative
    tail = 0.025 if sides == "two-sided" else 0.05
    fit = from_test(result, result.pvalue)
    fit.estimate = k / n
    fit.lower = np.where((k == 0) | (sides == "less"), 0, betaincinv(k, n - k + 1, tail))
    fit.upper = np.where((k == n) | (sides == "greater"), 1, betaincinv(k + 1, n - k, 1 - tail))
    return fit
