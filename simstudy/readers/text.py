"""The one place where a user's text file is decoded."""

import re
import unicodedata
from pathlib import Path

from simstudy.core.errors import StudyError
from simstudy.core.notes import note

_USUAL = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from error


def read_text(path: Path, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding)


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    import chardet

    found = (
        encoding
        or chardet.detect(data, include_encodings=_USUAL, max_bytes=len(data) + 1)["encoding"]
    )
    try:
        text = data.decode(found or "utf-8").rstrip("\x1a\0")
    except (UnicodeError, LookupError):
        raise StudyError(
            f"{path} is not text in {encoding or 'Unicode or Windows-1252'}. Give a table the "
            "usual suffix of its format, or its encoding; or save it as UTF-8"
        ) from None
    if found == "Windows-1252" and not text.isascii():
        note("encoding", f"{path} is read as Windows-1252; check any names with accents.")
    return unicodedata.normalize("NFC", re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "")))
