"""A pickled value with the user's code in it, and the copies that are made from it."""

import io
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any
from uuid import uuid4

from simstudy.core.errors import StudyError
from simstudy.core.garbage import RARELY, collecting
from simstudy.core.own_code import is_local, local_modules, one_line
from simstudy.study.copies.hashing import hashed
from simstudy.study.copies.pickler import Copier, Holder, Stranded, written
from simstudy.study.copies.process_state import ProcessState

_TURN = RLock()  # `sys.modules` is shared by a process's threads
_in_use: list["Copy"] = []


@dataclass(eq=False)
class Copy:
    """An unpickled value.

    Attributes:
        modules: The user's, as its code is to find them in `sys.modules`.
        patches: The user's functions that stand in a library's place, by module and name.
        shared: Its classes, functions and namespaces, to which a later parcel may refer by number.
    """

    value: Any
    modules: dict[str, ModuleType] = field(default_factory=dict)
    patches: dict[tuple[str, str], Any] = field(default_factory=dict)
    shared: list[Any] = field(default_factory=list)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile an import finds the copied modules, and reads the user's others afresh."""
        with _TURN:
            if _in_use[-1:] == [self]:
                yield
                return
            hidden = local_modules() | {"__main__": sys.modules["__main__"]}
            places = {(import_module(name), key): new for (name, key), new in self.patches.items()}
            usual = {place: getattr(*place, None) for place in places}
            _replace_modules(self.modules, places)
            _in_use.append(self)
            try:
                yield
            finally:
                _in_use.pop()
                self.modules |= _replace_modules(hidden, usual)


def _replace_modules(modules: dict[str, ModuleType], patches: dict[Any, Any]) -> dict[str, Any]:
    """Returns the user's modules that were there."""
    removed = {name: sys.modules.pop(name) for name in local_modules()}
    sys.modules.update(modules)
    for (library, name), function in patches.items():
        setattr(library, name, function)
    return removed


@dataclass(frozen=True)
class Parcel:
    """Each process makes one copy of it, so that its tasks share what the code caches or compiles.

    Attributes:
        data: The pickle, or a file on this machine that has it.
        imported: By id, the module, name and type of each stranded value that is a module's global.
        obstacle: Why it cannot leave this process, if it cannot.
        home: In the process that packed it, its stranded values by id. Without `data`,
            the value itself is there, under 0.
    """

    label: str
    data: bytes | Path = field(compare=False, repr=False)
    imported: dict[int, tuple[str, str, str]] = field(compare=False)
    obstacle: str = field(compare=False)
    state: ProcessState = field(compare=False, repr=False)
    home: dict[int, Any] = field(compare=False, repr=False, default_factory=dict)
    _copies: list[Copy] = field(compare=False, repr=False, default_factory=list)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.obstacle:
            raise StudyError(f"the study cannot be sent to another process: {self.obstacle}")
        return Parcel, (self.label, self.data, self.imported, "", self.state)

    def fresh(self) -> "Parcel":
        """The same, whose copy no call has touched yet."""
        return replace(self, label=uuid4().hex, _copies=[])

    def copy(self) -> Copy:
        """Another process also takes on the settings that the packer had, such as `np.seterr`."""
        if not self.home:
            copy = _copy_in_worker(self)
            self.state.adopt()
            return copy
        if not self._copies:
            self._copies.append(self.load())
        return self._copies[0]

    def load(self, shared: list[Any] | None = None) -> Copy:
        """A new copy. `shared` is that of the copy from which this parcel's value came."""
        if not self.data:
            return Copy(self.home[0], local_modules())
        with self.data.open("rb") if isinstance(self.data, Path) else io.BytesIO(self.data) as file:
            loader = _Loader(file, self, shared or [])
            # The script may have made warnings errors.
            with warnings.catch_warnings(action="ignore"), collecting(RARELY):
                value = loader.load()
                while not isinstance(last := loader.load(), tuple):
                    pass
        return Copy(value, *last)


@lru_cache(maxsize=4)
def _copy_in_worker(parcel: Parcel) -> Copy:
    invalidate_caches()
    try:
        with Copy(None).in_use():  # a worker outlives a run, and files may have been edited since
            return parcel.load()
    except Exception as error:
        raise StudyError(f"a worker cannot load the study's functions: {error!r}") from error


class _Loader(pickle.Unpickler):
    def __init__(self, file: Any, parcel: Parcel, shared: list[Any]) -> None:
        super().__init__(file)
        self._parcel, self._shared = parcel, shared

    def persistent_load(self, key: int | tuple[int, ...]) -> Any:
        if isinstance(key, int):
            return self._shared[key]
        if not key:
            return None
        if self._parcel.home:
            return self._parcel.home[key[0]]
        module, name, kind = self._parcel.imported[key[0]]
        if type(value := getattr(import_module(module), name)).__name__ != kind:
            raise TypeError(f"{module}.{name} cannot be copied, and importing it gives no {kind}")
        return value


class _Packer(Copier):
    def __init__(self, stranded: dict[int, Stranded], known: dict[int, int]) -> None:
        self.file, self.stranded = io.BytesIO(), stranded
        super().__init__(self.file, stranded, known=known)

    def _numba_id(self, compiled: Any) -> str:
        found = hashed(compiled, self.stranded)
        return uuid4().hex if found.left else found.hash

    def write(self, value: Any) -> None:
        super().write(value)
        modules = {}
        for namespace in list(self.namespaces.values()):
            if vars(sys.modules.get(name := namespace.name, sys)) is not namespace.entries:
                continue
            # Libraries look at the script too, so it is replaced only for code that looks it up.
            if name != "__main__" or "modules" in namespace.names or not namespace.names:
                modules[name] = namespace
            while (name := name.rpartition(".")[0]) in sys.modules and is_local(name):
                modules[name] = self._namespace(vars(sys.modules[name]))
        inner = [name.rpartition(".") for name in modules if name.rpartition(".")[0] in modules]
        self.dump([Holder(modules[f"{a}.{b}"], b, modules[a]) for a, _, b in inner])
        self.dump((modules, self.patches, list(self.shared)))


def pack(value: Any, shared: list[Any] | None = None) -> Parcel:
    """`shared` is that of the copy which made the value, if one did."""
    known = {id(each): number for number, each in enumerate(shared or ())}
    stranded: dict[int, Stranded] = {}
    packer = written(partial(_Packer, stranded, known), value, stranded)
    imported, obstacle = {}, ""
    for key, (holder, reason) in packer.left.items():
        if holder.namespace and holder.namespace.is_importable:
            imported[key] = holder.namespace.name, holder.name, type(holder.value).__name__
        else:
            obstacle = f"the variable '{holder.name}': {reason}"
    home = {0: None} | {key: each.holder.value for key, each in packer.left.items()}
    parcel = Parcel(
        uuid4().hex, packer.file.getvalue(), imported, obstacle, ProcessState.current(), home
    )
    try:
        parcel.copy() if shared is None else parcel.load(shared)
    except Exception as error:  # some object does not survive pickling, so the originals run here
        return replace(parcel, data=b"", obstacle=one_line(error), home={0: value})
    return parcel
