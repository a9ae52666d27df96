"""Errors that come from a fit's surroundings rather than from its sample, and so may pass."""

import re
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from subprocess import SubprocessError

from simstudy.core.fits import Fits
from simstudy.core.status import ERROR

DIED = "the process died"
_KINDS = (OSError, MemoryError, ImportError, SubprocessError, BrokenExecutor)
_EXCEPTION = re.compile(r"(?:loss [^:]*: )?(\w+):")


def _names(kind: type[BaseException]) -> Iterator[str]:
    yield kind.__name__
    for inner in kind.__subclasses__():
        yield from _names(inner)


def mishaps(fits: Fits) -> dict[int, str]:
    """The message of each, by its place among the fits."""
    errors = {
        index: text
        for method in fits.parts.values() or [fits]
        for index, text in method.messages.items()
        if method.status[index] == ERROR
    }
    passing = {name for kind in _KINDS for name in _names(kind)} if errors else set()
    return {
        index: text
        for index, text in sorted(errors.items())
        if text.startswith(DIED) or ((match := _EXCEPTION.match(text)) and match[1] in passing)
    }
