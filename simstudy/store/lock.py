"""A lock between processes that a killed holder cannot leave behind."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout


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
