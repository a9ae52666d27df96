"""A hash of all that a callable holds: its code and, in turn, everything that the code names.

Installed libraries count by their versions, and simstudy's framework not at all. No such hash can
see everything, so the engine also checks stored fits before it reuses them.
"""

import ctypes
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ContextDecorator, suppress
from functools import _lru_cache_wrapper, cache, cached_property
from hashlib import sha256
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.batched import Batched, is_built_in
from simstudy.core.user_code.mentions import Import, Mentions, mentions
from simstudy.core.user_code.modules import is_installed, is_local, local_modules
from simstudy.study.hashes import holdings
from simstudy.study.hashes.code import digest, read
from simstudy.study.hashes.holdings import attribute, is_importable
from simstudy.study.hashes.packages import installed_version
from simstudy.study.hashes.texts import foreign_files, formula_names

ATOMS = (type(None), bool, int, float, complex, str, bytes)
_LIBRARY = ("contamination", "estimators", "losses", "models", "numerics", "papers")
# Code that names one of these can reach things that it does not name.
_BY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter", "methodcaller"}
_BY_GLOBAL = {"globals", "eval", "exec", "modules"}
_BY_IMPORT = {"import_module", "__import__", "modules"}
# Compiling is no part of what a kernel computes.
_COMPILER = "simstudy.numerics.compile"
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_GLOBAL_DRAWS = (np.random.random, random.random)
_LARGEST_TYPED_SEED = 2**64  # numpy seeds itself with 128 random bits
# Whatever lies deeper is put off until the walk is back at the top, within Python's stack.
_DEEPEST = 60
_MOST_TEXTS = 1000


class Hash(NamedTuple):
    """`outline` leaves out the details that release 0.2 did not see, so that its fits can be found.

    Those are where in a library a function lives, and what is inside an object that cannot be
    pickled. A part that is nothing but such a detail has no outline.
    """

    whole: str
    outline: str | None = None


_Part = str | Hash


def _combined(parts: Sequence[_Part]) -> Hash:
    wholes = [part if isinstance(part, str) else part.whole for part in parts]
    every = (part if isinstance(part, str) else part.outline for part in parts)
    outlines = [outline for outline in every if outline is not None]
    whole = digest(*wholes)
    return Hash(whole, whole if outlines == wholes else digest(*outlines))


