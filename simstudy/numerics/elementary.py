"""Branch-free exp, log and logistic. Numba's call the C library, which stops vectorisation."""

import math

import numpy as np

from simstudy.numerics.compile import inline

_LOG2_E = 1 / math.log(2)
# log 2 in two parts, the first with enough trailing zero bits that k * _LN2_HIGH is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding 1.5 * 2^52 rounds to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def exp_negative(t: float) -> float:
    """exp(-t) for t >= 0, to a few units in the last place; it never falls below exp(-700)."""
    x = -700.0 if t > 700.0 else -t
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    # Taylor series to degree 12 in Estrin's form, whose short chains overlap in the pipeline.
    r2 = r * r
    r4 = r2 * r2
    low = 1.0 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@inline
def log_positive(x: float) -> float:
    """log(x) for a positive normal number, to a few units in the last place."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    k = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    # log m = 2 atanh(s), and |s| < 0.172 because m lies between sqrt(1/2) and sqrt(2).
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    low = 1.0 + z * (1 / 3) + z2 * (1 / 5 + z * (1 / 7))
    high = 1 / 9 + z * (1 / 11) + z2 * (1 / 13 + z * (1 / 15) + z2 * (1 / 17 + z * (1 / 19)))
    return k * _LN2_HIGH + (2.0 * s * (low + z2 * z2 * high) + k * _LN2_LOW)


@inline
def logistic(eta: float) -> tuple[float, float]:
    """The probabilities of 1 and of 0, each with full relative accuracy in its tail."""
    odds = exp_negative(abs(eta))
    likelier = 1.0 / (1.0 + odds)
    rarer = odds * likelier
    return (likelier if eta > 0 else rarer), (rarer if eta > 0 else likelier)


@inline
def cap_at_one(value: float) -> float:
    """min(1, value) as a single vector instruction."""
    return value if value < 1.0 else 1.0
