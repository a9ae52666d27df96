"""What the fits must hold for each built-in measure to have a value."""

from typing import NamedTuple


class Requirement(NamedTuple):
    """Any one of the `fields` of a fit will do. `form` says so to the author of a method."""

    fields: tuple[str, ...]
    form: str
    truth: bool = False

    def __str__(self) -> str:
        return f"{self.form}, and the sample's truth" if self.truth else self.form


_ESTIMATE = Requirement(("estimate",), "an estimate")
_SE = Requirement(("se",), "a standard error, as in Fit(estimate, se=se)")
_INTERVAL = Requirement(("se", "lower", "upper"), "an interval, as in Fit(estimate, se=se)")
_TEST = Requirement(
    ("p_value", "reject", *_INTERVAL.fields), "a test or an interval, as in Fit(p_value=p)"
)
_EVIDENCE = Requirement(
    ("p_value", "statistic", "se"), "a p-value, a statistic or a standard error"
)
_OF_ERRORS = (
    *("bias", "relative_bias", "standardised_bias", "median_bias", "mse", "rmse", "mae"),
    *("median_absolute_error", "relative_efficiency", "log_loss_ratio"),
)
# None of this holds for a measure that is given `of`.
NEEDS = {
    **dict.fromkeys(_OF_ERRORS, _ESTIMATE._replace(truth=True)),
    **dict.fromkeys(("model_se", "model_se_error", "z"), _SE),
    "coverage": _INTERVAL._replace(truth=True),
    **dict.fromkeys(("interval_length", "median_interval_length"), _INTERVAL),
    "bias_eliminated_coverage": _INTERVAL,
    **dict.fromkeys(("power", "rejection_rate"), _TEST),
    "size_adjusted_power": _EVIDENCE,
    **dict.fromkeys(
        ("fdr", "fwer", "average_power"),
        Requirement(_TEST.fields, "a test of each estimand, as in Fit(reject=r)", truth=True),
    ),
}
