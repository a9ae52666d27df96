"""Telling that a folder is up to date, so that an unchanged study is not summarised again."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgspec

from simstudy.store.files import write_atomically
from simstudy.store.record import RECORD_FILE

_FILE = ".seal"
_SEALED = (RECORD_FILE, "summary.csv", "comparison.csv", "table.md", "table.tex", "config.yaml")


class Seal:
    """A hash of what a folder's files were made from, and of those files as they were written."""

    def __init__(self, folder: Path, basis: object) -> None:
        self._folder = folder
        self._basis = json.dumps(msgspec.to_builtins(basis, enc_hook=repr)).encode()

    def _hash(self) -> str:
        found = sha256(self._basis)
        for path in (self._folder / name for name in _SEALED):
            found.update(sha256(path.read_bytes()).digest() if path.exists() else b"-")
        return found.hexdigest()

    @property
    def is_intact(self) -> bool:
        with suppress(OSError):
            return (self._folder / _FILE).read_bytes() == self._hash().encode()
        return False

    def write(self) -> None:
        """Not while a table stands under another name, as its own file was open."""
        if not any(self._folder.glob("*.new.*")):
            with suppress(OSError):
                write_atomically(self._folder / _FILE, self._hash())
