"""What a good value of each measure is, for markings and plots."""

from collections.abc import Collection
from typing import Literal, NamedTuple

Better = Literal["lower", "higher", "closer", "at_most", ""]


class Goal(NamedTuple):
    """Which way a measure is better. Under "at_most", all values up to the target are as good.

    Attributes:
        target: What "closer" is to, the bound or, for a paired measure, the reference's own value.
        nominal: The level that a coverage or an error rate should have, as a proportion.
    """

    better: Better = ""
    target: float | None = None
    nominal: float | None = None

    def times(self, scale: float) -> "Goal":
        reversed_: dict[Better, Better] = {"lower": "higher", "higher": "lower"}
        better = reversed_.get(self.better, self.better) if scale < 0 else self.better
        return Goal(better, None if self.target is None else self.target * scale, self.nominal)


COVERAGES = ("coverage", "bias_eliminated_coverage")
LENGTHS = ("interval_length", "median_interval_length")
TESTS = ("power", "rejection_rate")
# These are powers where their null hypothesis is false.
POWERS = (*TESTS, "size_adjusted_power")
ERROR_RATES = ("fdr", "fwer")
# These are of all a fit's estimands together.
OF_FAMILIES = (*ERROR_RATES, "average_power")
# These have an alpha and a null hypothesis.
OF_TESTS = (*POWERS, *OF_FAMILIES)
# These are of every sample drawn, whether or not the fit succeeded.
OF_CALLS = ("failure_rate", "failure_count", "fallback_rate", "seconds")
# These are binomial counts over the replications used.
SHARES = (*COVERAGES, *TESTS, "fwer", "share", "failure_rate", "fallback_rate")
# Times 100, these are percentages.
RATIOS = (
    *SHARES,
    *("fdr", "average_power", "size_adjusted_power"),
    *("relative_bias", "standardised_bias", "model_se_error"),
    *("relative_efficiency", "relative_precision"),
)

_ZERO = ("bias", "relative_bias", "standardised_bias", "median_bias", "model_se_error")
_LOW = ("variance", "empirical_se", "mse", "rmse", "mae", "median_absolute_error")
_GOALS = {
    **dict.fromkeys(_ZERO, Goal("closer", 0.0)),
    **dict.fromkeys((*_LOW, *LENGTHS, *OF_CALLS), Goal("lower")),
    **dict.fromkeys((*POWERS, "average_power"), Goal("higher")),
    "relative_efficiency": Goal("higher", 1.0),
    "relative_precision": Goal("higher", 0.0),
    "log_loss_ratio": Goal("lower", 0.0),
}


def built_in_goal(
    kind: str, level: float, alpha: float, of: str | None, losses: Collection[str]
) -> Goal:
    """That of a test is for where its null hypothesis is false."""
    if kind in COVERAGES:
        return Goal("closer", level, level)
    if kind in ERROR_RATES:
        return Goal("at_most", alpha, alpha)
    if kind in ("mean", "median", "quantile") and of in losses:
        return Goal("lower")
    return _GOALS.get(kind, Goal())
