"""Pickling the user's own code by value, with all that it can name as it runs.

cloudpickle gives a function the globals that its bytecode names. That misses a name in a formula,
`globals()[kind]` and an import inside the function. Here each of the user's namespaces arrives as
a module of its own, which holds the names that the copied code and texts mention.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec, resolve_name
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from simstudy.core.own_code import Import, Mentions, is_installed, is_local, mentions
from simstudy.core.steps import Step
from simstudy.study.copies import rebuilding
from simstudy.study.copies.reducers import Reducers, is_importable, overloads_of
from simstudy.study.copies.texts import formula_names

ATOMS = (type(None), bool, int, float, complex, str, bytes)
# Code that names one of these can reach things that it does not name.
_BY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter", "methodcaller"}
_BY_GLOBAL = {"globals", "eval", "exec", "modules"}
_BY_IMPORT = {"import_module", "__import__", "modules"}
_END = object()  # follows a value that may turn out to be stranded


@dataclass(eq=False)
class Namespace:
    """The globals of a module, a script or a notebook, and those of them that are copied."""

    entries: dict[str, Any]
    copied: dict[str, "Holder"] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)  # all that its copied code mentions

    @property
    def name(self) -> str:
        return str(self.entries.get("__name__"))

    @property
    def is_importable(self) -> bool:
        return self.name != "__main__" and "__file__" in self.entries


@dataclass(eq=False)
class Holder:
    """A global, if it has a namespace; or else a setting or a variable of a closure."""

    value: Any
    name: str
    namespace: Namespace | None = None


class Stranded(NamedTuple):
    """A value that cannot be pickled. A worker can have it only if it can import it."""

    holder: Holder
    reason: str


@dataclass(eq=False)
class _Globals:
    """Arrives as a module's dictionary, which its functions then share with it."""

    module: object

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class Copier(cloudpickle.Pickler):
    """Writes a value, and then rounds of the globals that the texts in it mention.

    Args:
        stranded: By id, the values to leave where they are.
        texts: Strings that the value will be given, which may be formulas that name its helpers.
        known: A number for each object, by id, that the reader has already.

    Attributes:
        texts: Those, and every string that was met.
        left: The stranded values that were met, by id.
        shared: The classes, functions and namespaces that were copied.
        patches: The user's functions that stand in a library's place, each with that place.
    """

    def __init__(
        self,
        file: Any,
        stranded: dict[int, Stranded],
        texts: Iterable[str] = (),
        known: dict[int, int] | None = None,
    ) -> None:
        super().__init__(file)
        self.texts, self.left = set(texts), dict[int, Stranded]()
        self.namespaces: dict[int, Namespace] = {}
        self.shared: list[Any] = []
        self.patches: dict[tuple[str, str], Any] = {}
        self._stranded, self._known = stranded, known or {}
        self._within: list[Holder] = []
        self._prose: set[int] = set()  # the ids of docstrings and names, which mention nothing
        self._reducers = Reducers(self._numba_id)

    def write(self, value: Any) -> None:
        self.dump(value)
        while mentioned := list(self._named_by_texts()):
            self.dump(mentioned)

    def culprit(self, error: Exception) -> Stranded | None:
        """After a failure: the nearest global if a worker can import it, or the nearest value."""
        nearest = next((each for each in reversed(self._within) if each.namespace), None)
        if nearest and nearest.namespace and nearest.namespace.is_importable:
            return Stranded(nearest, str(error))
        return Stranded(self._within[-1], str(error)) if self._within else None

    def is_own(self, module: str) -> bool:
        """Whether a module's code goes by value."""
        return is_local(module)

    def persistent_id(self, value: Any) -> Any:
        """Sees every object, even those that `reducer_override` does not."""
        if type(value) is str:
            if id(value) not in self._prose:
                self.texts.add(value)
        elif value is _END:
            self._within.pop()
            return ()
        elif id(value) in self._known:
            return self._known[id(value)]
        elif found := self._stranded.get(id(value)):
            self.left[id(value)] = found
            return (id(value),)
        return None

    def reducer_override(self, value: Any) -> Any:
        if type(value) is Holder:
            self._within.append(value)
            return self._holder(value)
        if type(value) is Namespace:
            self.shared.append(_Globals(value))
            return self._empty_module(value)
        if type(value) is Step:  # so that a setting can be stranded alone
            settings = {
                k: v if type(v) in ATOMS else Holder(v, k) for k, v in value.settings.items()
            }
            return Step, (Holder(value.function, value.name), settings, value.given, value.specs)
        if type(value) is CodeType:  # for `eval`, which looks its names up as a formula does
            self.texts.add(f"({' + '.join(value.co_names)} + 0)")
        if type(value) is CellType:
            with suppress(ValueError):  # not assigned yet
                state = [Holder(value.cell_contents, "in a closure")]
                return rebuilding.empty_cell, (), state, None, None, rebuilding.fill_cell
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._reducers(value) or self._class(value)
        if type(value) in (ModuleType, rebuilding.CopiedModule):
            return self._module(value)
        return self._reducers(value) or NotImplemented

    def _holder(self, holder: Holder) -> tuple[Any, ...]:
        value = holder.value
        if holder.namespace is None:
            return rebuilding.first, (value, _END)
        if self._is_own_module(value):  # of which `_mention` has chosen what to copy
            value = self._namespace(vars(value))
        return rebuilding.assign, (holder.namespace, holder.name.encode(), value, _END)

    def _empty_module(self, namespace: Namespace) -> tuple[Any, ...]:
        return rebuilding.empty_module, (rebuilding.identity_of(namespace.entries),)

    def _module(self, module: ModuleType) -> tuple[Any, ...]:
        if not self._is_own_module(module):
            return import_module, (module.__name__,)
        held = list(self._attributes(module, None))
        return (
            rebuilding.first,
            (self._namespace(vars(module)),),
            held,
            None,
            None,
            rebuilding.first,
        )

    def _class(self, kind: type) -> Any:
        if not self.is_own(str(kind.__module__)) and is_importable(kind):
            return NotImplemented
        self.shared.append(kind)
        self._prose.update([id(kind.__doc__), id(kind.__name__)])
        return rebuilding.class_by_value(kind)

    def _function(self, function: FunctionType) -> Any:
        if not self.is_own(str(function.__module__)) and is_importable(function):
            return NotImplemented
        entries, held = function.__globals__, list[Any]()
        module = sys.modules.get(entries.get("__name__", ""))
        if id(entries) in self._known:
            home: Any = entries
        elif module and vars(module) is entries and not self._is_own_module(module):
            home = _Globals(module)  # a library has made it, as a decorator does
        else:
            home = _Globals(namespace := self._namespace(entries))
            held += self._read_by(mentions(function.__code__), namespace)
            self._met(function, namespace)
        self.shared.append(function)
        if is_local(function.__module__):
            held += overloads_of(function)
        parts = self._code(function.__code__), home, function.__closure__
        state = held, self._details(function)
        return rebuilding.empty_function, parts, state, None, None, rebuilding.fill_function

    def _details(self, function: FunctionType) -> dict[str, Any]:
        names = ("__name__", "__qualname__", "__module__", "__doc__")
        details = {name: getattr(function, name) for name in names}
        self._prose.update(map(id, details.values()))
        with suppress(NameError):  # from Python 3.14, they may name what is never imported
            details["__annotations__"] = function.__annotations__
        held = ("__defaults__", "__kwdefaults__", "__dict__")
        return details | {name: getattr(function, name) for name in held}

    def _code(self, code: CodeType) -> Any:
        return rebuilding.Marshalled(code)

    def _met(self, function: FunctionType, namespace: Namespace) -> None:
        """Called for each function whose globals are copied."""

    def _numba_id(self, compiled: Any) -> str:
        """numba compiles once for each id, which must therefore differ wherever the code does."""
        raise NotImplementedError

    def _namespace(self, entries: dict[str, Any]) -> Namespace:
        return self.namespaces.setdefault(id(entries), Namespace(entries))

    def _is_own_module(self, value: object) -> bool:
        is_module = type(value) in (ModuleType, rebuilding.CopiedModule)
        return is_module and self.is_own(vars(value)["__name__"])

    def _read_by(self, said: Mentions, namespace: Namespace) -> Iterator[Holder]:
        """The globals that some code reads, and what it reads of the modules among them."""
        self.texts |= said.texts
        namespace.names |= said.names
        reach = None if said.names & _BY_ATTRIBUTE else said.names
        for name in sorted(_globals_read(said, namespace.entries)):
            yield from self._mention(namespace, name, None if name in said.passed_on else reach)
        for statement in said.imports:
            for module in self._imported(statement, namespace.entries.get("__package__")):
                yield Holder(self._namespace(vars(module)), "")
                yield from self._attributes(module, reach)

    def _mention(
        self, namespace: Namespace, name: str, reach: set[str] | None, seen: tuple[int, ...] = ()
    ) -> Iterator[Holder]:
        """A global and, if it is a module, those of its attributes that are within `reach`."""
        value = namespace.entries[name]
        if type(value) in (ModuleType, rebuilding.CopiedModule):
            yield from self._attributes(value, reach, seen)
        yield namespace.copied.setdefault(name, Holder(value, name, namespace))

    def _attributes(
        self, module: ModuleType, reach: set[str] | None, seen: tuple[int, ...] = ()
    ) -> Iterator[Holder]:
        """With no `reach`, all but other modules, and what could not be copied and is not named."""
        entries = vars(module)
        if id(module) in seen:
            return
        if not self._is_own_module(module):
            yield from self._patches(module, reach or set())
            return
        for name, value in sorted(entries.items()):
            if reach is None:
                is_inner = str(getattr(value, "__name__", "")).startswith(f"{module.__name__}.")
                is_wanted = is_inner if isinstance(value, ModuleType) else True
                is_wanted &= id(value) not in self._stranded or name in self.texts
            else:
                is_wanted = name in reach
            if name == "__getattr__" or (is_wanted and not name.startswith("__")):
                yield from self._mention(self._namespace(entries), name, reach, (*seen, id(module)))

    def _patches(self, library: ModuleType, reach: set[str]) -> Iterator[Holder]:
        for name in sorted(reach & vars(library).keys()):
            value = vars(library)[name]
            if type(value) is ModuleType and value.__name__ == f"{library.__name__}.{name}":
                yield from self._patches(value, reach)
            elif type(value) is FunctionType and _is_in_users_file(value):
                self.patches[library.__name__, name] = value
                yield Holder(value, name)

    def _imported(self, statement: Import, package: str | None) -> list[ModuleType]:
        """The user's modules that an import within a function loads. They are imported now."""
        with suppress(Exception):  # the function will meet the same error, and report it
            name = resolve_name("." * statement.level + statement.module, package)
            top = name.partition(".")[0]
            if top not in sys.modules and (spec := find_spec(top)):
                is_library = top in sys.stdlib_module_names or is_installed(spec.origin or ".")
            else:
                is_library = not (self.is_own(top) or self.is_own(name))
            if is_library:
                self._uses_package(top)
                return []
            __import__(name, fromlist=statement.names)
            return [sys.modules[top], sys.modules[name]]
        return []

    def _uses_package(self, module: str) -> None:
        """Called for a library that a function imports, which need not be loaded yet."""

    def _named_by_texts(self) -> Iterator[Holder]:
        """The globals that a formula names, and what a lookup by a string may find."""
        if not self.namespaces:
            return
        in_formulas = set[str]().union(*map(formula_names, filter(_may_be_code, self.texts)))
        has_formula = any("~" in text for text in self.texts)
        for namespace in list(self.namespaces.values()):
            entries = namespace.entries
            words = self.texts & entries.keys()
            if not namespace.names & _BY_GLOBAL:  # then a bare word is a piece of a formula at most
                words = {name for name in words if has_formula and callable(entries[name])}
            for name in sorted((words | (in_formulas & entries.keys())) if namespace.names else ()):
                if not name.startswith("__"):
                    yield from self._new(self._mention, namespace, name, in_formulas or None)
            if namespace.names & _BY_IMPORT:
                for name in sorted(self.texts & sys.modules.keys()):
                    yield from self._new(self._attributes, sys.modules[name], None)

    def _new(self, find: Any, *arguments: Any) -> list[Holder]:
        """What a search finds, if any of it has not been copied yet."""
        before = sum(len(each.copied) for each in self.namespaces.values())
        found = list(find(*arguments))
        return found if sum(len(each.copied) for each in self.namespaces.values()) > before else []


