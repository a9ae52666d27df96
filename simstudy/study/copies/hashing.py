"""The hash of a value: that of its pickle, in a form that is the same in every process.

So a key covers exactly what the copy that runs is made of. Installed libraries count by their
versions, simstudy's built-ins by their code, and the rest of simstudy not at all.
"""

import re
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from msgspec import Meta

from simstudy.core.batched import is_built_in
from simstudy.core.own_code import code_hash, is_installed, is_local, mentions
from simstudy.store.files import digest
from simstudy.study.copies.pickler import ATOMS, Copier, Holder, Namespace, Stranded, written
from simstudy.study.copies.reducers import CACHED, attributes, is_compiled, is_importable
from simstudy.study.copies.texts import foreign_files

_LIBRARY = ("contamination", "estimators", "losses", "models", "numerics", "papers")
_COMPILER = "simstudy.numerics.compile"  # which is no part of what a kernel computes
# What says where a class or function was written or what it is for, or is filled in by using it.
_WITHOUT_EFFECT = {
    *("__doc__", "__module__", "__qualname__", "__firstlineno__", "__static_attributes__"),
    *("__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__"),
    *("__dict__", "__weakref__", "__slotnames__", "__signature__", "_abc_impl"),
}


class _Sink:
    def __init__(self) -> None:
        self.sum = sha256()
        self.write = self.sum.update


class Hasher(Copier):
    """`home` is a package whose code counts even if it is installed.

    Attributes:
        packages: The installed ones that were met.
        parts: A hash of each of the user's functions and plain constants, by name, to tell what
            has changed. Other globals, in which a file's content may stay, have an empty one.
        arrays: The user's globals that are arrays or tables.
    """

    def __init__(
        self, stranded: dict[int, Stranded], texts: Iterable[str] = (), home: str = ""
    ) -> None:
        self._sink: Any = _Sink()
        super().__init__(self._sink, stranded, texts)
        self._home = home.partition(".")[0]
        self.packages, self.parts = set[str](), dict[str, str]()
        self.arrays: list[Any] = []
        self._files: set[str] = set()

    @property
    def hash(self) -> str:
        return self._sink.sum.hexdigest()[:20]

    @property
    def names(self) -> set[str]:
        """The globals and attributes that the user's code names."""
        own = (each for each in self.namespaces.values() if not _is_simstudy(each.name))
        return set[str]().union(*(each.names for each in own))

    @property
    def files(self) -> set[str]:
        """Paths that were met, of files whose reading could go unnoticed."""
        return self._files.union(*(foreign_files(text) for text in self.texts if "." in text))

    def is_own(self, module: str) -> bool:
        package, _, inner = module.partition(".")
        if package == "simstudy":
            return inner.partition(".")[0] in _LIBRARY and module != _COMPILER
        return is_local(module) or (
            package == self._home and package not in sys.stdlib_module_names
        )

    def persistent_id(self, value: Any) -> Any:
        found = super().persistent_id(value)
        if id(value) in self.left:
            return type(value).__name__
        if type(value) is str:  # which pickle would write in another way if it had met the object
            return value.encode(errors="backslashreplace") + b"s"
        if type(value) in (set, frozenset):
            return [type(value).__name__, *sorted(value, key=_sort_key)]
        if type(value) is dict and "__wrapped__" in value:
            return [item for item in value.items() if item[0] not in _WITHOUT_EFFECT]
        return found

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if is_built_in(value):
            return str, (value.function,)
        if str(kind.__module__) == _COMPILER or (kind is CACHED and _is_simstudy(value.__module__)):
            return str, (value.__wrapped__,)
        if is_compiled(value):  # whose signatures grow as it is called, unless they were declared
            states = value._reduce_states()  # noqa: SLF001
            is_open = states.get("is_dynamic") or states.get("frozen") is False
            ignored = ("uuid", "siglist", "typesigs") if is_open else ("uuid",)
            kept = ("py_func", "pyfunc", "dispatcher", "targetoptions")
            return str, (
                {k: v if k in kept else repr(v) for k, v in states.items() if k not in ignored},
            )
        if kind is CodeType:
            super().reducer_override(value)
            return str, (code_hash(value),)
        if kind is property:
            return str, (value.fget, value.fset, value.fdel)
        if kind.__name__ == "TypeVar" or kind is Meta:  # the latter annotates built-ins' options
            return str, (repr(value),)
        if isinstance(value, Path):
            self.texts.add(str(value))
        if not isinstance(value, type | FunctionType):
            self._uses_package(value.__name__ if kind is ModuleType else str(kind.__module__))
        return super().reducer_override(value)

    def _by_name(self, value: Any) -> Any:
        """What a library defines. Within simstudy it may move to another file."""
        self._uses_package(module := str(value.__module__))
        return (str, (value.__qualname__,)) if _is_simstudy(module) else NotImplemented

    def _function(self, function: FunctionType) -> Any:
        if not self.is_own(str(function.__module__)) and is_importable(function):
            return self._by_name(function)
        reduced = super()._function(function)
        return str, reduced[1], reduced[2]

    def _details(self, function: FunctionType) -> dict[str, Any]:
        details = super()._details(function)
        details["attributes"] = attributes(function)
        return {name: value for name, value in details.items() if name not in _WITHOUT_EFFECT}

    def _class(self, kind: type) -> Any:
        if not self.is_own(str(kind.__module__)) and is_importable(kind):
            return self._by_name(kind)
        if kind.__module__ == "builtins" and len(reduced := super()._class(kind)) == 2:
            return str, (repr(reduced[1]),)
        members = {name: own for name, own in vars(kind).items() if name not in _WITHOUT_EFFECT}
        return str, (kind.__name__, type(kind), kind.__bases__), members

    def _code(self, code: CodeType) -> str:
        return code_hash(code)

    def _empty_module(self, namespace: Namespace) -> tuple[Any, ...]:
        return str, ()

    def _holder(self, holder: Holder) -> tuple[Any, ...]:
        value, namespace = holder.value, holder.namespace
        if namespace and not namespace.name.startswith(("simstudy.", "namedtuple_")):
            name = f"{namespace.name}.{holder.name}"
            if type(value) in ATOMS:
                self.parts[name] = digest(repr(value))
            elif not isinstance(value, FunctionType | ModuleType | tuple):
                self.parts.setdefault(name, "")
            if hasattr(value, "shape") and not isinstance(value, type | ModuleType):
                self.arrays.append(value)
        return str, super()._holder(holder)[1]

    def _met(self, function: FunctionType, namespace: Namespace) -> None:
        code = function.__code__
        name = f"{namespace.name}.{code.co_qualname}"
        if name.startswith("namedtuple_"):
            return
        self.parts[name] = digest(self.parts.get(name, ""), code_hash(code))
        if not _is_simstudy(name):
            named = (file for text in mentions(code).texts for file in foreign_files(text))
            self._files |= {str(Path(code.co_filename).parent / file) for file in named}
            self._uses_package(namespace.name)

    def _patches(self, library: ModuleType, reach: set[str]) -> Iterator[Holder]:
        if library.__name__ == "simstudy":  # which imports its parts only when they are asked for
            for name in sorted(reach.intersection(_LIBRARY)):
                yield from self._attributes(import_module(f"simstudy.{name}"), reach)
        else:
            yield from super()._patches(library, reach)

    def _uses_package(self, module: str) -> None:
        package = module.partition(".")[0]
        if package in ("simstudy", "cloudpickle", *sys.stdlib_module_names):
            return
        if package not in sys.modules or not is_local(module):
            self.packages.add(package)
            file = vars(sys.modules.get(module, sys)).get("__file__")
            if isinstance(file, str) and not is_installed(file):  # compiled by the user
                self._files.add(file)


