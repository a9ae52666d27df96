"""How often tests reject: one hypothesis at a time, and all of a fit's together."""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.options import OpenProportion, Real
from simstudy.measures.estimates import Estimates, Use, complement
from simstudy.measures.hypothesis import Alternative, Hypothesis, NullValue
from simstudy.measures.traits import (
    HIGH,
    TEST,
    Requirement,
    Traits,
)
from simstudy.measures.uncertainty import (
    UNDEFINED,
    Measured,
    is_too_far_out,
    mean_of,
    never_certain,
    share_of,
)

_EVIDENCE = Requirement(
    ("p_value", "statistic", "se"), "a p-value, a statistic or a standard error"
)
_EACH_TESTED = Requirement(TEST.fields, "a test of each estimand, as in Fit(reject=r)", truth=True)


@Traits("rejection rate", "power", TEST, "share", listed="alpha", withheld_for="size")
def rejection_rate(
    fits: Estimates,
    alpha: OpenProportion | None = None,
    null_value: NullValue = None,
    alternative: Alternative = "two-sided",
) -> Measured:
    """The share of tests that reject at level alpha: the size where the null holds, else power.

    A fit rejects if its `reject` says so; without one, if its `p_value` is at most `alpha`; without
    that, if its interval excludes `null_value`. The error is that of a share, as for `coverage`.

    Args:
        alpha: The level, or a list of them. If given, it becomes a column of the summary.
            By default the fit's own, or 0.05.
        null_value: The value under test, or `"truth"` for a size at any truth. It decides the test
            by the interval, and which cells are sizes for the marks. By default, zero.
        alternative: `"two-sided"`, `"greater"` or `"less"`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [-0.2, -0.1, 0.0, 0.1, 0.3], "se": 0.1})
        >>> measures = {"rejection_rate": {"null_value": -0.3, "alternative": "greater"}}
        >>> simstudy.summarise(fits, measures, truth=0)[["value", "mcse"]].round(3)
           value   mcse
        0    0.8  0.179
    """
    rejects = Hypothesis(null_value, alternative).rejections(fits, alpha)
    return share_of(rejects == 1, ~np.isnan(rejects))


@Traits(goal="power", needs=TEST, unit="share", listed="alpha", withheld_for="size")
def power(
    fits: Estimates,
    level: OpenProportion | None = None,
    null_value: NullValue = None,
    alternative: Alternative = "two-sided",
    alpha: OpenProportion | None = None,
) -> Measured:
    """The share of tests that reject: by the decision, else the p-value, else the interval.

    It is `rejection_rate` under another name.

    Args:
        level: A confidence level, as for `coverage`: another way to give alpha = 1 - level.
        alpha, null_value, alternative: As for `rejection_rate`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [-0.2, -0.1, 0.0, 0.1, 0.3], "se": 0.1})
        >>> simstudy.summarise(fits, ["power"], truth=0.1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.4  0.219
    """
    return rejection_rate(fits, alpha or (level and complement(level)), null_value, alternative)


def _beyond(evidence: np.ndarray, under_null: np.ndarray, alpha: float) -> np.ndarray:
    """Each replication's chance of rejection by the test that has size `alpha` under the null."""
    critical = np.quantile(under_null, 1 - alpha, method="inverted_cdf")
    on_tie = (alpha - np.mean(under_null > critical)) / np.mean(under_null == critical)
    return (evidence > critical) + on_tie * (evidence == critical)


