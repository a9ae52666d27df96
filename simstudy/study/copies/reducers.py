"""Objects that pickle refuses, or would copy wrongly: caches, compiled code, a library's own."""

import ctypes
import gc
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, suppress
from dataclasses import dataclass
from functools import lru_cache, update_wrapper
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from simstudy.core.own_code import is_local

CACHED: Any = type(lru_cache(abs))
_C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
_LARGEST_TYPED_SEED = 2**64  # NumPy seeds itself with 128 random bits
# Modules that have constants of a type that is defined elsewhere.
_ALSO_IN = {np.ufunc: ("numpy.strings", "scipy.special"), io.TextIOWrapper: ("sys",)}


def is_importable(value: Any) -> bool:
    """Whether it is what its own name gives, and so was not made by some call."""
    found = sys.modules.get(getattr(value, "__module__", None) or "")
    for name in getattr(value, "__qualname__", "?").split("."):
        found = getattr(found, name, None)
    return found is value


class Reducers:
    """Gives what `__reduce__` should for such an object, and None for any other."""

    def __init__(self, numba_id: Callable[[Any], str]) -> None:
        self._numba_id = numba_id
        self._constants: dict[type, dict[int, tuple[str, str]]] = {}

    def __call__(self, value: Any) -> tuple[Any, ...] | None:
        kind = type(value)
        if isinstance(value, type):
            is_jitclass = kind.__name__ == "JitClassType"
            return (_jitclass, (value.__base__, value.class_type.struct)) if is_jitclass else None  # type: ignore[attr-defined]
        if kind not in self._constants:
            self._constants[kind] = dict(_constants_of(kind))
        if id(value) in self._constants[kind]:
            module, name = self._constants[kind][id(value)]
            return getattr, (sys.modules[module], name)
        if is_compiled(value):
            if not is_local(value.__module__) and is_importable(value):
                return getattr, (sys.modules[value.__module__], value.__name__)
            own = value._reduce_states()  # noqa: SLF001
            identity = self._numba_id(value)
            return _compiled, (
                kind,
                own | {"uuid": identity} if "uuid" in own else own,
                identity,
                _is_cached_on_disk(value),
            )
        if kind is CACHED and is_local(value.__module__):
            state = list(_remembered(value)), attributes(value)
            return _cached, (value.__wrapped__, value.cache_parameters()), state, None, None, _fill
        if kind is np.random.Generator and _is_unseeded(value):
            return np.random.default_rng, ()
        if kind is np.ufunc and "(vectorized)" in value.__name__:  # from `np.frompyfunc`
            (function,) = filter(callable, gc.get_referents(value))
            return np.frompyfunc, (function, value.nin, value.nout)
        if (
            isinstance(value, np.ndarray)
            and kind.__reduce__ is np.ndarray.__reduce__
            and getattr(value, "__dict__", None)
        ):
            return np.ndarray.view, (np.asarray(value), kind), vars(value), None, None, _set_all
        if kind in _LOCKS:
            return _lock, (_LOCKS[kind],)
        if kind is WeakKeyDictionary:
            return kind, (dict(value),)
        if isinstance(value, ContextDecorator) and {"gen", "func"} <= vars(value).keys():
            return kind, (value.func, value.args, value.kwds)  # type: ignore[attr-defined]
        if isinstance(value, ctypes.CDLL | _C_FUNCTION):
            return _of_c(value)
        if kind is memoryview:  # of which cloudpickle would make bytes
            raise pickle.PicklingError("a memoryview cannot be copied")
        return None


def _constants_of(kind: type) -> Iterator[tuple[int, tuple[str, str]]]:
    """The objects of a type that its library defines, such as `os.environ`, by id.

    A copy of the generator behind `np.random.normal` would not follow the replication's stream.
    """
    parts = str(kind.__module__).split(".")
    homes = [".".join(parts[:count]) for count in range(len(parts), 0, -1)]
    for name in (*_ALSO_IN.get(kind, ()), *homes):
        if name in sys.modules and name != "builtins" and not is_local(name):
            own = [item for item in vars(sys.modules[name]).items() if type(item[1]) is kind]
            yield from ((id(value), (name, key)) for key, value in sorted(own, key=lambda i: i[0]))


def attributes(wrapper: Any) -> dict[str, Any]:
    """Those that were set on it, less what `functools.wraps` has copied."""
    copied = ("cache_parameters", "_waiting")
    return {k: v for k, v in vars(wrapper).items() if not k.startswith("__") and k not in copied}


def _is_unseeded(generator: Any) -> bool:
    """Its copies must not all go on from one state."""
    entropy = getattr(generator.bit_generator.seed_seq, "entropy", None)
    return isinstance(entropy, int) and entropy >= _LARGEST_TYPED_SEED


