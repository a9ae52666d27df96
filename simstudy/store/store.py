"""The folder of fits, file by file. A file never changes, and its name ends in its checksum."""

import re
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

import msgspec

from simstudy.core.errors import StudyError
from simstudy.core.fits import CallFits
from simstudy.store import chunks
from simstudy.store.files import cannot_write, link_or_copy, locked, only_holder, write_atomically
from simstudy.store.header import FORMAT, Header, Recipe, check_format

STORE_FOLDER = "store"
BOOTSTRAPS_FOLDER = "_bootstraps"  # within it
FITS_FOLDER = "fits"  # within a run's folder
_CHECKSUMMED = r"(?:[0-9a-f]{16}){1,2}\.parquet"
_NAME = re.compile(r"[0-9a-f]{20}_" + _CHECKSUMMED)
_CACHED_BYTES = 48_000_000


class LostFits(StudyError):
    """Fits that should be in the store are damaged or gone. Running again recomputes them."""

    def __init__(self, problem: str, file: str = "") -> None:
        super().__init__(f"{problem}. Running the study recomputes it")
        self.problem, self.file = problem, file

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return LostFits, (self.problem, self.file)


class Withdrawal(msgspec.Struct):
    """Segments that no run may reuse: their numbers, by file. Finished runs keep theirs."""

    reason: str
    segments: dict[str, list[int]]


def _checksum(data: bytes) -> str:
    """Short, as Windows limits a path to 260 characters. Formats 2 and 3 have 32 digits."""
    return sha256(data).hexdigest()[:16]


def folder_of(recipe: Recipe) -> str:
    """Parquet readers skip a leading underscore, and Windows refuses names such as `con`."""
    return "fits-" + re.sub(r"[^a-z0-9_]", "", recipe.function.lower())[:40]


def copy_in(folder: Path, file: str) -> Path:
    """Where a run's folder keeps a file of the store."""
    return folder / FITS_FOLDER / file.rpartition("_")[2]


def remove_other_copies(folder: Path, files: Iterable[str]) -> None:
    """Those of an earlier form of the study. The store has them until it is pruned."""
    wanted = {copy_in(folder, file) for file in files}
    for path in (folder / FITS_FOLDER).glob("*.parquet"):
        if re.fullmatch(_CHECKSUMMED, path.name) and path not in wanted:
            with suppress(OSError):
                path.unlink()


