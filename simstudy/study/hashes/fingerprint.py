"""A hash of what a function computes: its code and, in turn, everything that the code names.

Installed libraries count by their versions, and simstudy's framework not at all. No such hash can
see everything, so the engine also checks stored fits before it reuses them.
"""

import enum
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, cached_property, partial
from hashlib import sha256
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from simstudy.core.batched import Batched
from simstudy.core.modules import is_installed, is_local
from simstudy.study.hashes.code import Import, Reading, digest, foreign_files, formula_names, read
from simstudy.study.hashes.packages import installed_version

ATOMS = (type(None), bool, int, float, complex, str, bytes)
_LIBRARY = ("contamination", "estimators", "losses", "models", "numerics", "papers")
# Code that names one of these can reach things that it does not name.
_BY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter", "methodcaller"}
_BY_GLOBAL = {"globals", "eval", "exec", "modules"}
# Compiling is no part of what a kernel computes.
_COMPILER = "simstudy.numerics.compile"
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_GLOBAL_DRAWS = (np.random.random, random.random)
# Whatever lies deeper is put off until the walk is back at the top, within Python's stack.
_DEEPEST = 60


@dataclass(frozen=True)
class Variable:
    """A global, default or closure that a function reads, and its hash when it was read."""

    holder: Any
    name: str
    fetch: Callable[[], Any]
    hash: str


# For variables that fitting itself has changed: as each was before, and its hash since.
_changed_by_fitting: dict[tuple[int, str], tuple[Variable, str]] = {}


def _current_hash(variable: Variable) -> str:
    try:
        return Fingerprint([variable.fetch()], version=str).hash
    except (KeyError, ValueError):  # deleted since
        return ""


@contextmanager
def discounting_changes(variables: Iterable[Variable]) -> Iterator[None]:
    """Fitting may fill a cache or count its calls. Later, that is not taken for an edit."""
    before = {(id(v.holder), v.name): (v, _current_hash(v)) for v in variables}
    try:
        yield
    finally:
        for place, (variable, earlier) in before.items():
            if (now := _current_hash(variable)) != earlier:
                _changed_by_fitting[place] = variable, now