class Fingerprint:
    """The hash of one value.

    Args:
        value: A function, or any other object.
        home: A module whose package is read even if it is installed.
        texts: Strings that the value will be given, which may be formulas that name its helpers.
        version: Gives an installed package's version by its name.

    Attributes:
        hash, outline: See `Hash`.
        ingredients: A hash or version of each named thing that was met, to tell what has changed.
        is_itemised: Whether any edit to the value would show in its ingredients.
        has_own_code: Whether any code was met that is not simstudy's.
        unpicklable: The objects that had to be read by other means than pickle's.
        unread: Those of them whose contents could not be seen, and so are not in the hash.
        holders: The names of the user's functions and objects, in which a file's content may stay.
        caches: The user's functions under `functools.cache`.
        names, texts: The globals and attributes that the user's code names, and the strings met.
        files: Paths that were met, of files whose reading could go unnoticed.
    """

    def __init__(
        self,
        value: object,
        *,
        home: str = "",
        texts: Iterable[str] = (),
        version: Callable[[str], str] | None = None,
    ) -> None:
        self._version = version or cache(installed_version)
        self._home = home.partition(".")[0]
        self.ingredients: dict[str, str] = {}
        self.is_itemised, self.has_own_code = True, False
        self.unpicklable: list[object] = []
        self.unread: list[object] = []
        self.holders: set[str] = set()
        self.caches: list[_lru_cache_wrapper[Any]] = []
        self.names, self.texts = set[str](), set(texts)
        self.files: set[str] = set()
        self._seen: dict[object, tuple[object, Hash]] = {}
        # The globals of the user's functions, each with all the names in those functions.
        self._namespaces: dict[int, tuple[dict[str, Any], set[str]]] = {}
        self._renamed: list[str] = []
        self._depth, self._put_off = 0, deque[object]()
        found = self._walk(value)
        self.hash, self.outline = found.whole, found.outline or ""
        self._seen.clear()

    def _walk(self, value: object) -> Hash:
        parts: list[_Part] = [first := self._of(value)]
        looked_up: set[tuple[int, str]] = set()
        # What a text names may hold further texts.
        while True:
            while self._put_off:
                parts.append(self._of(self._put_off.popleft()))
            named = [(ns, n) for ns, n in self._named_by_texts() if (id(ns), n) not in looked_up]
            if not named:
                break
            words = self._in_formulas()
            for namespace, name in named:
                looked_up.add((id(namespace), name))
                parts += self._global(namespace, name, words if name in words else None)
        if "__name__" in self.names:
            parts += self._renamed
        self.files.update(*map(foreign_files, self.texts))
        return _combined(parts) if len(parts) > 1 else first

    def _in_formulas(self) -> set[str]:
        return set().union(*map(formula_names, self.texts))

    def _named_by_texts(self) -> list[tuple[dict[str, Any], str]]:
        """The globals that a formula names, and what a lookup by a string may find."""
        named: list[tuple[dict[str, Any], str]] = []
        in_formulas = self._in_formulas() if self._namespaces else set()
        for namespace, names in self._namespaces.values():
            words = in_formulas | self.texts if names & _BY_GLOBAL else in_formulas
            own = sorted(words & namespace.keys())
            named += [(namespace, name) for name in own if not name.startswith("__")]
            if names & _BY_IMPORT:
                modules = sorted(self.texts & local_modules().keys())
                named += [(sys.modules, name) for name in modules]
        return named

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

    def _of(self, value: Any) -> Hash:
        if type(value) in ATOMS:
            if type(value) is str:
                self.texts.add(value)
            return Hash(found := digest(repr(value)), found)
        if id(value) not in self._seen:
            if self._depth == _DEEPEST:
                self._put_off.append(value)
                return Hash("later", "later")
            self._depth += 1
            self._seen[id(value)] = value, Hash("cycle", "cycle")  # held, so its id stays its own
            self._seen[id(value)] = value, _combined(self._parts(value))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _detail(self, value: object) -> Hash:
        return Hash(self._of(value).whole)

    def _parts(self, value: Any) -> list[_Part]:
        kind = type(value)
        if kind in (list, tuple) and len(value) > _MOST_TEXTS and set(map(type, value)) == {str}:
            return [kind.__name__, *self._column(value)]
        if kind in (list, tuple):
            return [kind.__name__, *map(self._of, value)]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._of, value), key=lambda each: each[::-1])]
        if kind in (dict, MappingProxyType):
            return self._mapping(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), str(value.shape), sha256(value.tobytes()).hexdigest()]
        if isinstance(value, ModuleType):
            return self._module(value, None)
        if isinstance(value, FunctionType):
            # Not `__module__`, which `wraps` takes from another function.
            module = str(value.__globals__.get("__name__", value.__module__))
            if self._is_followed(module):
                return self._function(value, module)
            return self._library_function(value, module)
        if isinstance(value, type):
            if self._is_followed(module := str(value.__module__)) or _is_made_for_the_user(value):
                return self._class(value)
            return [value.__qualname__, *self._library(module)]
        return self._object(value)

    def _column(self, texts: Sequence[str]) -> Iterable[str]:
        """So many strings are data, and are not parsed for expressions that may name variables."""
        hashes = {text: digest(repr(text)) for text in set(texts)}
        self.texts.update(t for t in hashes if "~" in t or ("." in t and foreign_files(t)))
        return map(hashes.__getitem__, texts)

    def _mapping(self, mapping: dict[Any, Any]) -> list[_Part]:
        copied = ("__doc__", "__annotations__") if "__wrapped__" in mapping else ()
        parts: list[_Part] = ["mapping"]
        for name, entry in list(mapping.items()):
            if not (copied and name in copied):
                key, item = self._of(name), self._of(entry)
                parts.append(Hash(key.whole + item.whole, f"{key.outline}{item.outline}"))
        return parts

    def _library(self, module: str) -> list[_Part]:
        """Its version, and which of its modules: `numpy.polynomial` has another `polyfit`."""
        package = module.partition(".")[0]
        if package in ("simstudy", "builtins"):
            return [""]
        if package in sys.stdlib_module_names:  # whose inner modules change between versions
            return ["", Hash(package.lstrip("_"))]
        file = attribute(sys.modules.get(module), "__file__")
        if isinstance(file, str) and not is_installed(file):  # compiled by the user
            self.files.add(file)
        return [self._package(package), Hash(module)]

    def _package(self, package: str) -> str:
        version = self._version(package) or _own_version(package)
        self.ingredients[f"package {package}"] = version
        return f"{package} {version}"

    def _library_function(self, function: FunctionType, module: str) -> list[_Part]:
        """One that a decorator or a factory has made may hold the user's code and settings."""
        unread = len(self.unread)
        held = list(map(self._of, holdings.closure(function).values()))
        parts = [function.__qualname__, *self._library(module), *held]
        title = str(function.__module__)
        if is_importable(function, title) and not self._is_followed(title):
            del self.unread[unread:]  # the library's version stands for them
            return [*parts, *self._library(title)[1:]]
        rest = holdings.defaults(function) | holdings.attributes(function)
        return [*parts, self._detail([function.__code__.co_qualname, rest])]

    def _module(self, module: ModuleType, names: set[str] | None) -> list[_Part]:
        """Only the attributes that the code can name, if known: other edits do not count."""
        title, namespace = module.__name__, vars(module)
        if title == "simstudy":
            named = [import_module(f"simstudy.{n}") for n in _LIBRARY if n in (names or ())]
            return [part for inner in named for part in self._module(inner, names)]
        if not self._is_followed(title):
            return [title, self._library(title)[0], *self._patches(module, names or set())]
        visit = id(module), names and frozenset(names)
        if visit in self._seen:
            return []
        self._seen[visit] = module, Hash("")
        if names is None:  # but for submodules, which are there only once something imports them
            names = {n for n, v in namespace.items() if not isinstance(v, ModuleType)}
        public = [n for n in sorted(names) if not n.startswith("__") and hasattr(module, n)]
        if "__getattr__" in namespace and is_local(title):
            public.append("__getattr__")
        return [part for name in public for part in self._global(namespace, name, names)]

    def _patches(self, library: ModuleType, names: set[str]) -> list[_Part]:
        """The user's functions that have been put in place of a library's."""
        parts: list[_Part] = []
        for name in sorted(names & vars(library).keys()):
            value = vars(library)[name]
            if type(value) is ModuleType and value.__name__ == f"{library.__name__}.{name}":
                parts += self._patches(value, names)
            elif type(value) is FunctionType and _is_in_users_file(value):
                parts += [name, self._of(value)]
        return parts

    def _global(self, namespace: dict[str, Any], name: str, names: set[str] | None) -> list[_Part]:
        value, owner = namespace.get(name), str(namespace.get("__name__"))
        if isinstance(value, ModuleType):
            return self._module(value, names)
        if isinstance(value, _GENERATORS):
            # By its seed alone. Its state may be new in every process, and fits that draw from it
            # are reported as not reproducible.
            seed = _typed_seed(value)
            return ["generator", *([] if seed is None else [self._variable(owner, name, seed)])]
        return [self._variable(owner, name, value)]

    def _variable(self, owner: str, name: str, value: object) -> Hash:
        """A global, default, closure or attribute."""
        unpicklable = len(self.unpicklable)
        found = self._of(value)
        if owner.partition(".")[0] == "simstudy":
            return found
        is_code = isinstance(value, FunctionType | type) or attribute(value, "__wrapped__")
        if is_code or len(self.unpicklable) > unpicklable:
            self.is_itemised &= goes_by(value, name)
        if not is_code:  # which is an ingredient under its own name
            self.ingredients[f"{owner}.{name}"] = found.outline or ""
            if type(value) not in (*ATOMS, tuple, np.ufunc):
                self.holders.add(f"{owner}.{name}")
        return found

    def _function(self, function: FunctionType, module: str) -> list[_Part]:
        code, namespace = function.__code__, function.__globals__
        said, title = mentions(code), f"{module}.{code.co_qualname}"
        self.ingredients[title] = digest(self.ingredients.get(title, ""), read(code).hash)
        if not module.startswith("simstudy."):
            self._note_own(function, said, title)
        held = holdings.defaults(function) | holdings.closure(function)
        parts: list[_Part] = [read(code).hash]
        parts += [self._variable(title, name, value) for name, value in held.items()]
        for name, value in holdings.attributes(function).items():
            if not any(value is each for each in held.values() if name == "__wrapped__"):
                parts += [name, self._variable(title, name, value)]
        reachable = None if said.names & _BY_ATTRIBUTE else said.names
        for name in sorted(_globals_read(said, namespace)):
            parts += self._global(namespace, name, None if name in said.passed_on else reachable)
        for statement in said.imports:
            parts += self._late_import(statement, namespace.get("__package__"), reachable)
        return parts

    def _note_own(self, function: FunctionType, said: Mentions, title: str) -> None:
        code, namespace = function.__code__, function.__globals__
        self.has_own_code = True
        self.holders.add(title)
        self.names |= said.names
        self.texts |= said.texts
        self._namespaces.setdefault(id(namespace), (namespace, set()))[1].update(said.names)
        if function.__name__ != code.co_name:
            self._renamed.append(function.__name__)
        beside = Path(code.co_filename).parent
        self.files |= {str(beside / name) for text in said.texts for name in foreign_files(text)}

    def _late_import(
        self, statement: Import, package: str | None, names: set[str] | None
    ) -> list[_Part]:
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

    def _class(self, kind: type) -> list[_Part]:
        title = f"{kind.__module__}.{kind.__qualname__}"
        parts: list[_Part] = [kind.__name__, self._of(kind.__bases__)]
        for name, member in holdings.members(kind).items():
            parts += [name, self._variable(title, name, member)]
        if is_local(type(kind).__module__):
            parts.append(self._of(type(kind)))
        return parts

    def _object(self, value: Any) -> list[_Part]:
        if isinstance(value, Path):
            self.texts.add(str(value))
        if isinstance(value, property):
            return [self._of(each) for each in (value.fget, value.fset) if each]
        if isinstance(value, cached_property):
            return [self._of(value.func)]
        if isinstance(value, Batched):
            return ["batched", self._of(value.function), *self._attributes_beyond(value)]
        if isinstance(value, MethodType):
            return self._method(value)
        if isinstance(value, ContextDecorator) and {"gen", "func"} <= vars(value).keys():
            # Made by `contextmanager`. As a decorator it leaves its generator unused.
            return [self._of(vars(value)[name]) for name in ("func", "args", "kwds")]
        if any(value is attribute(draw, "__self__") for draw in _GLOBAL_DRAWS):
            return ["global generator"]
        if str(type(value).__module__).startswith("numba") and attribute(value, "__wrapped__"):
            return self._compiled(value)
        if self._only_forwards(value):
            return [self._of(value.__wrapped__), "", *self._attributes_beyond(value)]
        return self._state(value)

    def _method(self, method: MethodType) -> list[_Part]:
        """Pickle goes by its name, which may not lead back to it, as with `super().fit`."""
        again = attribute(method.__self__, str(attribute(method, "__name__")))
        if attribute(again, "__func__") is method.__func__:
            return self._state(method)
        return ["method", self._of(method.__self__), self._of(method.__func__)]

    def _compiled(self, value: Any) -> list[_Part]:
        """A function of numba's, whose own state changes as it compiles."""
        options = attribute(attribute(value, "_dispatcher") or value, "targetoptions") or {}
        declared = value.signatures if attribute(value, "_can_compile") is False else []
        how = Hash(repr([sorted(options.items()), declared]))
        return [self._of(value.__wrapped__), *([] if hasattr(value, "py_func") else [""]), how]

    def _only_forwards(self, value: object) -> bool:
        """Whether it is a wrapper that is known to add nothing to the function within."""
        if not callable(attribute(value, "__wrapped__")):
            return False
        module = str(attribute(value, "__module__"))
        is_the_librarys = not is_local(module) and is_importable(value, module)
        if isinstance(value, _lru_cache_wrapper):
            if not is_the_librarys:
                self.caches.append(value)
                self.holders.add(f"the cache of {module}.{attribute(value, '__qualname__')}")
            return True
        is_compiler = type(value).__module__ == _COMPILER
        return is_the_librarys or is_compiler or isinstance(value, staticmethod | classmethod)

    def _attributes_beyond(self, wrapper: Any) -> list[_Part]:
        """What the user has set on a wrapper, and not on the function within."""
        module = str(attribute(wrapper, "__module__"))
        if not is_local(module):
            return []
        inner = holdings.attributes(wrapper.__wrapped__)
        parts: list[_Part] = []
        for name, value in holdings.attributes(wrapper).items():
            if name not in ("__wrapped__", "function", "prepare") and inner.get(name) is not value:
                title = f"{module}.{attribute(wrapper, '__qualname__')}"
                parts += [name, self._variable(title, name, value)]
        return parts

    def _state(self, value: object) -> list[_Part]:
        kind = type(value)
        # A shared library would pickle its address in this process.
        reduced = None if isinstance(value, ctypes.CDLL) else holdings.pickled(value)
        if reduced is None:
            self.unpicklable.append(value)
            if (contents := holdings.contents(value)) is None:
                self.unread.append(value)
            return [self._of(kind), *([self._detail(contents)] if contents else [])]
        parts: list[_Part]
        if isinstance(reduced, str):
            parts = [reduced, *self._library(attribute(value, "__module__") or "builtins")]
        else:
            parts = [self._of(kind), *map(self._of, reduced)]
        is_left_out = isinstance(reduced, str) and attribute(value, "__wrapped__")
        if is_left_out or (is_local(kind.__module__) and holdings.hides_state(kind)):
            parts += [self._of(kind), self._of(holdings.state(value))]
        return parts