def _set_all(value: object, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _lock(kind: str) -> Any:
    return getattr(threading, kind)()


def _remembered(cached: Any) -> Iterator[tuple[tuple[Any, ...], dict[str, Any], Any]]:
    """The arguments and result of each call in a cache. The script may have used that very result.

    A key has the positional arguments, a mark, keywords and values, and perhaps the types.
    """
    tables = (each for each in gc.get_referents(cached) if type(each) is dict)
    keys = next((each for each in tables if each is not vars(cached)), {})
    per_value = 2 if cached.cache_parameters()["typed"] else 1
    for key in list(keys):
        key = key if isinstance(key, tuple) else (key,)
        count = next((i for i, v in enumerate(key) if type(v) is object), len(key) // per_value)
        named = (len(key) - per_value * count - 1) // (per_value + 1)
        pairs = key[count + 1 :][: 2 * max(named, 0)]
        keywords = dict(zip(pairs[::2], pairs[1::2], strict=True))
        yield key[:count], keywords, cached(*key[:count], **keywords)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    waiting: list[Any] = []

    def compute(*arguments: Any, **keywords: Any) -> Any:
        return waiting.pop() if waiting else function(*arguments, **keywords)

    cached = update_wrapper(lru_cache(**parameters)(compute), function)
    vars(cached)["_waiting"] = waiting
    return cached


def _fill(cached: Any, state: tuple[list[Any], dict[str, Any]]) -> None:
    for arguments, keywords, result in state[0]:
        vars(cached)["_waiting"].append(result)
        cached(*arguments, **keywords)
        vars(cached)["_waiting"].clear()
    vars(cached).update(state[1])


def _of_c(value: Any) -> tuple[Any, ...]:
    """A shared library, or a function in one. Pickle would take its address in this process."""
    if isinstance(value, ctypes.CDLL):
        declared = {k: v for k, v in vars(value).items() if isinstance(v, _C_FUNCTION)}
        declared = {
            k: v for k, v in declared.items() if v.argtypes or v.restype is not ctypes.c_int
        }
        return _c_library, (type(value), vars(value)["_name"]), declared
    library = value._objects["0"]  # noqa: SLF001
    types = [_c_type(kind) for kind in (value.restype, *(value.argtypes or ()))]
    name = vars(library)["_name"]
    return _c_function, (type(library), name, value.__name__, types, value.argtypes is not None)


def _c_library(kind: type, name: str) -> Any:
    return kind(name)


def _c_function(kind: type, library: str, name: str, types: list[Any], is_typed: bool) -> Any:
    function = kind(library)[name]
    function.restype, *argtypes = (make(*arguments) for make, arguments in types)
    if is_typed:
        function.argtypes = argtypes
    return function


def _c_type(kind: Any) -> tuple[Any, tuple[Any, ...]]:
    """The call that makes a type: those of pointers have no name to be found by."""
    if hasattr(kind, "_dtype_"):
        flags = kind._flags_
        return np.ctypeslib.ndpointer, (kind._dtype_, kind._ndim_, kind._shape_, flags)
    if hasattr(kind, "contents"):
        return ctypes.POINTER, (kind._type_,)
    return _same, (kind,)


def _same(value: Any) -> Any:
    return value


def is_compiled(value: object) -> bool:
    """Whether it is a function that numba has compiled, or will."""
    return str(type(value).__module__).startswith("numba.") and hasattr(value, "_reduce_states")


def _is_cached_on_disk(compiled: Any) -> bool:
    return type(vars(compiled).get("_cache")).__name__ == "FunctionCache"


def _jitclass(base: type, fields: Any) -> Any:
    return import_module("numba.experimental").jitclass(list(fields.items()))(base)


def _compiled(kind: Any, states: dict[str, Any], identity: str, is_cached: bool) -> Any:
    """numba's own cache on disk would overlook a change to a helper or a constant."""
    compiled = kind._rebuild(**states)  # noqa: SLF001
    if is_cached and not _is_cached_on_disk(compiled):
        with suppress(RuntimeError, AttributeError):  # its file is not on this machine
            compiled.enable_caching()
            cache = compiled._cache  # noqa: SLF001
            usual = cache._index_key  # noqa: SLF001
            cache._index_key = lambda *parts: (usual(*parts), identity)  # noqa: SLF001
    return compiled


@dataclass(frozen=True)
class Overload:
    """What `@overload` or `@register_jitable` told numba. Unpickling tells it again."""

    function: Any
    template: Any

    def __reduce__(self) -> tuple[Any, ...]:
        own = vars(self.template)
        return _overload, (self.function, own["_overload_func"].__func__, own["_jit_options"])


def _overload(function: Any, implementation: Any, options: dict[str, Any]) -> None:
    from numba.extending import overload

    overload(function, options, strict=False)(implementation)


def overloads_of(function: Any) -> list[Overload]:
    templates = sys.modules.get("numba.core.typing.templates")
    return [
        Overload(function, template)
        for known, kind in (templates.builtin_registry.globals if templates else ())
        if known is function
        for template in kind.templates
        if "_overload_func" in vars(template)
    ]
