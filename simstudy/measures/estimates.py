"""What a measure sees: one estimator's usable fits for one coefficient in one cell."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from hashlib import sha256
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import listed
from simstudy.core.fits import PER_COEFFICIENT, STATED, Fits, is_text
from simstudy.core.vectors import Block, blocks_in, entries_of, entry_names, gathered

USUAL_LEVEL, USUAL_ALPHA = 0.95, 0.05
# What a measure's `of` may name besides the losses and extras, with the field that it needs.
QUANTITIES = {
    **{name: name for name in ("estimate", "se", "p_value", "statistic", "reject")},
    "error": "estimate",
}

Numbers = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Limits = tuple[Numbers, Numbers]


class Use(Enum):
    """What a measure has read, which decides its rows and the remarks under the table."""

    COEFFICIENT = auto()
    WHOLE_FIT = auto()
    VECTOR = auto()
    REFERENCE = auto()
    ONE_SIDED_LIMITS = auto()
    P_VALUES_OF_ZERO = auto()
    STATISTICS_OF_ZERO = auto()
    UNTESTED_HYPOTHESES = auto()
    NO_NULL_CELL = auto()
    NO_EVIDENCE = auto()
    THIN_TAIL = auto()


class OtherLevel(StudyError):
    """A measure asks of a method's limits, decision or p-value what they do not say."""


def rounding(value: np.ndarray | float) -> np.ndarray:
    """By how much the limits of an exact fit may miss a value through arithmetic alone."""
    return 1e-12 * np.nan_to_num(np.abs(value), posinf=0)


def complement(level: float) -> float:
    """Rounded, so that a p-value of exactly 0.05 is compared with 0.05 and not with 1 - 0.95."""
    return round(1 - level, 15)


@cache
def _normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def _quantiles(level: float, df: np.ndarray) -> np.ndarray:
    """Of t where there are degrees of freedom, else of the normal distribution."""
    from scipy.special import stdtrit

    if df.size and df.flat[0] > 0 and (df == df.flat[0]).all():
        return stdtrit(df.flat[0], (1 + level) / 2)
    quantiles = np.full(df.shape, _normal_quantile(level))
    distinct, position = np.unique(df[df > 0], return_inverse=True)
    quantiles[df > 0] = stdtrit(distinct, (1 + level) / 2)[position]
    return quantiles


