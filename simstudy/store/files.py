"""Files that are written whole or not at all, under safe names, and locks between processes."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from simstudy.core.errors import StudyError


def write_atomically(path: Path, content: bytes | str, mode: int = 0o666) -> None:
    # Parquet readers skip names that start with a dot.
    temporary = path.with_name(f".{uuid4().hex[:16]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(mode)
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def link_or_copy(source: Path, target: Path) -> None:
    """Raises `FileNotFoundError` if there is no source."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.hardlink_to(source)
    except (OSError, NotImplementedError):
        write_atomically(target, source.read_bytes())


def cannot_write(path: Path, error: OSError) -> StudyError:
    return StudyError(
        f"cannot write {path}: {error.strerror}. What is stored so far is safe; "
        "fix that and run the same command to go on"
    )


_SHORTENED_NAME = 60
_LONGEST_NAME = 70 if os.name == "nt" else 100  # Windows limits a path to 260 characters


def safe_name(text: str) -> str:
    """A readable file name, with a hash added if anything was changed so that none collide."""
    name = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", text).strip("._-")
    if name == text and len(name) <= _LONGEST_NAME and name.lower() not in ("", "store"):
        return name
    return with_hash(name[:_SHORTENED_NAME] or "run", text)


def with_hash(name: str, text: str) -> str:
    return f"{name}-{sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def digest(*parts: str) -> str:
    return sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:20]


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Goes on unlocked where there are no locks: at worst, two runs then store the same rows."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, fallback_to_soft=False))
        yield


@contextmanager
def only_holder(path: Path) -> Iterator[bool]:
    """Takes a lock without waiting for it. Gives False if it is known to be another's."""
    with ExitStack() as stack:
        is_alone = True
        try:
            stack.enter_context(FileLock(path, blocking=False, fallback_to_soft=False))
            stack.callback(_remove, path)
        except Timeout:
            is_alone = False
        except (OSError, NotImplementedError):
            pass
        yield is_alone


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