def _may_be_code(text: str) -> bool:
    return not text.isidentifier() and not set(text).isdisjoint("~+*@<>=^([-/")


def _is_in_users_file(function: FunctionType) -> bool:
    """A library may make functions with `exec`, in a namespace that has no name."""
    module = function.__globals__.get("__name__")
    return module in sys.modules and is_local(module)


def _globals_read(said: Mentions, entries: dict[str, Any]) -> set[str]:
    """A computed name, as in `globals()[f"K{n}"]`, may be any function's or number's.

    It may also be any other that begins with one of the code's strings.
    """
    names = said.globals & entries.keys()
    if said.names & _BY_GLOBAL:
        numbers = (int, float) if said.globals & _BY_GLOBAL else ()
        starts = tuple(filter(str.isidentifier, said.texts)) if numbers else ()
        for name, value in entries.items():
            is_helper = isinstance(value, FunctionType) and value.__globals__ is entries
            may_be_meant = isinstance(value, numbers) or name.startswith(starts)
            if is_helper or (may_be_meant and not name.startswith("_")):
                names.add(name)
    return names - set(rebuilding.IDENTITY)


def written(new_copier: Any, value: Any, stranded: dict[int, Stranded]) -> Any:
    """The copier that has written a value. Whatever it fails on joins the `stranded`."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 10_000))  # a chain of helpers is as deep as it is long
    try:
        while True:
            copier = new_copier()
            try:
                copier.write(Holder(value, getattr(value, "__name__", "")))
                return copier
            except Exception as error:
                found = copier.culprit(error)
                if found is None or id(found.holder.value) in stranded:
                    raise
                stranded[id(found.holder.value)] = found
    finally:
        sys.setrecursionlimit(limit)
