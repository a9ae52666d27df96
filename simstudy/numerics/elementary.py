"""Branch-free exp, log and logistic. Numba's call the C library, which stops vectorisation."""

import math

import numpy as np

from simstudy.numerics.compile import inline, kernel

_LOG2_E = 1 / math.log(2)
# log 2 in two parts, the first with enough trailing zero bits that k * _LN2_HIGH is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding 1.5 * 2^52 rounds to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SINGLE_ROUNDER = np.float32(1.5 * 2.0**23 + 127)  # which adds the exponent's bias as well


def _exp2_polynomial(terms: int) -> np.ndarray:
    """The one that meets 2^r at the Chebyshev points of [-1/2, 1/2], lowest power first."""
    nodes = 0.5 * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    return np.linalg.solve(np.vander(nodes, increasing=True), 2**nodes)


_EXP2 = tuple(_exp2_polynomial(8).tolist())
_SINGLE_EXP2 = tuple(_exp2_polynomial(6).astype(np.float32))


@inline
def _power_of_two(shifted: float) -> float:
    """2^k, given _ROUNDER + k."""
    return np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@inline
def _exp_as_ratio(r: float) -> tuple[float, float]:
    """exp(r) for |r| <= log(2) / 2, as the two sides of its Padé fraction of degree 6."""
    r2 = r * r
    even = 1.0 + r2 * (5 / 44 + r2 * (1 / 792 + r2 * (1 / 665280)))
    odd = r * (1 / 2 + r2 * (1 / 66 + r2 * (1 / 15840)))
    return even + odd, even - odd


@inline
def _exp_negative_as_ratio(t: float) -> tuple[float, float]:
    """exp(-t) = 2^k exp(r), with r as small as a whole k can make it."""
    x = -700.0 if t > 700.0 else -t
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    numerator, denominator = _exp_as_ratio(x - k * _LN2_HIGH - k * _LN2_LOW)
    return _power_of_two(shifted) * numerator, denominator


@inline
def exp_negative(t: float) -> float:
    """exp(-t) for t >= 0, to a few units in the last place; it never falls below exp(-700)."""
    numerator, denominator = _exp_negative_as_ratio(t)
    return numerator / denominator


@inline
def quick_exp_negative(t: float) -> float:
    """`exp_negative` to ten digits, in half the time."""
    x = 700.0 if t > 700.0 else t
    shifted = _ROUNDER - x * _LOG2_E
    r = (_ROUNDER - shifted) - x * _LOG2_E
    r2, c = r * r, _EXP2
    low = c[0] + c[1] * r + r2 * (c[2] + c[3] * r)
    high = c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
    return _power_of_two(shifted) * (low + r2 * r2 * high)


@inline
def single_exp_negative(t: np.float32) -> np.float32:
    """`exp_negative` in single precision, to six digits. A vector holds twice as many of these."""
    x, log2_e, c = np.float32(80) if t > np.float32(80) else t, np.float32(_LOG2_E), _SINGLE_EXP2
    shifted = _SINGLE_ROUNDER - x * log2_e
    r = (_SINGLE_ROUNDER - shifted) - x * log2_e
    power = np.int32(np.float32(shifted).view(np.int32) << 23).view(np.float32)
    return power * (c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * c[5])))))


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
def _odds(eta: float) -> tuple[float, float]:
    rarer, likelier = _exp_negative_as_ratio(abs(eta))
    return (likelier if eta > 0 else rarer), (rarer if eta > 0 else likelier)


@inline
def shares(a: float, b: float) -> tuple[float, float]:
    reciprocal = 1.0 / (a + b)
    return a * reciprocal, b * reciprocal


@inline
def logistic(eta: float) -> tuple[float, float]:
    """The probabilities of 1 and of 0, each with full relative accuracy in its tail."""
    one, zero = _odds(eta)
    return shares(one, zero)


@kernel
def logistic_odds(eta: np.ndarray, one: np.ndarray, zero: np.ndarray) -> None:
    """The first half of `logistic`, for every row: the probabilities are the `shares` of these.

    The processor overlaps the turns of two short loops better than those of one long loop.
    """
    for i in range(eta.size):
        one[i], zero[i] = _odds(eta[i])


@inline
def follow_odds(
    eta: np.ndarray, change: np.ndarray, reach: float, one: np.ndarray, zero: np.ndarray
) -> None:
    """Renew the `logistic_odds` after `change`, whose largest size is `reach`, was added to eta.

    Most steps of an iteration are short, and those need only the cheaper half of an exponential.
    """
    if reach <= 0.5 / _LOG2_E:
        for i in range(eta.size):
            up, down = _exp_as_ratio(change[i])
            one[i], zero[i] = one[i] * up, zero[i] * down
    else:
        logistic_odds(eta, one, zero)


@inline
def cap_at_one(value: float) -> float:
    """min(1, value) as a single vector instruction."""
    return value if value < 1.0 else 1.0
