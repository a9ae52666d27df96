"""The one place where a user's text file is decoded."""

import codecs
import re
import unicodedata
from pathlib import Path

from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.readers.signatures import format_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from error


def _detect(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without its mark
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head.rstrip(b"\0"))) > len(head) / 20:
        raise StudyError(f"{path} is not text, but a binary file in a format that is not known")
    try:
        data.decode()
    except UnicodeDecodeError as error:
        text = data.decode(errors="replace")
        if sum(character > "\x7f" for character in text) > 2 * text.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise StudyError(f"{path} is UTF-8, but for a stray byte on line {line}") from None
        say(f"{path} is not UTF-8, so it is read as Windows-1252; check any names with accents.")
        return "cp1252"
    return "utf-8"


def read_text(path: Path, encoding: str | None = None) -> str:
    data = read_bytes(path)
    if kind := format_of(data):
        raise StudyError(f"{path} is {kind}, where plain text is needed")
    return decode(data, path, encoding)


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    try:
        text = data.decode(encoding or _detect(data, path))
    except (UnicodeError, LookupError) as error:
        raise StudyError(
            f"cannot decode {path} ({error}). Save it as UTF-8 or, for a table, give its encoding"
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0").replace("\r\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
