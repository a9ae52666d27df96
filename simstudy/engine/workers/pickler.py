"""Pickling the user's own code by value, with everything that it may look up as it runs.

cloudpickle gives a function the globals that its bytecode names. That misses a name in a formula,
`globals()[kind]` and an import inside the function, and it fails on a module that holds a lock or
a connection. Here each of the user's namespaces becomes one module in the worker, which holds the
names that any copied code or text mentions, or all of them if the module itself is used.
"""

import io
import pickle
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from importlib.util import spec_from_file_location
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from simstudy.core.streams import GLOBAL_GENERATOR
from simstudy.core.user_code.mentions import mentions
from simstudy.core.user_code.modules import is_local, local_modules
from simstudy.engine.jit import Overload, overloads_of
from simstudy.study.hashes.holdings import attributes

_CACHED: Any = type(lru_cache(abs))
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
_NUMBA_STATE = ("numba.core.serialize", "_CustomPickled")
_IDENTITY = ("__name__", "__package__", "__file__")
_NOT_COPIED = {*_IDENTITY, "__builtins__", "__loader__", "__path__", "__spec__"}
_LOOKUPS_BY_NAME = {"globals", "eval", "exec"}
_IMPORTS_BY_NAME = {"import_module", "__import__"}
_LONGEST_EXPRESSION = 10_000


@dataclass(eq=False)
class _Namespace:
    """The globals of a module, a script or a notebook. It arrives as an empty module."""

    entries: dict[str, Any]
    searched: bool = False  # some function looks names up in it as it runs

    @property
    def name(self) -> str:
        return self.entries.get("__name__", "__main__")

    @property
    def importable(self) -> bool:
        return self.name != "__main__" and "__file__" in self.entries

    def __reduce__(self) -> tuple[Any, ...]:
        identity = {key: self.entries[key] for key in _IDENTITY if key in self.entries}
        if "__path__" in self.entries:
            identity["__path__"] = list(self.entries["__path__"])
        return _empty_module, (self.name, identity)


@dataclass(eq=False)
class _Globals:
    """Arrives as that module's dictionary, which its functions then share with it."""

    namespace: _Namespace

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.namespace,)


@dataclass(frozen=True)
class _Variable:
    """A global whose value cannot be pickled."""

    namespace: _Namespace
    name: str
    reason: str


def _global_generator() -> Any:
    return GLOBAL_GENERATOR


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, label: str = "") -> None:
        super().__init__(file)
        self._label = label

    def reducer_override(self, value: Any) -> Any:
        # numba would pickle its functions with a cloudpickle of its own, by reference. A worker
        # compiles once for each uuid, with the globals of that moment, so each parcel has its own.
        if (type(value).__module__, type(value).__name__) == _NUMBA_STATE:
            states = dict(value.states)
            if "uuid" in states:
                states["uuid"] += f"/{self._label}"
            return type(value), (value.ctor, states)
        if type(value).__name__ == "JitClassType":  # it would pickle, and then fail to load
            raise pickle.PicklingError("a jitclass reaches workers only from a module")
        # A cached function pickles by name, which a worker cannot find if it is in a notebook.
        if isinstance(value, _CACHED) and is_local(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters()), attributes(value)
        if value is GLOBAL_GENERATOR:  # a scipy distribution holds it, and a copy is not keyed
            return _global_generator, ()
        if type(value) in _LOCKS:
            return _new_lock, (_LOCKS[type(value)],)
        # cloudpickle would copy a compiled module too, if it is inside the user's package.
        if isinstance(value, ModuleType) and not is_local(value.__name__):
            return import_module, (value.__name__,)
        if isinstance(value, type) and _is_compiled_part(value.__module__):
            return NotImplemented
        return super().reducer_override(value)


class _OneGlobal(_Pickler):
    """Pickles one global, without the other globals and modules that it refers to."""

    def __init__(self, others: set[int]) -> None:
        super().__init__(io.BytesIO())
        self._others = others

    def persistent_id(self, value: Any) -> str | None:
        skipped = id(value) in self._others or isinstance(value, ModuleType)
        return "skipped" if skipped else None


