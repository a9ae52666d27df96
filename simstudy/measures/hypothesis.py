"""The hypothesis that a measure of tests is about, and what each fit says of it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.fits import SIDES
from simstudy.core.options import Real
from simstudy.measures.estimates import (
    USUAL_ALPHA,
    USUAL_LEVEL,
    Estimates,
    OtherLevel,
    Use,
    complement,
    rounding,
)

NullValue = Real | Literal["truth"] | None
Alternative = Literal["two-sided", "greater", "less"]
# Where the truth is: at the null value, further inside a one-sided null, or in the alternative.
Standing = Literal["null", "inside", "alternative"]


class Hypothesis(NamedTuple):
    """A `null_value` of None is zero, but is not known to be what the fits tested."""

    null_value: NullValue = None
    alternative: Alternative = "two-sided"

    def _null(self, truth: np.ndarray) -> np.ndarray | float:
        return truth if isinstance(self.null_value, str) else self.null_value or 0.0

    def is_at(self, truth: np.ndarray) -> np.ndarray:
        """Where the truth is the null value, but for rounding."""
        null = self._null(truth)
        return np.abs(truth - null) <= 1e-12 + 1e-7 * np.abs(null)

    def holds(self, truth: np.ndarray) -> np.ndarray:
        return self.is_at(truth) | (self._extremity(truth - self._null(truth)) < 0)

    def standing(self, truth: np.ndarray) -> Standing | None:
        """That of a cell, from the truths of its replications; None if they are unknown."""
        if not len(truth) or np.isnan(truth).any():
            return None
        if self.is_at(truth).all():
            return "null"
        return "inside" if self.holds(truth).all() else "alternative"

    def level(self, alpha: float) -> float:
        """That of the two-sided interval which gives a test at `alpha`."""
        return complement(alpha if self.alternative == "two-sided" else 2 * alpha)

    def own_alpha(self, fits: Estimates) -> float:
        """The level of the fits' tests, for a measure that asks for none."""
        if alpha := fits.stated("alpha"):
            return alpha
        level, sides = fits.stated("level"), fits.sides_of_limits
        has_test = not (np.isnan(fits.reject).all() and np.isnan(fits.p_value).all())
        if has_test or not (level or (sides and np.isnan(fits.se).all())):
            return USUAL_ALPHA
        is_half = self.alternative != "two-sided" and sides != 1
        return complement(level or USUAL_LEVEL) / (2 if is_half else 1)

    def _extremity(self, values: np.ndarray) -> np.ndarray:
        """Signed so that the alternative makes them large."""
        if self.alternative == "two-sided":
            return np.abs(values)
        return values if self.alternative == "greater" else -values

    def _wald(self, fits: Estimates) -> np.ndarray:
        return self._extremity((fits.estimate - self._null(fits.truth)) / fits.se)

    def sets_aside_p_values(self, fits: Estimates) -> bool:
        """Whether they merely restate the standard error in a test of zero, and this is another.

        Libraries give such p-values unasked, and they say nothing of another hypothesis.
        """
        p_value = fits.p_value
        is_of_zero = self.alternative == "two-sided" and not np.any(self._null(fits.truth))
        if is_of_zero or not fits.are_tails(p_value / 2, np.abs(fits.estimate / fits.se)):
            return False
        sides = 2 if self.alternative == "two-sided" else 1
        # Far from both nulls, the p-values of either are tiny.
        return not fits.are_tails(p_value / sides, self._wald(fits))

    def _p_values(self, fits: Estimates) -> np.ndarray:
        if not self.sets_aside_p_values(fits):
            side = self.alternative if (at := fits.stated("side")) is None else SIDES[int(at)]
            if self.alternative not in ("two-sided", side):
                what = "does not say its side" if side == "unknown" else f"is {side}"
                raise OtherLevel(
                    f"the library's test {what}, and one against {self.alternative} values is "
                    f"asked for. Call it with alternative='{self.alternative}', and return "
                    "Fit(p_value=result.pvalue)"
                )
            return fits.p_value
        fits.uses.append(Use.P_VALUES_OF_ZERO)
        return np.full(fits.p_value.shape, np.nan)

    def _statistics(self, fits: Estimates) -> np.ndarray:
        """The fits' own, unless those are estimate / se and the null is not zero."""
        statistic = fits.statistic
        known = ~np.isnan(statistic)
        of_zero = np.abs(fits.estimate / fits.se)[known]
        is_another = known.any() and np.any(self._null(fits.truth))
        if not is_another or not np.allclose(np.abs(statistic[known]), of_zero, 1e-3, 0.005):
            return statistic
        fits.uses.append(Use.STATISTICS_OF_ZERO)
        return np.full(statistic.shape, np.nan)

    def rejections(self, fits: Estimates, alpha: float | None, mixed: bool = True) -> np.ndarray:
        """1, 0 or NaN: by the decision, else the p-value, else the interval.

        Args:
            mixed: Whether intervals may fill gaps among a method's own tests.
        """
        reject, p_value, alpha = fits.reject, self._p_values(fits), alpha or self.own_alpha(fits)
        found = np.where(np.isnan(p_value), np.nan, p_value <= alpha)
        if (decided := ~np.isnan(reject)).any():
            theirs = fits.stated("alpha") or USUAL_ALPHA
            if math.isclose(alpha, theirs):
                found = np.where(decided, reject, found)
            elif np.isnan(p_value[decided]).any() or not any(
                (reject == (p_value <= at))[decided].all() for at in (theirs, alpha)
            ):
                raise OtherLevel(
                    f"its decisions are at alpha = {theirs:g}, and {alpha:g} is asked for. If they "
                    f"are at {alpha:g}, say so: Fit(reject=..., alpha={alpha:g}); or give a p_value"
                )
        untested = np.isnan(found)
        if not (untested.any() if mixed else untested.all()):
            return found
        level = complement(alpha) if fits.sides_of_limits == 1 else self.level(alpha)
        (lower, upper), null = fits.interval(level), self._null(fits.truth)
        above, below = lower > null + rounding(null), upper < null - rounding(null)
        outside = {"two-sided": above | below, "greater": above, "less": below}[self.alternative]
        return np.where(untested & ~np.isnan(lower) & ~np.isnan(null), outside, found)

    def evidence(self, fits: Estimates) -> tuple[np.ndarray, ...]:
        """Against the null, larger when stronger: by the p-value, the statistic and Wald's."""
        p_value = self._p_values(fits)
        if np.isnan(fits.p_value).all():
            statistic = self._statistics(fits)
        else:  # it is of the same test as the p-values, and is set aside with them
            statistic = p_value if np.isnan(p_value).all() else fits.statistic
        return -p_value, self._extremity(statistic), self._wald(fits)
