"""The distribution of anything that a fit holds, and what became of the fits."""

import math

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.core.fits import is_text, is_word
from simstudy.core.options import OpenProportion
from simstudy.measures.estimates import Estimates, Use
from simstudy.measures.traits import (
    LOW,
    Traits,
)
from simstudy.measures.uncertainty import Measured, is_too_far_out, median_of, quantile_of, share_of


def numbers(fits: Estimates, of: str) -> np.ndarray:
    values = fits.named(of)
    try:  # a code such as "07" is stored as text, but has a mean if one is asked for
        return values.astype(float) if is_text(values) else values
    except ValueError:
        raise StudyError(
            f"the extra '{of}' holds text, so its only measure is {{share: {{of: {of}}}}}. "
            "The fits are stored."
        ) from None


@Traits(goal="of its outcome", robust="median")
def mean(fits: Estimates, of: str) -> np.ndarray:
    """The mean of a stored loss, or of an entry of `Fit.extra`.

    Args:
        of: A loss or an entry of `Fit.extra`; or one of the fit's `estimate`, `error`, `se`,
            `p_value`, `statistic` and `reject`, if no extra has that name.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": 1.0, "steps": [4, 5, 5, 8]})
        >>> simstudy.summarise(fits, {"mean": {"of": "steps"}}, truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    5.5  0.866
    """
    return numbers(fits, of)


@Traits(goal="of its outcome")
def median(fits: Estimates, of: str | None = None) -> Measured:
    """The median of the estimates, or of a stored loss or an entry of `Fit.extra`.

    Its error is that of a `quantile`.

    Args:
        of: As for `mean`. By default, the estimate.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["median"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    1.0  0.213
    """
    return median_of(fits.estimate if of is None else numbers(fits, of))


@Traits(goal="of its outcome", listed="prob")
def quantile(fits: Estimates, prob: OpenProportion, of: str | None = None) -> Measured:
    """A quantile of the estimates, the test statistics, a stored loss or an entry of `Fit.extra`.

    It interpolates between order statistics, as NumPy and R do. Its error is a quarter of the gap
    between the quantiles at prob -+ 2 sqrt(prob (1 - prob) / n), so there is none unless about four
    replications lie beyond it. For a discrete quantity the error is half the step to the next
    value while that is within the same reach, and less as it recedes.

    Args:
        prob: A probability, or a list of them. It becomes a column of the summary.
        of: As for `mean`. By default, the estimate.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": range(1001)})
        >>> measures = {"quantile": {"prob": [0.9, 0.99]}}
        >>> simstudy.summarise(fits, measures, truth=0)[["prob", "value", "mcse"]].round(3)
           prob  value   mcse
        0  0.90  900.0  9.482
        1  0.99  990.0  3.145
    """
    found = quantile_of(fits.estimate if of is None else numbers(fits, of), prob)
    if math.isfinite(found.value) and is_too_far_out(prob, found.n_used):
        fits.uses.append(Use.THIN_TAIL)
    return found


@Traits(unit="share", listed="category", plot="")
def share(fits: Estimates, of: str, category: str | int | float | None = None) -> Measured:
    """The share of replications with each value of an outcome.

    The values become a column of the summary, which is named by `of`. Fits that lack the outcome
    are left out. The error is that of a share, as for `coverage`.

    Args:
        of: As for `mean`, but it may hold text, such as the stage at which a trial stopped.
        category: One value or a list, in the order wanted. By default, all that occur in the study.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": 1.0, "look": [1, 2, 2, 3, 3, 3, 3, 3]})
        >>> measures = {"share": {"of": "look"}}
        >>> simstudy.summarise(fits, measures, truth=1)[["look", "value", "mcse"]].round(3)
           look  value   mcse
        0     1  0.125  0.117
        1     2  0.250  0.153
        2     3  0.625  0.171
    """
    values = fits.named(of)
    if is_text(values):
        return share_of(values == label(category), values.astype(bool) | (values == ""))
    wanted = np.nan if category is None or is_word(category) else float(category)
    return share_of(values == wanted, ~np.isnan(values))


@Traits(goal=LOW, of="call")
def seconds(fits: Estimates) -> np.ndarray:
    """The mean time of a fit, in seconds, as measured when it was made.

    Failed fits count too. Methods that come from one call each show the time of the call.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": 1.0, "seconds": [0.2, 0.3, 0.7]})
        >>> simstudy.summarise(fits, ["seconds"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.4  0.153
    """
    return fits.seconds


@Traits("failure rate", LOW, unit="share", of="call")
def failure_rate(fits: Estimates) -> Measured:
    """The share of all samples drawn on which the estimator failed.

    A failure for any one estimand counts. One that `failures.fallback` made good does not.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, None, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["failure_rate"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.2  0.179
    """
    return share_of(fits.failed, np.ones(fits.n_drawn, bool))


@Traits("failures", LOW, of="call")
def failure_count(fits: Estimates) -> Measured:
    """The number of samples on which the estimator failed.

    That is `failure_rate` times the number of samples drawn.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, None, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["failure_count"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    1.0  0.894
    """
    return failure_rate(fits).times(fits.n_drawn)._replace(value=fits.n_failed)


@Traits("fallback rate", LOW, unit="share", of="call")
def fallback_rate(fits: Estimates) -> Measured:
    """The share of all samples drawn on which the estimator failed and took its fallback's fit.

    It is for studies that set `failures.fallback`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimator": ["mixed"] * 4 + ["gee"] * 4})
        >>> fits["estimate"] = [0.8, None, 1.1, 1.3, 0.6, 1.1, 1.2, 1.4]
        >>> asked = {"measures": ["fallback_rate"], "failures": {"fallback": {"mixed": "gee"}}}
        >>> results = simstudy.from_table(fits, truth=1, **asked, report=False)
        >>> results.summary[["estimator", "value"]]
          estimator  value
        0     mixed   0.25
        1       gee   0.00
    """
    return share_of(fits.fell_back, np.ones(fits.n_drawn, bool))
