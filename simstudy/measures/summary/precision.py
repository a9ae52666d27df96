"""How far a cell is from the precision that a study asks for."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence

from simstudy.measures.summary.marks import Score
from simstudy.measures.uncertainty import scale_of_share, support

# An error that rests on so many replications is known to a tenth, and is taken as it is.
_TRUSTED = 25
# Values that have not varied at all may yet do so rarely, by an amount that nothing shows.
_ENOUGH_ALIKE = 10_000
_MOST_GROWTH = 10

Allowed = Callable[[float], float]  # the error that will do for a value


def _cautious(score: Score) -> float:
    """An error that rests on a few replications is mostly too small: the next few are to come."""
    if score.shared is None:  # a user's own; only a share of 0 or 1 is known to rest on nothing
        return score.mcse * (_TRUSTED**0.5 if score.value in (0, 1) else 1)
    return score.mcse * math.sqrt(max(_TRUSTED / support(score.shared), 1))


def is_wild(score: Score) -> bool:
    """Whether a rare few fits carry the error, other than as the rare events of a share."""
    if score.shared is None or score.n_used < 2 * _TRUSTED or not score.mcse > 0:
        return False
    few = max(2, score.n_used / 50)  # a kurtosis of 50; squared normal errors have 15
    return support(score.shared) < few and not scale_of_share(score.value, score.mcse, score.n_used)


def _over(errors: Iterable[float], scores: Sequence[Score], allowed: Allowed) -> float:
    """The largest ratio of an error to the one that is allowed."""
    limits = (allowed(score.value) or sys.float_info.min for score in scores)
    return min(max(float(error) / limit for error, limit in zip(errors, limits, strict=True)), 1e9)


def growth(scores: Sequence[Score], allowed: Allowed, most: float = _MOST_GROWTH) -> float:
    """By what factor to raise the replications, up to `most`; 1 if there are enough."""
    scores = [score for score in scores if math.isfinite(score.value)]
    if not scores or any(math.isnan(score.mcse) for score in scores):
        return _MOST_GROWTH  # such as a quantile with too few replications beyond it
    if (ratio := _over((score.mcse for score in scores), scores, allowed)) > 1:
        return min(1.1 * ratio**2, most)
    if all(score.mcse <= 1e-12 * abs(score.value) for score in scores):
        fewest = min(score.n_used for score in scores)
        return min(max(_ENOUGH_ALIKE / max(fewest, 1), 1), most)
    return 2 if _over(map(_cautious, scores), scores, allowed) > 1 else 1
