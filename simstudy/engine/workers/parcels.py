"""Sending functions to workers, which may not have the user's files."""

import sys
import warnings
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib import invalidate_caches
from types import ModuleType
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from simstudy.core.errors import StudyError
from simstudy.core.user_code.modules import local_modules
from simstudy.study.hashes.process_state import ProcessState


class NotPortable(StudyError):
    """The study holds something that cannot leave this process."""


@dataclass(frozen=True)
class Parcel:
    label: str
    data: bytes = field(compare=False, repr=False)


_packed_here: WeakKeyDictionary[Parcel, Any] = WeakKeyDictionary()
_adopted: list[str] = []  # the label of the parcel whose settings this process has


def pack(value: Any) -> Parcel:
    """The user's own code goes by value, so that a worker runs the code that was hashed.

    A worker opens a parcel once, so its tasks share what the code has cached or compiled.
    """
    from simstudy.engine.workers.pickler import dumps

    label = uuid4().hex
    try:
        parcel = Parcel(label, dumps((value, ProcessState.current()), label))
    except Exception as error:
        raise NotPortable(f"a function cannot be sent to a worker ({error}); try jobs=1") from error
    _packed_here[parcel] = value
    return parcel


def unpack(parcel: Parcel) -> Any:
    """A copy of what was packed; in the process that packed it, the original.

    Another process also takes on the settings that the packer had, such as `np.seterr`.
    """
    if parcel in _packed_here:
        return _packed_here[parcel]
    (value, state), modules = _opened(parcel)
    sys.modules.update(modules)
    if _adopted != [parcel.label]:
        state.adopt()
        _adopted[:] = [parcel.label]
    return value


@lru_cache(maxsize=4)
def _opened(parcel: Parcel) -> tuple[Any, dict[str, ModuleType]]:
    from simstudy.engine.workers.pickler import loads

    # A worker outlives a run, and the files may have been edited since.
    for name in local_modules().keys() - _modules_of_the_worker():
        del sys.modules[name]
    invalidate_caches()
    try:
        with warnings.catch_warnings(action="ignore"):  # the last parcel may have made them errors
            return loads(parcel.data)
    except Exception as error:
        raise StudyError(f"a worker cannot load the study's functions: {error!r}") from error


@cache
def _modules_of_the_worker() -> set[str]:
    """Those that it had before its first parcel."""
    return set(local_modules())
