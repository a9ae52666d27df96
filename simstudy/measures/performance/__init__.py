"""The built-in measures.

Name them in a study, with any options: `measures={"bias": {}, "coverage": {"level": 0.9}}`. The
study supplies their first argument, the `Estimates`. Each returns one term for each replication,
to be averaged; or a value with its Monte Carlo error; or None where it does not apply.
"""

from simstudy.measures.performance.accuracy import (
    bias,
    bias_se,
    empirical_se,
    estimate,
    mae,
    median_absolute_error,
    median_bias,
    model_se,
    model_se_error,
    mse,
    odds_ratio,
    relative_bias,
    rmse,
    standardised_bias,
    variance,
    z,
)
from simstudy.measures.performance.comparisons import (
    log_loss_ratio,
    relative_efficiency,
    relative_precision,
)
from simstudy.measures.performance.intervals import (
    bias_eliminated_coverage,
    coverage,
    interval_length,
    lower_limit,
    median_interval_length,
    upper_limit,
)
from simstudy.measures.performance.outcomes import (
    failure_count,
    failure_rate,
    fallback_rate,
    mean,
    median,
    quantile,
    seconds,
    share,
)
from simstudy.measures.performance.rejections import (
    average_power,
    fdr,
    fwer,
    power,
    rejection_rate,
    size_adjusted_power,
)

__all__ = [
    "average_power",
    "bias",
    "bias_eliminated_coverage",
    "bias_se",
    "coverage",
    "empirical_se",
    "estimate",
    "failure_count",
    "failure_rate",
    "fallback_rate",
    "fdr",
    "fwer",
    "interval_length",
    "log_loss_ratio",
    "lower_limit",
    "mae",
    "mean",
    "median",
    "median_absolute_error",
    "median_bias",
    "median_interval_length",
    "model_se",
    "model_se_error",
    "mse",
    "odds_ratio",
    "power",
    "quantile",
    "rejection_rate",
    "relative_bias",
    "relative_efficiency",
    "relative_precision",
    "rmse",
    "seconds",
    "share",
    "size_adjusted_power",
    "standardised_bias",
    "upper_limit",
    "variance",
    "z",
]
