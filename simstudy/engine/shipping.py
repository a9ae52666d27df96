"""Sending functions to workers, which may not have the user's files."""

import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import cloudpickle

from simstudy.engine.plan import Method, Source
from simstudy.errors import StudyError


def pack(
    source: Source, methods: list[Method], own_modules: Iterable[str], imported_late: Iterable[str]
) -> bytes:
    """Pickle the user's own modules by value, so that a worker runs the code that was hashed."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in set(own_modules) - registered if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            late = {name: sys.modules[name] for name in imported_late}
            return cloudpickle.dumps((source, methods, late))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:  # something in a module cannot be copied, so the workers must import it themselves
        return cloudpickle.dumps((source, methods, {}))
    except Exception as error:
        raise StudyError(f"a function cannot be sent to a worker ({error}); try jobs=1") from error


@lru_cache(maxsize=8)
def unpack(parcel: bytes) -> tuple[Source, list[Method]]:
    source, methods, imported_late = pickle.loads(parcel)
    sys.modules.update(imported_late)
    return source, methods