@Traits("size-adjusted power", "power", _EVIDENCE, "proportion", listed="alpha")
def size_adjusted_power(
    fits: Estimates,
    alpha: OpenProportion | None = None,
    null_value: Real | None = None,
    alternative: Alternative = "two-sided",
    null_cell: dict[str, Any] | None = None,
) -> Measured:
    """The power at the critical value that gives the test its nominal size in the null cell.

    The critical value c is the quantile, in the matching null cell, of the method's `p_value`;
    without one, of its `statistic`; without that, of (estimate - null_value) / se. A statistic
    counts by its absolute value unless `alternative` gives it a side. Ties at c reject in part, so
    the null cell's own value is exactly `alpha`.

    With n1 and n0 replications, the squared error is p (1 - p) / n1 + s^2 alpha (1 - alpha) / n0.
    The second term is that of c, and s is the slope of the power against the size. Cells with
    common random numbers add their covariance.

    Args:
        alpha, null_value, alternative: As for `rejection_rate`.
        null_cell: The factors' values that make the null hold, as in `{"effect": 0}`. By default
            the null cell is the one whose truth is `null_value` and whose other factors are equal.

    Example:
        >>> import numpy as np, pandas as pd, simstudy
        >>> fits = pd.DataFrame({"effect": np.repeat([0, 2.0], 1000)})
        >>> fits["estimate"] = fits["effect"] + np.random.default_rng(1).normal(size=2000)
        >>> fits["se"], fits["truth"] = 0.5, fits["effect"]  # half of what it should be
        >>> summary = simstudy.summarise(fits, ["power", "size_adjusted_power"], by="effect")
        >>> summary[["effect", "measure", "value", "mcse"]].round(3)
           effect              measure  value   mcse
        0     0.0                power  0.310  0.015
        1     0.0  size_adjusted_power  0.050  0.000
        2     2.0                power  0.842  0.012
        3     2.0  size_adjusted_power  0.539  0.033
    """
    hypothesis, null = Hypothesis(null_value, alternative), fits.null
    alpha = alpha or hypothesis.own_alpha(fits)
    if null is None:
        fits.uses.append(Use.NO_NULL_CELL)
        return UNDEFINED
    for own, theirs in zip(hypothesis.evidence(fits), hypothesis.evidence(null), strict=True):
        known, known_there = ~np.isnan(own), ~np.isnan(theirs)
        if known.any() and known_there.any():
            break
    else:
        if len(fits) and len(null):
            fits.uses.append(Use.NO_EVIDENCE)
        return UNDEFINED
    own, theirs = own[known], theirs[known_there]
    if np.array_equal(own, theirs):
        return Measured(alpha, 0.0, len(own))
    rejects = never_certain(mean_of(_beyond(own, theirs, alpha)))
    if rejects.influence is None or is_too_far_out(alpha, len(theirs)):
        fits.uses.append(Use.THIN_TAIL)
        return Measured(rejects.value, math.nan, rejects.n_used)
    reach = 2 * math.sqrt(alpha * (1 - alpha) / len(theirs))
    low, high = (_beyond(own, theirs, alpha + side).mean() for side in (-reach, reach))
    slope = (high - low) / (2 * reach)
    of_critical = slope * (alpha - _beyond(theirs, theirs, alpha)) / len(theirs)
    # Added by replication, which gives the covariance if the two cells share random numbers.
    numbers = np.concatenate([fits.replication[known], null.replication[known_there]])
    shares = np.concatenate([rejects.influence, of_critical])
    influence = np.bincount(numbers % fits.n_drawn, shares, fits.n_drawn)
    mcse = max(math.sqrt(influence @ influence), 1 / (len(own) + 1))
    return Measured(rejects.value, mcse, rejects.n_used, influence)


class _Discoveries(NamedTuple):
    """Counts for each replication, which are NaN where it tested nothing."""

    false: np.ndarray
    true: np.ndarray
    possible: np.ndarray  # the false nulls


def _discoveries(fits: Estimates, alpha: float | None, hypothesis: Hypothesis) -> _Discoveries:
    """Over the estimands that have a truth, and that the method tests in some replication."""
    family = fits.whole()
    rejects, truth = hypothesis.rejections(family, alpha, mixed=False), family.truth
    tested = ~np.isnan(rejects) & ~np.isnan(truth)
    counted = tested.any(axis=0) & ~np.isnan(truth)
    usable = tested.any(axis=1)
    if (counted & ~tested)[usable].any():
        fits.uses.append(Use.UNTESTED_HYPOTHESES)
    holds, rejected = hypothesis.holds(truth), counted & (rejects == 1)
    events = rejected & holds, rejected & ~holds, counted & ~holds
    return _Discoveries(*(np.where(usable, each.sum(axis=1), np.nan) for each in events))


