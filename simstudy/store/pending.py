"""Notes of the fits that unfinished runs and shards have stored, which pruning must spare."""

from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgspec

from simstudy.core.errors import StudyError
from simstudy.store.files import write_atomically
from simstudy.store.store import Store

PENDING_FILE = "pending.json"  # in a run's folder
_SHARDS = "_shards"  # in the store, so that the notes travel with it when stores are merged


class Pending(msgspec.Struct):
    """`wanted` has the number of replications of each address, or 0 if that is not known."""

    wanted: dict[str, int]
    command: str = ""
    origin: str = ""

    def write(self, path: Path) -> None:
        write_atomically(path, msgspec.json.encode(self))

    @classmethod
    def read(cls, path: Path) -> "Pending":
        try:
            found = msgspec.json.decode(path.read_bytes(), type=cls | list[str])
        except (OSError, msgspec.MsgspecError):
            raise StudyError(f"{path} is damaged; run that study again, or delete it") from None
        # Up to format 3, the addresses alone.
        return cls(dict.fromkeys(found, 0)) if isinstance(found, list) else found


def note_shard(store: Store, pending: Pending) -> None:
    name = sha256(" ".join(pending.wanted).encode()).hexdigest()[:20]
    pending.write(store.root / _SHARDS / f"{name}.json")


def shard_notes(store: Store) -> list[Path]:
    return sorted((store.root / _SHARDS).glob("*.json"))


def release_shards(store: Store, addresses: Iterable[str]) -> None:
    """Forget the shards whose fits a finished run has used."""
    used = set(addresses)
    for path in shard_notes(store):
        with suppress(StudyError, OSError):
            if used >= Pending.read(path).wanted.keys():
                path.unlink()
