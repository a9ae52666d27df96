"""The calls by which a pickle builds the user's modules, classes and functions again."""

import builtins
import io
import marshal
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

IDENTITY = ("__name__", "__package__", "__file__", "__path__")


class CopiedModule(ModuleType):
    """Has only what the study mentions.

    Code that is loaded later may want more, and gets it from the file, which is then an input.
    """

    __slots__ = ("from_file", "left_out")

    def __getattr__(self, name: str) -> Any:
        if name in CopiedModule.__slots__ or name not in self.left_out or not self.__spec__:
            raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")
        if not self.from_file:
            self.from_file.update({key: vars(self)[key] for key in IDENTITY if key in vars(self)})
            file = str(self.__file__)
            exec(compile(Path(file).read_bytes(), file, "exec"), self.from_file)
        if name not in self.from_file:
            raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")
        return self.from_file[name]


def identity_of(entries: dict[str, Any]) -> bytes:
    """As bytes, lest its names be taken for texts that the code uses."""
    identity = {key: entries[key] for key in IDENTITY if key in entries}
    if "__path__" in identity:
        identity["__path__"] = list(identity["__path__"])
    return marshal.dumps((identity, [name for name in entries if not name.startswith("__")]))


def empty_module(data: bytes) -> ModuleType:
    identity, names = marshal.loads(data)
    module: Any = CopiedModule(identity.get("__name__", "__main__"))
    module.left_out, module.from_file = set(names), {}
    vars(module).update(identity, __builtins__=builtins)
    if "__file__" in identity and module.__name__ != "__main__":
        module.__spec__ = spec_from_file_location(
            module.__name__, module.__file__, submodule_search_locations=identity.get("__path__")
        )
    return module


def first(value: Any, *_: object) -> Any:
    return value


def assign(module: ModuleType, name: bytes, value: Any, *_: object) -> None:
    vars(module)[name.decode()] = value


@dataclass(frozen=True)
class Marshalled:
    code: CodeType

    def __reduce__(self) -> tuple[Any, ...]:
        return marshal.loads, (marshal.dumps(self.code),)


def empty_cell() -> CellType:
    return CellType()


def fill_cell(cell: CellType, state: list[Any]) -> None:
    (cell.cell_contents,) = state


def empty_function(code: CodeType, entries: dict[str, Any], closure: Any) -> FunctionType:
    return FunctionType(code, entries, closure=closure)


def fill_function(function: FunctionType, state: tuple[object, dict[str, Any]]) -> None:
    for name, value in state[1].items():
        setattr(function, name, value)


def class_by_value(kind: type) -> Any:
    """As cloudpickle would, but for the id by which it finds the original in this process."""
    module = sys.modules.get(kind.__module__)
    is_new = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if is_new:
        with suppress(ValueError):  # it goes by another name, and so by value in any case
            cloudpickle.register_pickle_by_value(module)
    try:
        reduced = cloudpickle.Pickler(io.BytesIO()).reducer_override(kind)
    finally:
        if is_new:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)
    if reduced is NotImplemented or len(reduced) == 2:  # one of Python's own, such as NoneType
        return reduced
    make, (*arguments, _, extra), *rest = reduced
    return make, (*arguments, None, extra), *rest