class _Copier(_Pickler):
    """Writes a value, then rounds of the globals and modules that what is written mentions."""

    def __init__(self, file: io.BytesIO, uncopyable: dict[int, _Variable], label: str) -> None:
        super().__init__(file, label)
        self._uncopyable = uncopyable
        self._own = local_modules()
        self._namespaces: dict[int, _Namespace] = {}
        self._whole: dict[str, ModuleType] = {}
        self._seen: set[int] = set()
        self._prose: set[int] = set()  # docstrings and file names
        self._words: set[str] = set()
        self._in_expressions: set[str] = set()
        self._imported: set[str] = set()
        self._imports_by_name = False
        self._overloads: list[Overload] = []  # of the functions met, and not yet written

    def write(self, value: Any) -> None:
        self.dump(value)
        sent: set[tuple[_Namespace, str]] = set()
        while True:
            mentioned = [entry for entry in self._mentioned() if entry not in sent]
            modules = [self._own[name] for name in self._needed() if name not in self._whole]
            overloads, self._overloads = self._overloads, []
            if not (mentioned or modules or overloads):
                break
            sent.update(mentioned)
            self.dump(modules + overloads)
            self.dump([_Assignment(namespace, name) for namespace, name in mentioned])
        self.dump(self._whole)

    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        """Sees every object. One that cannot be copied is left for the worker to import."""
        self._seen.add(id(value))
        if type(value) is str:
            self._read_text(value)
        elif variable := self._uncopyable.get(id(value)):
            if not variable.namespace.importable:
                raise _Refused(f"the variable '{variable.name}': {variable.reason}")
            return variable.namespace.name, variable.name
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and value.__name__ in self._own:
            self._whole[value.__name__] = value
            entries = {
                name: entry
                for name, entry in vars(value).items()
                if name not in _NOT_COPIED and id(entry) not in self._uncopyable
            }
            return _same, (self._namespace(vars(value)),), entries, None, None, _fill
        if isinstance(value, FunctionType) and is_local(value.__globals__.get("__name__", "")):
            self._prose.update([id(value.__doc__), id(value.__code__.co_filename)])
            self._read_code(value.__code__, self._namespace(value.__globals__))
            self._overloads += overloads_of(value)
        return super().reducer_override(value)

    def _namespace(self, entries: dict[str, Any]) -> _Namespace:
        if id(entries) not in self._namespaces:
            namespace = self._namespaces[id(entries)] = _Namespace(entries)
            self.globals_ref[id(entries)] = _Globals(namespace)
            self._prose.update([id(entries.get("__doc__")), id(entries.get("__file__"))])
        return self._namespaces[id(entries)]

    def _read_text(self, text: str) -> None:
        if text.isidentifier():
            self._words.add(text)
        elif len(text) < _LONGEST_EXPRESSION and id(text) not in self._prose:
            words = re.findall(r"[^\W\d]\w*", text)
            self._words.update(words)
            self._in_expressions.update(words)

    def _read_code(self, code: CodeType, namespace: _Namespace) -> None:
        said = mentions(code)
        namespace.searched |= not _LOOKUPS_BY_NAME.isdisjoint(said.names)
        self._imports_by_name |= not _IMPORTS_BY_NAME.isdisjoint(said.names)
        for statement in said.imports:
            module = statement.module or namespace.entries.get("__package__") or ""
            self._imported.update(module.split("."), statement.names)

    def _mentioned(self) -> Iterator[tuple[_Namespace, str]]:
        """A bare word is often a coincidence, so it brings code but not a notebook's data."""
        for namespace in self._namespaces.values():
            for name, value in list(namespace.entries.items()):
                is_code = callable(value) or isinstance(value, ModuleType)
                is_named = name in self._words
                if name in _NOT_COPIED:
                    wanted = False
                elif id(value) in self._uncopyable:
                    is_used = namespace.name in self._whole or name in self._in_expressions
                    wanted = is_named and is_used and namespace.importable
                elif namespace.searched:
                    wanted = is_named or is_code
                else:
                    wanted = name in self._in_expressions or (is_named and is_code)
                if wanted:
                    yield namespace, name

    def _needed(self) -> list[str]:
        """The modules that functions import as they run, and the packages around modules."""
        imported = self._imported | self._words if self._imports_by_name else self._imported
        packages = {name.rpartition(".")[0] for name in self._whole}
        return [n for n in self._own if n in packages or n.rpartition(".")[2] in imported]

    def culprit(self) -> tuple[int, _Variable] | None:
        """After a failure: the global to blame, and the id of its value."""
        suspects = {
            id(value): (namespace, name)
            for namespace in self._namespaces.values()
            for name, value in namespace.entries.items()
            if id(value) in self._seen and id(value) not in self._uncopyable
        }
        for key, (namespace, name) in suspects.items():
            try:
                _OneGlobal({*suspects, *self._uncopyable} - {key}).dump(namespace.entries[name])
            except Exception as error:
                return key, _Variable(namespace, name, str(error))
        return None


@dataclass(eq=False)
class _Assignment:
    namespace: _Namespace
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return setattr, (self.namespace, self.name, self.namespace.entries[self.name])


class _Refused(pickle.PicklingError):
    """A value is needed that can neither be copied nor imported."""


class _Loader(pickle.Unpickler):
    def persistent_load(self, variable: tuple[str, str]) -> Any:
        module, name = variable
        return getattr(import_module(module), name)


def dumps(value: Any, label: str) -> bytes:
    uncopyable: dict[int, _Variable] = {}
    with _own_modules_by_value():
        while True:
            file = io.BytesIO()
            copier = _Copier(file, uncopyable, label)
            try:
                copier.write(value)
                return file.getvalue()
            except _Refused:
                raise
            except Exception:
                if not (found := copier.culprit()):
                    raise
                uncopyable[found[0]] = found[1]


def loads(data: bytes) -> tuple[Any, dict[str, ModuleType]]:
    """The value, and the modules that its code expects to find in `sys.modules`."""
    loader = _Loader(io.BytesIO(data))
    value = loader.load()
    while not isinstance(last := loader.load(), dict):
        pass
    return value, last


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for module in local_modules().values()
        if module.__name__ in sys.modules and module.__name__ not in registered
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            if module.__name__ in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.unregister_pickle_by_value(module)


def _is_compiled_part(module: str) -> bool:
    package = module.partition(".")[0]
    return package in sys.modules and is_local(package) and not is_local(module)


def _empty_module(name: str, identity: dict[str, Any]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(identity)
    if file := identity.get("__file__"):
        folders = identity.get("__path__")
        module.__spec__ = spec_from_file_location(name, file, submodule_search_locations=folders)
    return module


def _same(module: ModuleType) -> ModuleType:
    return module


def _fill(module: ModuleType, entries: dict[str, Any]) -> None:
    vars(module).update(entries)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _new_lock(kind: str) -> Any:
    return getattr(threading, kind)()
