"""The results of linearmodels, arch and pyfixest."""

from typing import Any

import numpy as np

from simstudy.core.adapters.matrices import flattened
from simstudy.core.adapters.outcomes import not_converged, refusal
from simstudy.core.adapters.records import first_of, from_test
from simstudy.core.adapters.statsmodels_results import from_regression
from simstudy.core.adapters.tidy import from_table
from simstudy.core.errors import Misread
from simstudy.core.fit import Fit
from simstudy.core.labels import Names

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
