"""What a function's bytecode mentions: names, imports and constants."""

import dis
import inspect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from types import CodeType

_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_WITHOUT_EFFECT = ("__doc__", "__firstlineno__")
_KINDS_OF_CODE = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR


@dataclass(frozen=True)
class Import:
    """`from module import names`, where `level` counts the dots before the module."""

    module: str
    level: int
    names: tuple[str, ...]


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions and classes defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _texts(constant: object) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, tuple | frozenset):
        for item in constant:
            yield from _texts(item)


class Mentions:
    """Of a function's code, and of the code within it.

    Attributes:
        instructions: Those of each piece of code.
        names: Every global and attribute that it names.
        globals: The global names that it reads.
        passed_on: Those of them that it uses other than to take an attribute.
        texts: Its string constants, without its docstring.
        imports: The import statements that it runs when it is called.
    """

    def __init__(self, code: CodeType) -> None:
        self.instructions = {
            part: [each for each in dis.get_instructions(part) if each.opname != "EXTENDED_ARG"]
            for part in nested_code(code)
        }
        self.names = {name for part in self.instructions for name in part.co_names}
        self.globals: set[str] = set()
        self.passed_on: set[str] = set()
        self.texts: set[str] = set()
        self.imports: list[Import] = []
        for instructions in self.instructions.values():
            self._read(instructions)

    def _read(self, instructions: list[dis.Instruction]) -> None:
        pairs = itertools.pairwise(instructions + instructions[:1])
        for index, (this, following) in enumerate(pairs):
            if this.opname in _GLOBAL_LOADS:
                self.globals.add(this.argval)
                if following.opname not in _ATTRIBUTE_LOADS:
                    self.passed_on.add(this.argval)
            elif this.opcode in dis.hasconst:
                self.texts.update(_texts(this.argval))
            elif this.opname == "IMPORT_NAME":
                level, names = instructions[index - 2].argval, instructions[index - 1].argval
                self.imports.append(Import(this.argval, level, names or ()))


mentions = lru_cache(maxsize=4096)(Mentions)


@lru_cache(maxsize=4096)
def code_hash(code: CodeType) -> str:
    """Of what some code does: without its file, its line numbers and its docstrings."""
    parts: list[object] = []
    for part, instructions in mentions(code).instructions.items():
        parts += [part.co_argcount, part.co_posonlyargcount, part.co_kwonlyargcount]
        parts += [part.co_flags & _KINDS_OF_CODE, part.co_varnames, part.co_exceptiontable]
        for this, following in itertools.pairwise(instructions + instructions[:1]):
            if following.opname == "STORE_NAME" and following.argval in _WITHOUT_EFFECT:
                continue
            if this.opcode in dis.hasconst:
                parts.append(_constant(part.co_consts[this.arg or 0]))
            else:  # `not in`, and a small integer in Python 3.14, show only in the argument
                parts += [this.opname, this.argrepr or this.arg]
    return sha256(repr(parts).encode()).hexdigest()[:20]


def _constant(value: object) -> str:
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    return "code" if isinstance(value, CodeType) else repr(value)
