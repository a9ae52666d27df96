"""Remarks for the user. They go to standard error, so that standard output is only the table."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_unsaid: ContextVar[list[str] | None] = ContextVar("unsaid", default=None)


def say(text: str) -> None:
    if (unsaid := _unsaid.get()) is None:
        print(text, file=sys.stderr, flush=True)
    else:
        unsaid.append(text)


@contextmanager
def held_back(quiet: bool) -> Iterator[list[str]]:
    """If `quiet`, nothing is printed meanwhile. Yields the list in which the remarks gather."""
    unsaid: list[str] = []
    token = _unsaid.set(unsaid if quiet else _unsaid.get())
    try:
        yield unsaid
    finally:
        _unsaid.reset(token)


def series(parts: Iterable[str]) -> str:
    """`a, b and c`."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last
