"""What functions, classes and objects hold, including objects that cannot be pickled."""

import contextvars
import copyreg
import ctypes
import enum
import gc
import inspect
import io
import mmap
import queue
import sqlite3
import sys
import threading
import weakref
from collections.abc import Iterator, MappingView
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import WRAPPER_ASSIGNMENTS
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from simstudy.core.batched import Batched
from simstudy.study.hashes.code import read

# They pass control or messages between threads, and hold nothing that a result could depend on.
_INERT = (type(threading.Lock()), type(threading.RLock()), queue.SimpleQueue)
_BOOKKEEPING = {*WRAPPER_ASSIGNMENTS, "__signature__", "cache_parameters"}
_C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8  # flags of a class


def attribute(value: object, name: str) -> Any:
    """None if it has none, whatever a proxy's `__getattr__` may raise."""
    with suppress(Exception):
        return getattr(value, name)
    return None


def is_importable(value: object, module: str) -> bool:
    """Whether it is what its own name gives in a module, and so was not made by some call."""
    found = sys.modules.get(module)
    for name in str(attribute(value, "__qualname__")).split("."):
        found = attribute(found, name)
    return found is value or attribute(found, "__func__") is value


def defaults(function: FunctionType) -> dict[str, Any]:
    code, values = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]
    return dict(zip(names, values, strict=False)) | (function.__kwdefaults__ or {})


def closure(function: FunctionType) -> dict[str, Any]:
    held = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            held[name] = cell.cell_contents
    return held


def attributes(value: object) -> dict[str, Any]:
    """Those set on a function or wrapper, less the names and docstring that `wraps` copies."""
    own = attribute(value, "__dict__") or {}
    return {name: item for name, item in own.items() if name not in _BOOKKEEPING}


def members(kind: type) -> dict[str, Any]:
    """A class's own methods and constants."""
    if type(kind).__name__ == "JitClassType":  # numba's subclass of the class that was written
        return {"fields": repr(vars(kind)["class_type"].struct)}
    if issubclass(kind, enum.Enum):
        found = {name: member.value for name, member in kind.__members__.items()}
        found |= {name: each for name, each in vars(kind).items() if _is_written(kind, name, each)}
    else:
        found = {
            name: member
            for name, member in vars(kind).items()
            if _is_written(kind, name, member) or not name.startswith(("__", "_abc_"))
        }
    if is_dataclass(kind):
        found |= {f"{f.name}=": (f.default, f.default_factory) for f in fields(kind)}
    return found


def _is_written(kind: type, name: str, member: object) -> bool:
    """Methods that a dataclass, an enum or the like supplies differ between versions of Python."""
    if name == "__call__" or isinstance(member, Batched):
        return True
    if isinstance(member, property):
        member = member.fget
    function = inspect.unwrap(member) if isinstance(member, FunctionType) else member
    function = attribute(function, "__wrapped__") or function  # a static or cached method
    if not isinstance(function, FunctionType) or function.__name__ == "__annotate__":
        return False
    code = function.__code__
    if code.co_qualname.startswith(kind.__qualname__):
        return True
    home = str(function.__globals__.get("__name__")).partition(".")[0]
    return not code.co_filename.startswith("<") and home not in sys.stdlib_module_names


def pickled(value: object) -> str | tuple[Any, ...] | None:
    """What pickle would store: a name, or the parts to build it from. None if it refuses."""
    with suppress(Exception):
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return reduced[:3], [list(iterator or ()) for iterator in reduced[3:5]]
    return None


def hides_state(kind: type) -> bool:
    """Whether a class chooses what of its objects is pickled, as an array's subclass does."""
    names = "__getstate__", "__reduce__", "__reduce_ex__"
    is_usual = all(getattr(kind, name) is getattr(object, name) for name in names)
    return not is_usual and not issubclass(kind, enum.Enum)


def state(value: object) -> object:
    """An object's attributes and slots."""
    return object.__getstate__(value)


def contents(value: Any) -> list[Any] | None:
    """All that an object holds although it cannot be pickled. None if there is no telling."""
    with suppress(Exception):
        return list(_contents(value))
    return None


def _contents(value: Any) -> Iterator[Any]:
    kind = type(value)
    if isinstance(value, _INERT):
        return
    if isinstance(value, np.ufunc):
        yield from _of_ufunc(value)
    elif kind in copyreg.dispatch_table:  # as for a regular expression
        yield copyreg.dispatch_table[kind](value)[1]
    elif isinstance(value, memoryview | mmap.mmap):
        view = memoryview(value)
        yield from (view.format, view.shape, sha256(view.tobytes()).digest())
    elif isinstance(value, MappingView):
        yield list(value)  # type: ignore[call-overload]
    elif isinstance(value, weakref.ref):
        yield value()
    elif isinstance(value, contextvars.ContextVar):
        with suppress(LookupError):
            yield value.get()
    elif isinstance(value, threading.local):
        yield dict(vars(value))
    elif isinstance(value, CodeType):
        yield from (read(value).bytecode_hash, " + ".join(value.co_names) + "~")
    elif isinstance(value, sqlite3.Connection):
        yield sha256("".join(value.iterdump()).encode()).digest()
    elif isinstance(value, io.IOBase):
        if value.readable() and not value.closed:
            yield sha256(Path(value.name).read_bytes()).digest()  # type: ignore[attr-defined]
    elif isinstance(value, ctypes.CDLL):
        yield value._name  # noqa: SLF001
    elif isinstance(value, _C_FUNCTION):
        yield from (value.__name__, value._objects, repr((value.argtypes, value.restype)))  # noqa: SLF001
    elif _is_pure_python(kind):
        yield state(value)
    else:
        raise TypeError(kind)


def _of_ufunc(ufunc: np.ufunc) -> Iterator[Any]:
    name = ufunc.__name__
    for module in ("numpy", "numpy.strings", "scipy.special"):
        if attribute(sys.modules.get(module), name) is ufunc:
            yield from (sys.modules[module], name)
            return
    # The function behind `np.frompyfunc` has no attribute to be reached by.
    (function,) = filter(callable, gc.get_referents(ufunc))
    yield from (function, ufunc.nin, ufunc.nout, ufunc.identity)


def _is_pure_python(kind: type) -> bool:
    """Then its objects hold nothing but their attributes."""
    flags = (base.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) for base in kind.__mro__[:-1])
    return kind.__new__ is object.__new__ and all(each == _HEAP_TYPE for each in flags)
