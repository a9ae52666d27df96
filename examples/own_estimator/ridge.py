import statsmodels.api as sm

import simstudy


def ridge_logit(sample, penalty=0.01):
    """Logistic regression with a ridge penalty on the slopes."""
    model = sm.GLM(sample.y, sample.x, family=sm.families.Binomial())
    penalties = [0] + [penalty] * (sample.x.shape[1] - 1)
    return simstudy.Fit(estimate=model.fit_regularized(alpha=penalties, L1_wt=0).params)