@Traits("FDR", "at most alpha", _EACH_TESTED, "proportion", of="fit", listed="alpha", plot="")
def fdr(
    fits: Estimates,
    alpha: OpenProportion | None = None,
    null_value: NullValue = None,
    alternative: Alternative = "two-sided",
) -> Measured:
    """The false discovery rate: the mean share of true nulls among a fit's rejections.

    That is the mean of V / max(R, 1), where a fit rejects R of its estimands' hypotheses and V of
    those are true (Benjamini and Hochberg, 1995). Nothing is adjusted here: the method returns its
    decisions, or its adjusted p-values. There is one row for the whole fit, whatever the study's
    `coefficients`. The error is that of a mean.

    Args:
        alpha: The level with which p-values are compared, and the rate not to be exceeded.
        null_value, alternative: As for `rejection_rate`. They say which nulls are true.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 1, 2, 2, 2]})
        >>> fits["coefficient"], fits["truth"] = ["a", "b", "c"] * 2, [0, 1, 1] * 2
        >>> fits["p_value"] = [0.01, 0.02, 0.03, 0.6, 0.01, 0.2]
        >>> simstudy.summarise(fits, ["fdr"])[["value", "mcse"]].round(3)
           value   mcse
        0  0.167  0.167
    """
    found = _discoveries(fits, alpha, Hypothesis(null_value, alternative))
    return never_certain(mean_of(found.false / np.maximum(found.false + found.true, 1)))


@Traits("FWER", "at most alpha", _EACH_TESTED, "share", of="fit", listed="alpha", plot="")
def fwer(
    fits: Estimates,
    alpha: OpenProportion | None = None,
    null_value: NullValue = None,
    alternative: Alternative = "two-sided",
) -> Measured:
    """The family-wise error rate: the share of fits that reject at least one true null.

    In the terms of `fdr`, that is the share with V > 0. The error is that of a share.

    Args:
        alpha, null_value, alternative: As for `fdr`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 1, 2, 2, 2]})
        >>> fits["coefficient"], fits["truth"] = ["a", "b", "c"] * 2, [0, 1, 1] * 2
        >>> fits["p_value"] = [0.01, 0.02, 0.03, 0.6, 0.01, 0.2]
        >>> simstudy.summarise(fits, ["fwer"])[["value", "mcse"]].round(3)
           value   mcse
        0    0.5  0.354
    """
    false = _discoveries(fits, alpha, Hypothesis(null_value, alternative)).false
    return share_of(false > 0, ~np.isnan(false))


@Traits(
    "average power",
    HIGH,
    _EACH_TESTED,
    "proportion",
    of="fit",
    listed="alpha",
    withheld_for="error_rate",
    plot="",
    may_be_undefined=True,
    selects=True,
)
def average_power(
    fits: Estimates,
    alpha: OpenProportion | None = None,
    null_value: NullValue = None,
    alternative: Alternative = "two-sided",
) -> Measured:
    """The mean share of the false nulls that a fit rejects.

    That is the mean of (R - V) / m1, in the terms of `fdr`, with m1 false nulls. Replications in
    which every null is true are left out. The error is that of a mean.

    Args:
        alpha, null_value, alternative: As for `fdr`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 1, 2, 2, 2]})
        >>> fits["coefficient"], fits["truth"] = ["a", "b", "c"] * 2, [0, 1, 1] * 2
        >>> fits["p_value"] = [0.01, 0.02, 0.03, 0.6, 0.01, 0.2]
        >>> simstudy.summarise(fits, ["average_power"])[["value", "mcse"]].round(3)
           value  mcse
        0   0.75  0.25
    """
    found = _discoveries(fits, alpha, Hypothesis(null_value, alternative))
    return never_certain(mean_of(found.true / np.where(found.possible > 0, found.possible, np.nan)))