class _DataHasher(Hasher):
    """Without code and globals, which an edit changes, but with what a factory was given."""

    def _function(self, function: FunctionType) -> Any:
        if not is_local(function.__globals__.get("__name__")):
            return str, (function.__name__,), function.__closure__ or None
        is_made = "<" in function.__code__.co_qualname
        defaults = (function.__defaults__, function.__kwdefaults__) if is_made else ()
        return str, (function.__name__,), (function.__closure__, defaults)

    def _class(self, kind: type) -> Any:
        return NotImplemented if kind is str else (str, (kind.__name__,))

    def _module(self, module: ModuleType) -> tuple[Any, ...]:
        return str, (module.__name__,)

    def reducer_override(self, value: Any) -> Any:
        return (
            (str, (value.__wrapped__,))
            if type(value) is CACHED
            else super().reducer_override(value)
        )


def hashed(
    value: Any, stranded: dict[int, Stranded], texts: Iterable[str] = (), home: str = ""
) -> Hasher:
    return written(partial(Hasher, stranded, texts, home), value, stranded)


def data_hash(value: Any, stranded: dict[int, Stranded]) -> str:
    """What tells one study from another that is written the same."""
    return written(partial(_DataHasher, stranded), value, stranded).hash


def _is_simstudy(name: str) -> bool:
    return name.partition(".")[0] == "simstudy"


def _sort_key(value: object) -> str:
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))