class Fingerprint:
    """The hash of one value. The package of the module `home` is read even if it is installed.

    Attributes:
        ingredients: A hash or version of each named thing that was met, to tell what has changed.
        variables: The user's variables that were met.
        has_own_code: Whether any code was met that is not simstudy's.
        unread: The ids of the objects whose contents are not in the hash.
        files: Paths that were met, of files whose reading could go unnoticed.
    """

    def __init__(
        self,
        value: Any,
        *,
        home: str = "",
        in_formulas: Iterable[str] = (),
        version: Callable[[str], str] | None = None,
    ) -> None:
        self._version = version or cache(installed_version)
        self._home = home.partition(".")[0]
        self.in_formulas = set(in_formulas)
        self._memos: set[int] = set()
        self.hash = self._walk(value)
        if self._memos:  # one may have been met before the code that fills it
            self.hash = self._walk(value)

    def _walk(self, value: Any) -> str:
        self.ingredients: dict[str, str] = {}
        self.variables: list[Variable] = []
        self.has_own_code = False
        self.unread: list[int] = []
        self.files: set[str] = set()
        self._seen: dict[Any, tuple[Any, str]] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._depth, self._put_off = 0, deque[Any]()
        parts = [self._variable(value, "", lambda: value, "")]
        for namespace in list(self._namespaces.values()):
            for name in sorted(self.in_formulas & namespace.keys()):
                # Data of the same name is likelier to be a column than this variable.
                if callable(namespace[name]) or isinstance(namespace[name], ModuleType):
                    parts += self._global(namespace, name, self.in_formulas)
        while self._put_off:
            parts.append(self._of(self._put_off.popleft()))
        return digest(*parts) if len(parts) > 1 else parts[0]

    def _is_followed(self, module: str) -> bool:
        package, _, inner = module.partition(".")
        if package == "simstudy":
            return inner.partition(".")[0] in _LIBRARY and module != _COMPILER
        if is_local(module):
            return True
        if package == self._home and package not in sys.stdlib_module_names:
            self._package(package)
            return True
        return False

    def _of(self, value: Any) -> str:
        if type(value) in ATOMS:
            self.in_formulas |= formula_names(value)
            self.files |= foreign_files(value)
            return digest(repr(value))
        if isinstance(value, Path):
            self.files |= foreign_files(str(value))
        if id(value) in self._memos:
            self.unread.append(id(value))
            return "memo"
        if id(value) not in self._seen:
            if self._depth == _DEEPEST:
                self._put_off.append(value)
                return "later"
            self._depth += 1
            self._seen[id(value)] = value, "cycle"
            self._seen[id(value)] = value, digest(*self._parts(value))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[str]:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *map(self._of, value)]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._of, value))]
        if kind in (dict, MappingProxyType):
            return ["mapping", *(self._of(key) + self._of(item) for key, item in value.items())]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), str(value.shape), sha256(value.tobytes()).hexdigest()]
        if isinstance(value, ModuleType):
            return self._module(value, None)
        if isinstance(value, FunctionType | type):
            module = str(value.__module__)
            if isinstance(value, FunctionType):  # `wraps` gives a wrapper another's module
                module = str(value.__globals__.get("__name__", module))
            if not self._is_followed(module):
                # A library's decorator may hold the user's function in a closure.
                held = [self._of(item) for _, item in _closure(value)]
                return [value.__qualname__, self._library(module), *held]
            return self._class(value) if isinstance(value, type) else self._function(value, module)
        return self._object(value)

    def _library(self, module: str) -> str:
        package = module.partition(".")[0]
        if package == "simstudy" or package in sys.stdlib_module_names:
            return ""  # where things live within them changes between versions
        return self._package(package)

    def _package(self, package: str) -> str:
        version = self._version(package) or _own_version(package)
        self.ingredients[f"package {package}"] = version
        return f"{package} {version}"

    def _module(self, module: ModuleType, names: set[str] | None) -> list[str]:
        """Only the attributes that the code can name, if known: other edits do not count."""
        title, namespace = module.__name__, vars(module)
        if title == "simstudy":
            named = [import_module(f"simstudy.{n}") for n in _LIBRARY if n in (names or ())]
            return [part for inner in named for part in self._module(inner, names)]
        if not self._is_followed(title):
            return [title, self._library(title)]
        visit = id(module), names and frozenset(names)
        if visit in self._seen:
            return []
        self._seen[visit] = module, ""
        if names is None:  # but for submodules, which are there only once something imports them
            names = {n for n, v in namespace.items() if not isinstance(v, ModuleType)}
        public = [n for n in sorted(names) if not n.startswith("__") and hasattr(module, n)]
        return [part for name in public for part in self._global(vars(module), name, names)]

    def _global(self, namespace: dict[str, Any], name: str, names: set[str] | None) -> list[str]:
        if isinstance(namespace.get(name), ModuleType):
            return self._module(namespace[name], names)
        if isinstance(namespace.get(name), _GENERATORS):  # whose state may be new in every process
            return ["generator"]
        module = str(namespace.get("__name__"))
        return [self._variable(namespace, name, partial(namespace.get, name), module)]

    def _variable(self, holder: Any, name: str, fetch: Callable[[], Any], owner: str) -> str:
        value = fetch()
        if owner.partition(".")[0] == "simstudy" or isinstance(value, FunctionType | type):
            return self._of(value)
        found = self._of(value)
        variable = Variable(holder, name, fetch, found)
        if known := _changed_by_fitting.get((id(holder), name)):
            original, since = known
            if since == _current_hash(variable):
                variable = original
        self.variables.append(variable)
        if name and not hasattr(value, "__wrapped__"):  # which is named as a function
            self.ingredients[f"{owner}.{name}"] = variable.hash
        return variable.hash

    def _function(self, function: FunctionType, module: str) -> list[str]:
        reading, namespace = read(function.__code__), function.__globals__
        title = f"{module}.{function.__code__.co_qualname}"
        self.ingredients[title] = digest(self.ingredients.get(title, ""), reading.hash)
        self.in_formulas |= reading.in_formulas
        if not module.startswith("simstudy."):
            self.has_own_code = True
            self._namespaces[id(namespace)] = namespace
            beside = Path(function.__code__.co_filename).parent
            self.files |= reading.files | {str(beside / name) for name in reading.files}
        own = dict(_defaults(function)) | dict(_closure(function))
        for name in reading.memos:
            if isinstance(memo := own.get(name, namespace.get(name)), dict):
                self._memos.add(id(memo))
        parts = [reading.hash]
        for name in own:
            parts.append(self._variable(function, name, partial(_held, function, name), title))
        reachable = None if reading.names & _BY_ATTRIBUTE else reading.names
        for name in sorted(_globals_read(reading, namespace)):
            names = None if name in reading.passed_on else reachable
            parts += self._global(namespace, name, names)
        for statement in reading.imports:
            parts += self._late_import(statement, namespace.get("__package__"), reachable)
        return parts

    def _late_import(
        self, statement: Import, package: str | None, names: set[str] | None
    ) -> list[str]:
        try:
            name = resolve_name("." * statement.level + statement.module, package)
            top = name.partition(".")[0]
            if top in sys.stdlib_module_names:
                return []
            spec = find_spec(top)
            foreign = top not in ("simstudy", self._home)
            if foreign and spec and spec.origin and is_installed(spec.origin):
                # By its distribution alone, as it may not have been imported yet.
                self.ingredients[f"package {top}"] = self._version(top)
                return [top, self._version(top)]
            module = import_module(name)
        except Exception:  # the function will meet the same error, and report it
            return ["unimportable"]
        parts = self._module(module, names)
        for inner in statement.names:
            if not hasattr(module, inner):
                with suppress(Exception):
                    import_module(f"{name}.{inner}")
            parts += self._global(vars(module), inner, names)
        return parts

    def _class(self, kind: type) -> list[str]:
        if issubclass(kind, enum.Enum):
            members = {name: member.value for name, member in kind.__members__.items()}
            members |= {n: m for n, m in vars(kind).items() if _is_written_method(kind, m)}
        else:
            members = {
                name: member
                for name, member in vars(kind).items()
                if _is_written_method(kind, member) or not name.startswith(("__", "_abc_"))
            }
        if is_dataclass(kind):
            members |= {f"{f.name}=": (f.default, f.default_factory) for f in fields(kind)}
        title, parts = f"{kind.__module__}.{kind.__qualname__}", [self._of(kind.__bases__)]
        for name, member in members.items():
            fetch = partial(_member, kind, name, member)
            parts += [name, self._variable(kind, name, fetch, title)]
        return [kind.__name__, *parts]

    def _object(self, value: Any) -> list[str]:
        if isinstance(value, property):
            return [self._of(value.fget)]
        if isinstance(value, cached_property):
            return [self._of(value.func)]
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            return [self._of(value.py_func)]
        if isinstance(value, Batched):
            return ["batched", self._of(value.function)]
        if callable(wrapped := getattr(value, "__wrapped__", None)):  # a cache, say
            own_wrapper = is_local(type(value).__module__)
            return [self._of(wrapped), self._of(type(value)) if own_wrapper else ""]
        if any(value is getattr(draw, "__self__", None) for draw in _GLOBAL_DRAWS):
            return ["global generator"]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # a lock, a connection, or a function in a C library
            self.unread.append(id(value))
            return [self._of(type(value))]
        if isinstance(reduced, str):
            return [reduced, self._library(getattr(value, "__module__", None) or "builtins")]
        items = [list(iterator or ()) for iterator in reduced[3:5]]
        return [self._of(type(value)), self._of(reduced[:3]), self._of(items)]


