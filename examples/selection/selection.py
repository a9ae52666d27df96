"""Which covariates the lasso and Bonferroni's screen select, with more of them than rows."""

import numpy as np
from scipy import stats
from sklearn.linear_model import Lasso

import simstudy


def sparse(rng, n, p, signal):
    """Five of p independent covariates matter."""
    beta = np.where(np.arange(p) < 5, signal, 0.0)
    x = rng.normal(size=(n, p))
    return simstudy.Sample(x=x, y=x @ beta + rng.normal(size=n), truth={"beta": beta})


def lasso(sample, strength=1.0):
    """The lasso at a multiple of the universal penalty."""
    n, p = sample.x.shape
    penalty = strength * np.sqrt(2 * np.log(p) / n)
    return {"beta": Lasso(penalty, fit_intercept=False).fit(sample.x, sample.y).coef_}


def screen(sample):
    """Least squares on the covariates whose correlation with y passes Bonferroni's test."""
    p_values = stats.pearsonr(sample.x, sample.y[:, None], axis=0).pvalue
    kept, beta = p_values < 0.05 / len(p_values), np.zeros(len(p_values))
    beta[kept] = np.linalg.lstsq(sample.x[:, kept], sample.y, rcond=None)[0]
    return {"beta": beta}


study = simstudy.Study(
    name="selection",
    title="Finding five active covariates",
    model=sparse,
    design={"n": 100, "p": [50, 500], "signal": [0.5, 1.0]},
    estimators={
        "lasso": lasso,
        "half lasso": {"_target_": lasso, "strength": 0.5},
        "screen": screen,
    },
    measures=["true_positives", "false_positives", "exact_recovery", "total_mse"],
    reps=200,
    table={"digits": 2},
)

if __name__ == "__main__":
    results = simstudy.run(study)
    print(results)
    print(results.compare("lasso", "screen", measure="exact_recovery"))