@dataclass(slots=True)
class Estimates:
    """What a measure is given: one method's fits for one estimand in one cell.

    Each array has an entry for every usable replication, which is NaN where the fit did not give
    the value. Failed fits are left out, as are the samples that the rule for failures drops.
    `len(fits)` is the number that remain. simstudy makes these objects; a measure only reads them.

    Attributes:
        replication: The usable replications' numbers.
        failed: For every sample drawn, usable or not, whether this method failed on it.

    Example:
        >>> import pandas as pd, simstudy
        >>> def within(fits, margin=0.25):
        ...     return abs(fits.error) < margin
        >>> table = pd.DataFrame({"estimate": [0.8, 1.0, 1.1, 1.5]})
        >>> simstudy.summarise(table, [within], truth=1)[["measure", "value", "mcse"]]
          measure  value  mcse
        0  within   0.75  0.25
    """

    replication: Indices
    failed: Flags
    _fits: Fits
    _column: int | np.ndarray | None  # one estimand, several, or the fit as a whole
    _reference: Callable[[], "tuple[Estimates, bool] | None"]  # and whether it shares the samples
    uses: list[Use]
    _fell_back: Flags | None = None
    null: "Estimates | None" = None  # the same method's fits in the matching null cell

    def __len__(self) -> int:
        return len(self.replication)

    @property
    def n_drawn(self) -> int:
        """The number of samples drawn, usable or not."""
        return len(self.failed)

    @property
    def n_failed(self) -> int:
        """The number of samples on which the method failed."""
        return int(np.count_nonzero(self.failed))

    def _values(self, values: np.ndarray | None) -> Numbers:
        column = 0 if self._column is None else self._column
        self.uses.append(Use.COEFFICIENT if type(column) is int else Use.WHOLE_FIT)
        if values is None:
            return np.full((len(self), *np.shape(column)), np.nan)
        return values[:, column][self.replication]

    @property
    def estimate(self) -> Numbers:
        """The estimates."""
        return self._values(self._fits.estimate)

    @property
    def truth(self) -> Numbers:
        """The true values, which may differ from one replication to the next."""
        return self._values(self._fits.truth)

    @property
    def error(self) -> Numbers:
        """The estimates less the truth."""
        return self.estimate - self.truth

    @property
    def se(self) -> Numbers:
        """The standard errors. One that is negative or infinite is NaN."""
        se = self._values(self._fits.se)
        se[(se < 0) | np.isinf(se)] = np.nan
        return se

    @property
    def p_value(self) -> Numbers:
        """The fits' own p-values."""
        return self._values(self._fits.p_value)

    @property
    def statistic(self) -> Numbers:
        """The fits' own test statistics."""
        return self._values(self._fits.statistic)

    @property
    def reject(self) -> Numbers:
        """The fits' own decisions: 1 where the test rejects, and 0 where it does not."""
        return self._values(self._fits.reject)

    @property
    def seconds(self) -> Numbers:
        """The time of the fit to every sample drawn, usable or not."""
        self.uses.append(Use.WHOLE_FIT)
        seconds = self._fits.seconds
        return np.full(self.n_drawn, np.nan) if seconds is None else seconds.astype(float)

    @property
    def fell_back(self) -> Flags:
        """For every sample drawn, whether the method took the fit of its `failures.fallback`."""
        self.uses.append(Use.WHOLE_FIT)
        return np.zeros(self.n_drawn, bool) if self._fell_back is None else self._fell_back

    def extra(self, name: str) -> np.ndarray:
        """A loss, or an entry of `Fit.extra`: numbers, or text with None where it is missing.

        A vector has a column for each of its entries.
        """
        self.uses.append(Use.WHOLE_FIT)
        extra, block = self._fits.extra, name.partition("[")[0]
        values, vector = extra.get(name), blocks_in(tuple(extra)).get(block)
        if vector and (name == block or block in extra):
            own = {key: column for key, column in extra.items() if key.partition("[")[0] == block}
            values, entries = gathered(own)[block], entry_names(block, vector.indices)
            if name != block:
                values = values.reshape(len(values), -1)[:, entries.index(name)]
        return np.full(len(self), np.nan) if values is None else values[self.replication]

    def whole(self, of: str | Sequence[str] | None = None) -> "Estimates":
        """The same fits, in which `estimate`, `truth` and the like have a column for each estimand.

        Args:
            of: The name of a vector or a matrix, whose shape they then take, or a list of
                estimands and such names. By default, all estimands.
        """
        self.uses.append(Use.VECTOR)
        names = tuple(self._fits.names)
        if of is None:
            return replace(self, _column=np.arange(len(names)))
        if isinstance(of, str) and (block := blocks_in(names).get(of)):
            return replace(self, _column=np.reshape(block.columns, block.shape))
        columns = {name: column for column, name in enumerate(names)}
        for name in (wanted := entries_of(listed(of), names)):
            if name not in columns:
                known = dict.fromkeys(each.partition("[")[0] for each in names)
                raise unknown("estimand or block", name, known)
        return replace(self, _column=np.array([columns[name] for name in wanted]))

    @property
    def blocks(self) -> dict[str, Block]:
        """Those of the estimands.

        :meta private:
        """
        return blocks_in(tuple(self._fits.names))

    @property
    def omitted(self) -> Flags:
        """Where a fit left the estimand out, which is no failure.

        :meta private:
        """
        return self._values(self._fits.omitted) == 1

    def _from_se(self, level: float) -> Limits:
        df = self._fits.df
        quantile = _normal_quantile(level) if df is None else _quantiles(level, self._values(df))
        estimate, half = self.estimate, quantile * self.se
        return estimate - half, estimate + half

    def interval(self, level: float | None = None) -> Limits:
        """The fit's own limits if it gave them, else t-based if it gave df, else normal.

        A limit given alone makes a one-sided interval.

        Args:
            level: The confidence level. By default that which the fits state, or 0.95. Their own
                limits give another level only if they are those from the standard error.

        Returns:
            The lower limits and the upper limits.
        """
        stated = self.stated("level")
        from_se = self._from_se(level := level or stated or USUAL_LEVEL)
        if self._fits.lower is None and self._fits.upper is None:
            return from_se
        lower, upper = self._values(self._fits.lower), self._values(self._fits.upper)
        no_lower, no_upper = np.isnan(lower), np.isnan(upper)
        own, theirs = ~(no_lower & no_upper), stated or USUAL_LEVEL
        if not math.isclose(level, theirs) and own.any():
            if not any(self._restate_se(at, (lower, upper), own) for at in (theirs, level)):
                raise OtherLevel(
                    f"its own limits are at level {theirs:g}, and {level:g} is asked for. If they "
                    f"are at {level:g}, say so: Fit(lower=..., upper=..., level={level:g})"
                )
            return from_se
        if (no_lower != no_upper).any():
            self.uses.append(Use.ONE_SIDED_LIMITS)
            lower[no_lower], upper[no_upper] = -np.inf, np.inf
        if (lower > upper).any():
            raise OtherLevel("some of its lower limits are above their upper limits. Swap them")
        return np.where(own, lower, from_se[0]), np.where(own, upper, from_se[1])

    def stated(self, name: str) -> float | None:
        """The `level`, `alpha` or `side` that the fits state, if they do.

        :meta private:
        """
        if (values := getattr(self._fits, name)) is None:
            return None
        own = values[self.replication]
        if np.isnan(own).all():
            return None
        usual = {"level": USUAL_LEVEL, "alpha": USUAL_ALPHA}.get(name, np.nanmax(own))
        if len(distinct := np.unique(np.where(np.isnan(own), usual, own))) > 1:
            raise OtherLevel(f"its fits, or its fallback's, differ in {name} within one cell")
        return float(distinct[0])

    @property
    def sides_of_limits(self) -> int:
        """Of the fits' own, or 0 if they give none.

        :meta private:
        """
        limits = self._fits.arrays(("lower", "upper")).values()
        return sum(bool(np.isfinite(each[self.replication]).any()) for each in limits)

    def _restate_se(self, level: float, limits: Limits, own: np.ndarray) -> bool:
        """Whether the limits are those from `se`, up to a rounded quantile such as 1.96."""
        gaps = np.abs(np.subtract(limits, self._from_se(level)))
        return bool((gaps <= 0.002 * self.se)[:, own].all())

    def paired(self) -> "tuple[Estimates, Estimates] | None":
        """These fits and the reference method's, on the samples that are usable for both.

        Returns:
            The two, or None for the reference itself and where it is not fitted.
        """
        self.uses.append(Use.REFERENCE)
        found = self._reference()
        if found is None:
            return None
        reference = found[0]
        usable = np.zeros(self.n_drawn, bool)
        usable[reference.replication] = True
        common = self.replication[usable[self.replication]]
        return replace(self, replication=common), replace(reference, replication=common)

    # The rest serves the built-in measures, and is left out of the manual.

    def unpaired(self) -> "Estimates | None":
        """The reference estimator's, if it is fitted to other samples than this one.

        :meta private:
        """
        self.uses.append(Use.REFERENCE)
        reference, same_samples = self._reference() or (None, True)
        return None if same_samples else reference

    def named(self, name: str) -> np.ndarray:
        """What a measure's `of` names: one of `QUANTITIES` for an estimand, else an extra.

        :meta private:
        """
        if not isinstance(self._column, int):
            return self.extra(name)
        own = f"{name}_{self._fits.names[self._column]}"  # of a column of an outside table
        if name in QUANTITIES:
            return getattr(self, name)
        return self.extra(own if own in self._fits.extra else name)

    def are_tails(self, chances: np.ndarray, wald: np.ndarray) -> bool:
        """Whether chances are those beyond Wald statistics, by t or z, up to rounding.

        :meta private:
        """
        known = ~np.isnan(chances)
        if not known.any() or np.isnan(z := wald[known]).any():
            return False
        from scipy.special import ndtr, stdtr

        tails = ndtr(-z), stdtr(self._values(self._fits.df)[known], -z)
        return any(np.allclose(chances[known], tail, rtol=0.02, atol=2.5e-4) for tail in tails)

    def digest(self, uses: Collection[Use]) -> str:
        """A hash of all that a measure can have seen, if it has read the fits in these ways.

        :meta private:
        """
        fits, column = self._fits, slice(None) if Use.VECTOR in uses else self._column or 0
        arrays = {name: values[:, column] for name, values in fits.arrays(PER_COEFFICIENT).items()}
        arrays |= {"replication": self.replication, "failed": self.failed}
        arrays |= fits.arrays(STATED) | {"fell_back": self._fell_back, "seconds": fits.seconds}
        found = sha256()
        for name, values in [*arrays.items(), *fits.extra.items()]:
            is_numeric = values is not None and not is_text(values)
            data = values.tobytes() if is_numeric else repr(np.asarray(values).tolist()).encode()
            found.update(f"{name}:{len(data)}:".encode() + data)
        if Use.REFERENCE in uses and (reference := self._reference()):
            found.update(reference[0].digest(uses).encode())
        return found.hexdigest()

    def spread(self, terms: np.ndarray, replications: np.ndarray) -> np.ndarray:
        """Terms for some of the replications as terms for all, with NaN for the rest.

        :meta private:
        """
        by_number = np.full(self.n_drawn, np.nan)
        by_number[replications] = terms
        return by_number[self.replication]
