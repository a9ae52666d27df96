"""Notes: all that is said about a result."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from simstudy.core.fit import OK
from simstudy.core.fits import Fits
from simstudy.core.messages import say


class Note(NamedTuple):
    """A fact that the reader of a table must know. It is kept in the record, and shown under it.

    Attributes:
        code: Its kind. That of a check's finding is the check's name.
        where: For a finding, each cell that it concerns, by its number, with the method if any.
        methods: Those that any other note is about, if not all. A selection of others omits it.
    """

    code: str
    text: str
    where: tuple[tuple[int, str | None], ...] = ()
    methods: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"Check {self.code}: {self.text}" if self.where else self.text


_gathered: ContextVar[list[Note] | None] = ContextVar("gathered", default=None)


def note(code: str, text: str) -> None:
    """From code that knows of no study, such as a reader. Outside `gathering` it is printed."""
    if (notes := _gathered.get()) is None:
        say(text)
    elif Note(code, text) not in notes:
        notes.append(Note(code, text))


@contextmanager
def gathering() -> Iterator[list[Note]]:
    notes: list[Note] = []
    token = _gathered.set(notes)
    try:
        yield notes
    finally:
        _gathered.reset(token)


# A note on one fit is stored as a line of its message, and so is there when the fit is reused.
_PREFIX = "note: "


class Doubt(str):
    """A contamination's objection to one sample. It is no note: it refuses if it holds for all."""


def add_notes(fits: Fits, notes: Mapping[int, str]) -> None:
    """Give each note, a sentence or two, to the fit at its index, unless that fit failed."""
    if not notes:
        return
    fits.messages = dict(fits.messages)  # which other estimators may share
    for index, note in notes.items():
        if fits.status[index] == OK and not isinstance(note, Doubt):
            lines = fits.messages.get(index), _PREFIX + note
            fits.messages[index] = "\n".join(filter(None, lines))


def split_notes(message: str) -> tuple[str, list[str]]:
    """The message without its notes, and the notes."""
    rest, *notes = f"\n{message}".split(f"\n{_PREFIX}")
    return rest[1:], notes