def _own_version(package: str) -> str:
    return str(getattr(sys.modules.get(package), "__version__", ""))


def _globals_read(reading: Reading, namespace: dict[str, Any]) -> set[str]:
    names = reading.globals & namespace.keys()
    if reading.names & _BY_GLOBAL:
        names |= {
            name
            for name, value in namespace.items()
            if isinstance(value, FunctionType) and value.__globals__ is namespace
        }
    return names


def _defaults(function: FunctionType) -> Iterator[tuple[str, Any]]:
    code, values = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]
    yield from zip(names, values, strict=False)
    yield from (function.__kwdefaults__ or {}).items()


def _closure(function: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(function, FunctionType):
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            with suppress(ValueError):  # not assigned yet
                yield name, cell.cell_contents


def _held(function: FunctionType, name: str) -> Any:
    return (dict(_defaults(function)) | dict(_closure(function)))[name]


def _member(kind: type, name: str, otherwise: Any) -> Any:
    return otherwise if issubclass(kind, enum.Enum) else vars(kind).get(name, otherwise)


def _is_written_method(kind: type, member: Any) -> bool:
    """Those that a dataclass or the like generates differ between versions of Python."""
    if not isinstance(member, FunctionType) or member.__name__ == "__annotate__":
        return isinstance(member, Batched)
    code = getattr(getattr(member, "__wrapped__", member), "__code__", member.__code__)
    return code.co_qualname.startswith(kind.__qualname__)
