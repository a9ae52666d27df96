"""How a method does beside the reference, which is the study's first unless `reference` is set."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.measures.estimates import Estimates
from simstudy.measures.performance.accuracy import deviations, variance, variance_from
from simstudy.measures.performance.outcomes import numbers
from simstudy.measures.traits import (
    ERRORS,
    Goal,
    Traits,
)
from simstudy.measures.uncertainty import Measured, jackknife, mean_of, ratio_of_independent


def _paired_terms(
    fits: Estimates, terms: Callable[[Estimates], tuple[np.ndarray, ...]]
) -> list[np.ndarray] | None:
    """This estimator's terms, then the reference's; NaN where the reference has failed."""
    pair = fits.paired()
    if pair is None:
        return None
    return [fits.spread(term, one.replication) for one in pair for term in terms(one)]


def _loss(fits: Estimates, of: str | None) -> np.ndarray:
    return fits.error**2 if of is None else numbers(fits, of)


def _paired_losses(fits: Estimates, of: str | None) -> list[np.ndarray] | None:
    return _paired_terms(fits, lambda one: (_loss(one, of),))


@Traits("relative precision", Goal("higher", 0.0), unit="ratio", robust="log_loss_ratio")
def relative_precision(fits: Estimates) -> Measured | None:
    """The reference's variance over this one's, less 1, on the same samples.

    Times 100, it is the gain in precision of Morris, White and Crowther (2019). Its error is the
    jackknife's, which allows for the correlation of the two methods.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimator": ["mean"] * 4 + ["median"] * 4})
        >>> fits["estimate"] = [0.8, 0.9, 1.1, 1.3, 0.6, 1.1, 1.2, 1.4]
        >>> simstudy.summarise(fits, ["relative_precision"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0 -0.576  1.039
    """

    def gain(count: Any, first: Any, second: Any, *reference: Any) -> Any:
        return variance_from(count, *reference) / variance_from(count, first, second) - 1

    if (reference := fits.unpaired()) is not None:
        ratio = ratio_of_independent(variance(reference), variance(fits))
        return ratio._replace(value=ratio.value - 1)
    moments = _paired_terms(fits, deviations)
    return None if moments is None else jackknife(gain, *moments)


@Traits("relative efficiency", Goal("higher", 1.0), ERRORS, "ratio", robust="log_loss_ratio")
def relative_efficiency(fits: Estimates, of: str | None = None) -> Measured | None:
    """The reference's mean squared error (or mean loss) over this one's, on the same samples.

    Above 1, the method does better than the reference. Its error is the jackknife's.

    Args:
        of: A loss or an extra, to compare in place of the squared error.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimator": ["mean"] * 4 + ["median"] * 4})
        >>> fits["estimate"] = [0.8, 0.9, 1.1, 1.3, 0.6, 1.1, 1.2, 1.4]
        >>> simstudy.summarise(fits, ["relative_efficiency"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.405  0.147
    """
    if (reference := fits.unpaired()) is not None:
        return ratio_of_independent(mean_of(_loss(reference, of)), mean_of(_loss(fits, of)))
    losses = _paired_losses(fits, of)
    return None if losses is None else jackknife(lambda count, own, other: other / own, *losses)


@Traits("log loss ratio", Goal("lower", 0.0), ERRORS, pools=True, may_be_undefined=True)
def log_loss_ratio(fits: Estimates, of: str | None = None) -> np.ndarray | None:
    """The mean log of this squared error (or loss) over the reference's on the same sample.

    Samples on which either is zero are left out. Below 0, the method does better.

    Args:
        of: A loss or an extra, to compare in place of the squared error.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimator": ["mean"] * 4 + ["median"] * 4})
        >>> fits["estimate"] = [0.8, 0.9, 1.1, 1.3, 0.6, 1.1, 1.2, 1.4]
        >>> simstudy.summarise(fits, ["log_loss_ratio"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.837  0.338
    """
    losses = _paired_losses(fits, of)
    if losses is None:
        return None
    own, other = losses
    return np.where((own > 0) & (other > 0), np.log(own / other), np.nan)
