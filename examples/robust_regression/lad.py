import statsmodels.api as sm


def least_absolute_deviations(sample):
    """Median regression: the coefficients with the least sum of absolute residuals."""
    return sm.QuantReg(sample.y, sample.x).fit(q=0.5, max_iter=5000)
