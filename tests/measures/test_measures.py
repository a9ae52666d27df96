import numpy as np
import pandas as pd
import pytest
import toys
from scipy import stats

import simstudy
from simstudy.measures import performance


def measured(table, measures, **options):
    summary = simstudy.summarise(table, measures, **{"truth": 1, **options})
    return summary[summary["estimator"] == summary["estimator"].iloc[-1]].set_index("measure")


def test_point_and_interval_measures_count_separately():
    table = pd.DataFrame({"estimate": [0.8, 1.0, 1.1, 1.3, 1.8], "se": [0.2, 0.2, None, 0.3, 0.3]})
    rows = measured(table, ["bias", "coverage"])[["value", "mcse", "n_used"]]
    assert list(rows.loc["bias"]) == pytest.approx([0.2, 0.17029, 5], abs=1e-5)
    assert list(rows.loc["coverage"]) == pytest.approx([0.75, (0.75 * 0.25 / 4) ** 0.5, 4])


def two_methods(rng, n):
    shared = rng.standard_t(9, n)
    estimates = [1 + shared, 1.3 + 0.8 * shared + 0.3 * rng.normal(size=n)]
    names = np.repeat(["a", "b"], n)
    return pd.DataFrame(
        {"estimator": names, "estimate": np.ravel(estimates), "se": rng.uniform(0.6, 1, 2 * n)}
    )


def test_values_follow_their_formulas():
    table = two_methods(np.random.default_rng(0), 60)
    (a, b), se = table["estimate"].to_numpy().reshape(2, -1), table["se"].to_numpy()[60:]
    half = stats.norm.ppf(0.975) * se
    expected = {
        "relative_bias": (b - 2).mean() / 2,
        "median_bias": np.median(b) - 2,
        "variance": b.var(ddof=1),
        "empirical_se": b.std(ddof=1),
        "mse": ((b - 2) ** 2).mean(),
        "rmse": ((b - 2) ** 2).mean() ** 0.5,
        "mae": np.abs(b - 2).mean(),
        "model_se": (se**2).mean() ** 0.5,
        "model_se_error": (se**2).mean() ** 0.5 / b.std(ddof=1) - 1,
        "coverage": (np.abs(b - 2) <= half).mean(),
        "bias_eliminated_coverage": (np.abs(b - b.mean()) <= half).mean(),
        "power": (np.abs(b) > half).mean(),
        "interval_length": 2 * half.mean(),
        "median_interval_length": 2 * np.median(half),
        "relative_efficiency": ((a - 2) ** 2).mean() / ((b - 2) ** 2).mean(),
        "relative_precision": a.var() / b.var() - 1,
        "median": np.median(b),
        "median_absolute_error": np.median(np.abs(b - 2)),
        "standardised_bias": (b.mean() - 2) / b.std(ddof=1),
        "rejection_rate": (np.abs(b) > half).mean(),
        "log_loss_ratio": np.log((b - 2) ** 2 / (a - 2) ** 2).mean(),
    }
    assert measured(table, list(expected), truth=2)["value"].to_dict() == pytest.approx(expected)


def test_monte_carlo_errors_match_the_spread_between_studies():
    rng = np.random.default_rng(0)
    table = pd.concat([two_methods(rng, 300).assign(study=i) for i in range(150)])
    table["seconds"] = rng.exponential(size=len(table))
    skipped = ("bias_se", "mean", "failure_rate", "failure_count", "bias_eliminated_coverage")
    # Those of tests and outcomes are in test_rejections.py and test_outcomes.py.
    skipped += ("size_adjusted_power", "fdr", "fwer", "average_power")
    skipped += ("quantile", "share", "fallback_rate")
    skipped += ("bias_norm", "kl_divergence", "true_positives", "false_positives", "exact_recovery")
    names = [name for name in performance.__all__ if name not in skipped]
    summary = simstudy.summarise(table, names, truth=1, by="study").query("estimator == 'b'")
    groups = summary.groupby("measure")
    ratio = groups["mcse"].apply(lambda e: (e**2).mean() ** 0.5) / groups["value"].std()
    # The spread of 150 studies is itself known to 6%.
    assert len(ratio) == len(names) and ratio.between(0.8, 1.2).all(), ratio


def test_intervals_use_degrees_of_freedom_or_the_fits_own_limits():
    table = pd.DataFrame(
        {"estimate": [1, 1], "se": 1, "df": 4, "lower": [None, 0], "upper": [None, 3]}
    )
    length = measured(table, ["interval_length"])["value"].iloc[0]
    assert length == pytest.approx((2 * stats.t.ppf(0.975, 4) + 3) / 2)


def test_failures_pairing_and_a_truth_that_varies():
    table = pd.DataFrame(
        {
            "estimator": list("aaabb"),
            "replication": [1, 2, 3, 3, 1],
            "estimate": [11, 22, 34, 32, np.nan],
            "true": [10, 20, 30, 30, 10],
        }
    )
    rows = measured(table, ["relative_efficiency", "failure_rate"], truth="true")
    assert list(rows["value"]) == pytest.approx([4, 2 / 3])
    assert list(rows["n_used"]) == [1, 3]


def test_own_measures_of_all_three_forms(run):
    measures = {
        "terms": lambda fits: fits.error,
        "number": lambda fits: fits.error.mean(),
        "pair": lambda fits: (fits.error.mean(), 7.0),
        "bias": {},
    }
    study = toys.study(measures=measures, estimators=[toys.mean], design={}, reps=300)
    rows = run(study).summary.set_index("measure")
    assert list(rows["value"]) == pytest.approx([rows["value"]["bias"]] * 4)
    assert list(rows["mcse"][["terms", "pair"]]) == [rows["mcse"]["bias"], 7]
    assert rows["mcse"]["number"] == pytest.approx(rows["mcse"]["bias"], rel=0.2)


def test_a_test_needs_no_estimate(run):
    def coin(sample):
        return simstudy.Fit(p_value=0.01 if sample.y[0] > 1 else 0.5)

    results = run(toys.study(estimators=[coin], design={}, measures=["power"]), report=True)
    assert results.summary["value"][0] == (results.fits()["p_value"] == 0.01).mean() > 0


def test_a_forgotten_factor_is_noticed():
    table = pd.DataFrame({"n": [1, 1, 2, 2], "replication": [0, 1] * 2, "estimate": 1.0})
    with pytest.raises(simstudy.StudyError, match="appears twice"):
        simstudy.summarise(table, truth=0)
