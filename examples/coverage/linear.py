import numpy as np
import statsmodels.api as sm

import simstudy


def linear(rng, n, spread):
    """A straight line whose errors have standard deviation exp(spread * x)."""
    x = sm.add_constant(rng.normal(size=n))
    y = x @ [1, 2] + np.exp(spread * x[:, 1]) * rng.normal(size=n)
    return simstudy.Sample(x=x, y=y, truth=[1, 2])


def ols(sample, errors="nonrobust"):
    """Least squares with t intervals."""
    fit = sm.OLS(sample.y, sample.x).fit(cov_type=errors)
    return simstudy.Fit(estimate=fit.params, se=fit.bse, df=fit.df_resid)
