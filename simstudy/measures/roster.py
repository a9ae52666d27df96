"""The methods of a study, where one estimator's call may return several."""

from collections.abc import Iterable, Mapping, Sequence

from simstudy.core.fits import CallFits
from simstudy.core.status import OK

# By estimator, the keys that its call returns: none for a single method, no entry if unknown.
Parts = Mapping[str, Sequence[str]]


def parts_of(fits: CallFits) -> list[str] | None:
    """None if every call failed, which shows nothing."""
    return fits.keys if fits.keys or OK in fits.status else None


def method_name(call: str, part: str, parts: Parts) -> str:
    """A method is named by its key, and by its call too if another method has that name."""
    for other, others in parts.items():
        if other != call and (part == other or part in others):
            return f"{call}: {part}"
    return part


def method_names(calls: Iterable[str], parts: Parts) -> list[str]:
    names = []
    for call in calls:
        names += [method_name(call, part, parts) for part in parts.get(call, ())] or [call]
    return names