def goes_by(value: object, name: str) -> bool:
    """Whether a name is a function's or class's own, and so says which one is meant."""
    if is_built_in(value):
        return attribute(value, "__name__") == name
    if isinstance(value, Batched):
        value = value.function
    module = str(attribute(value, "__module__"))
    if isinstance(value, type | np.ufunc) or (
        not is_local(module) and is_importable(value, module)
    ):
        return attribute(value, "__name__") == name
    if isinstance(value, _lru_cache_wrapper | staticmethod | classmethod):
        value = value.__wrapped__
    value = attribute(value, "py_func") or value
    return isinstance(value, FunctionType) and value.__code__.co_name == name


def _is_made_for_the_user(kind: type) -> bool:
    """`type()` and `make_dataclass` may give a class the module of Python's that built it."""
    return kind.__module__ in ("abc", "types") and not is_importable(kind, kind.__module__)


def _is_in_users_file(function: FunctionType) -> bool:
    """A library may make functions with `exec`, in a namespace that has no name."""
    module = function.__globals__.get("__name__")
    return module in sys.modules and is_local(module)


def _typed_seed(generator: Any) -> int | None:
    seed = attribute(attribute(attribute(generator, "bit_generator"), "seed_seq"), "entropy")
    return int(seed) if isinstance(seed, int | np.integer) and seed < _LARGEST_TYPED_SEED else None


def _own_version(package: str) -> str:
    return str(getattr(sys.modules.get(package), "__version__", ""))


def _globals_read(said: Mentions, namespace: dict[str, Any]) -> set[str]:
    """A computed name, as in `globals()[f"K{n}"]`, may be any function's or number's.

    It may also be any other that begins with one of the code's strings.
    """
    names = said.globals & namespace.keys()
    if said.names & _BY_GLOBAL:
        numbers = (int, float) if said.globals & _BY_GLOBAL else ()
        starts = tuple(filter(str.isidentifier, said.texts)) if numbers else ()
        for name, value in namespace.items():
            is_helper = isinstance(value, FunctionType) and value.__globals__ is namespace
            may_be_meant = isinstance(value, numbers) or name.startswith(starts)
            if is_helper or (may_be_meant and not name.startswith("_")):
                names.add(name)
    return names