class Store:
    """Files are named by their path within the store.

    Args:
        runs: The folder that holds the store.
        folder: That of a finished run, whose own copies of files are then read first.
    """

    def __init__(self, runs: Path, folder: Path | None = None) -> None:
        self.runs, self.root, self._folder = runs, runs / STORE_FOLDER, folder
        self._headers: dict[str, Header] = {}
        self._decoded: OrderedDict[str, chunks.Decoded] = OrderedDict()
        self._journal = self.root / "_journal"
        self._journal_read = 0
        with suppress(OSError):
            self._journal_read = self._journal.stat().st_size
        if folder is None:
            check_format(self._format, f"the store in {self.root}")

    def path(self, file: str) -> Path:
        if self._folder and (own := copy_in(self._folder, file)).exists():
            return own
        return self.root / file

    @cached_property
    def _format(self) -> int:
        try:
            return int((self.root / "_format").read_bytes())
        except (OSError, ValueError):
            return 0

    def files(self, folder: str = "*") -> list[str]:
        paths = self.root.glob(f"{folder}/*.parquet")
        return sorted(f"{path.parent.name}/{path.name}" for path in paths if _NAME.match(path.name))

    def newest(self, folder: str, count: int | None) -> list[str]:
        """The last files that were written."""
        written = {}
        for file in self.files(folder):
            with suppress(OSError):
                written[file] = (self.root / file).stat().st_mtime
        return sorted(written, key=written.__getitem__, reverse=True)[:count]

    def header(self, file: str) -> Header:
        if file not in self._headers:
            with self._blaming(file):
                self._headers[file] = chunks.read_header(self.path(file))
        return self._headers[file]

    def fits(self, file: str, index: int) -> CallFits:
        """One segment's. A file of many is kept for a while, as the others are wanted next."""
        if file in self._decoded:
            self._decoded.move_to_end(file)
            return self._decoded[file][index]
        header = self.header(file)
        with self._blaming(file):
            decoded = chunks.Decoded(header, self.checked(file))
        if len(header.segments) > 1:
            self._decoded[file] = decoded
            while sum(each.size for each in self._decoded.values()) > _CACHED_BYTES:
                self._decoded.popitem(last=False)
        return decoded[index]

    def checked(self, file: str) -> bytes:
        with self.reading(file) as data:
            if not file.rpartition("_")[2].startswith(_checksum(data)):
                raise ValueError("its checksum fails")
        return data

    @contextmanager
    def reading(self, file: str) -> Iterator[bytes]:
        """A file's bytes. If using them raises, the file is damaged."""
        with self._blaming(file):
            yield self.path(file).read_bytes()

    @contextmanager
    def _blaming(self, file: str) -> Iterator[None]:
        path = self.path(file)
        try:
            yield
        except (StudyError, MemoryError):
            raise
        except FileNotFoundError:
            raise LostFits(f"{path} has been removed", file) from None
        except Exception as error:
            # Arrow reports nonsense in a file as an OSError too, but without a number.
            if isinstance(error, OSError) and error.errno:
                raise StudyError(f"cannot read {path}: {error.strerror}") from error
            try:
                for name in (self.root / file, path):  # which may be two names of one file
                    with suppress(FileNotFoundError):  # another run got there first
                        if name.samefile(path):
                            name.replace(name.with_name(f"_{name.stem}.damaged"))
            except OSError as refusal:
                raise StudyError(f"{path} is damaged and cannot be set aside") from refusal
            raise LostFits(f"{path} was damaged and has been set aside", file) from error

    def copy_into(self, folder: Path, files: Iterable[str]) -> None:
        """Give a run's folder these files. Where hard links are possible, they take no room."""
        for file in files:
            if not (target := copy_in(folder, file)).exists():
                try:
                    link_or_copy(self.path(file), target)
                except FileNotFoundError:
                    raise LostFits(f"{self.path(file)} has been removed", file) from None

    def lacks(self, address: str, replication: int) -> LostFits:
        return LostFits(f"replication {replication} of {address} is missing from {self.root}")

    @contextmanager
    def writing(self) -> Iterator[None]:
        if self._format != FORMAT:
            write_atomically(self.root / "_format", f"{FORMAT}\n")
            self._format = FORMAT
        with self.locked():
            yield

    def locked(self) -> AbstractContextManager[None]:
        """Keeps other runs from writing meanwhile, where the file system has locks."""
        return locked(self.root / "_lock")

    def at_work(self, study: str) -> AbstractContextManager[bool]:
        """Marks a study as being computed meanwhile. Gives False if another run has done so."""
        return only_holder(self.root / f"_{study}.running")

    def write(self, header: Header, data: bytes) -> str:
        file = f"{folder_of(header.recipe)}/{header.recipe.key}_{_checksum(data)}.parquet"
        write_atomically(self.root / file, data)
        self._headers[file] = header
        try:
            with self._journal.open("a", encoding="ascii") as journal:
                journal.write(f"{file}\n")
        except OSError as error:
            raise cannot_write(self._journal, error) from error
        return file

    def news(self) -> list[str]:
        """The files that any run has written since the last call, without listing a folder."""
        try:
            with self._journal.open("rb") as journal:
                journal.seek(self._journal_read)
                lines = journal.read().rpartition(b"\n")
        except OSError:
            return []
        self._journal_read += len(lines[0]) + len(lines[1])
        return re.findall(rf"fits-\w*/{_NAME.pattern}", lines[0].decode("ascii", "replace"))

    def withdraw(self, folder: str, withdrawal: Withdrawal) -> None:
        path = self.root / folder / f"_{uuid4().hex}.withdrawn"
        write_atomically(path, msgspec.json.encode(withdrawal))

    def withdrawals(self, folder: str = "*") -> dict[Path, Withdrawal]:
        found = {}
        for path in sorted(self.root.glob(f"{folder}/_*.withdrawn")):
            try:
                found[path] = msgspec.json.decode(path.read_bytes(), type=Withdrawal)
            except FileNotFoundError:
                continue  # pruned just now
            except (OSError, ValueError, msgspec.DecodeError) as error:
                raise StudyError(
                    f"{path} lists outdated fits and cannot be read. Delete it, and run with "
                    "refit=NAME for the estimator that its folder is named after"
                ) from error
        return found
