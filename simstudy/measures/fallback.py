"""Where a method fails, it takes another's fit, as an analyst would."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import FIELDS, OK
from simstudy.core.fits import STATED, Fits, blanked, joined


def chain(fallback: Mapping[str, str], name: str) -> Iterator[str]:
    """The methods to which one falls back, in turn."""
    seen = [name]
    while seen[-1] in fallback:
        seen.append(fallback[seen[-1]])
        if seen[-1] in seen[:-1]:
            raise StudyError(f"failures.fallback goes round in a circle: {' to '.join(seen)}")
        yield seen[-1]


def _extras(own: Fits, other: Fits, whole: np.ndarray) -> dict[str, np.ndarray]:
    nothing, rows = np.full(len(own), np.nan), np.arange(len(own))
    merged = {}
    for name in own.extra | other.extra:
        both = joined(
            [blanked(own.extra.get(name, nothing), whole), other.extra.get(name, nothing)]
        )
        merged[name] = both[rows + whole * len(own)]
    return merged


def with_fallback(own: Fits, other: Fits) -> tuple[Fits, np.ndarray]:
    """A method's fits with the other's where it failed, and on which samples it took them.

    A fit that failed for some estimands alone takes only those. The time is that of both fits.
    """
    reported = np.isin(own.names, own.reported())
    if not (own.status == OK).any():  # nothing then shows what the method is about
        reported = np.isin(own.names, other.reported())
    whole = (own.status != OK) & (other.status == OK)
    taken = np.zeros(own.estimate.shape, bool)
    positions = {name: column for column, name in enumerate(other.names)}
    columns = np.array([positions.get(name, 0) for name in own.names])
    for column in np.flatnonzero(reported & np.isin(own.names, other.names)).tolist():
        taken[:, column] = own.failed(column) & other.gave(columns[column])
    if reported.any():
        whole &= taken.any(axis=1)
    fell_back = whole | taken.any(axis=1)
    if not fell_back.any():
        return own, fell_back

    mine, theirs, nothing = own.arrays(FIELDS), other.arrays(FIELDS), np.full(taken.shape, np.nan)
    arrays: dict[str, Any] = {
        name: np.where(
            taken, theirs[name][:, columns] if name in theirs else nothing, mine.get(name, nothing)
        )
        for name in mine | theirs
    }
    if not reported.all():
        omitted = nothing if own.omitted is None else own.omitted
        arrays["omitted"] = np.where(whole[:, None], ~reported, omitted)
    for name in own.arrays(STATED) | other.arrays(STATED):
        stated = (np.nan if (v := getattr(fits, name)) is None else v for fits in (other, own))
        arrays[name] = np.where(fell_back, *stated)
    if own.seconds is not None and other.seconds is not None:
        arrays["seconds"] = own.seconds + np.where(fell_back, other.seconds, 0)
    if own.warned is not None:
        arrays["warned"] = np.where(whole, 0, own.warned)  # they are counted for the other
    merged = replace(own, status=np.where(whole, other.status, own.status))
    return replace(merged, **arrays, extra=_extras(own, other, whole)), fell_back
