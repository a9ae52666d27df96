"""Notes: what the reader of a table must know about fits that neither failed nor warned.

A note is a line of its fit's message. So it is stored with the fit, and is shown under the table
whether the fit was just computed or was found in the store.
"""

from collections.abc import Mapping

from simstudy.core.fits import Fits
from simstudy.core.status import OK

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
