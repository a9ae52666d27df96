"""False discoveries and power of four ways to test 200 hypotheses at once."""

import numpy as np
from scipy import stats

import simstudy


def z_scores(rng, null_share, correlation, m=200, effect=3.0):
    """Equicorrelated z scores. Each mean is an estimand, and a truth of zero is a true null."""
    means = np.where(np.arange(m) < round(null_share * m), 0, effect)
    noise = correlation**0.5 * rng.normal() + (1 - correlation) ** 0.5 * rng.normal(size=m)
    return simstudy.Sample(y=means + noise, truth=means)


def procedures(sample):
    """One-sided p-values: as they are, and adjusted in three ways."""
    p = stats.norm.sf(sample.y)
    return {
        "unadjusted": simstudy.Fit(p_value=p),
        "Bonferroni": simstudy.Fit(p_value=np.minimum(len(p) * p, 1)),
        "Benjamini–Hochberg": simstudy.Fit(p_value=stats.false_discovery_control(p)),
        "Benjamini–Yekutieli": simstudy.Fit(p_value=stats.false_discovery_control(p, method="by")),
    }


study = simstudy.Study(
    name="multiple_testing",
    title="Error rates and power in 200 tests at the 5% level",
    model=z_scores,
    design={"correlation": [0, 0.5], "null_share": [0.5, 0.8, 0.95]},
    estimators=[procedures],
    measures=["fdr", "fwer", "average_power"],
    reps=1000,
    labels={"null_share": "share of true nulls"},
    table={"marks": True},
)

if __name__ == "__main__":
    results = simstudy.run(study)
    print(results)
    rows = results.summary.query("estimator == 'Benjamini–Hochberg' and measure == 'fdr'")
    exact = rows.query("correlation == 0")
    distance = abs(exact["value"] - 0.05 * exact["null_share"]) / exact["mcse"]
    print(f"Under independence Benjamini–Hochberg is within {distance.max():.1f} errors of α m0/m.")
