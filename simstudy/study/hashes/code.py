"""What a function's code says, apart from its comments, docstrings and the names of its locals.

The syntax tree is hashed where the source of the running code can be found, as it is the same in
every version of Python. Otherwise the bytecode is.
"""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from hashlib import sha256
from pathlib import Path
from types import CodeType
from typing import Any

from simstudy.core.user_code.mentions import mentions, nested_code
from simstudy.study.hashes.texts import formula_names

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_PLAIN_NODES = (ast.Name, ast.Attribute, ast.keyword, ast.arg, ast.Constant)
_WITHOUT_EFFECT = {"ctx", "kind", "type_comment", "type_params", "annotation", "returns"}


def digest(*parts: str) -> str:
    return sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:20]


def _variables(instruction: dis.Instruction) -> tuple[str, ...]:
    """The local variables that an instruction names; newer Pythons fuse two into one."""
    if instruction.opcode not in dis.haslocal and instruction.opcode not in dis.hasfree:
        return ()
    names = instruction.argval
    return names if isinstance(names, tuple) else (names,)


class CodeHashes:
    """The hashes of a function's code, and of the code within it."""

    def __init__(self, code: CodeType) -> None:
        self._code, self._mentions = code, mentions(code)
        self._instructions = self._mentions.instructions

    @cached_property
    def _renamable(self) -> set[str]:
        """Locals whose names say nothing. A keyword or a formula can name the others."""
        variables: set[str] = set()
        fixed = self._mentions.globals | set(self._code.co_freevars)
        fixed.update(*map(formula_names, self._mentions.texts))
        if not fixed.isdisjoint({"eval", "locals", "vars"}):
            return set()
        for part, instructions in self._instructions.items():
            variables.update(part.co_varnames, part.co_cellvars)
            parameters = part.co_varnames[: part.co_argcount + part.co_kwonlyargcount]
            fixed.update(parameters[1:] if part is self._code else parameters)
            stores = ("STORE_NAME", "STORE_GLOBAL")
            fixed.update(each.argval for each in instructions if each.opname in stores)
        return variables - fixed

    @cached_property
    def bytecode_hash(self) -> str:
        numbers: dict[str, str] = {}

        def variable(name: str) -> str:
            if name in self._renamable:
                return numbers.setdefault(name, f"#{len(numbers)}")
            return name

        parts = []
        for code, instructions in self._instructions.items():
            parts += [str(code.co_argcount), code.co_exceptiontable.hex()]
            parts += map(variable, code.co_varnames)
            for each in instructions:
                parts.append(each.opname)
                if each.opcode in dis.hasconst:
                    parts.append(_constant(code.co_consts[each.arg or 0]))
                elif names := _variables(each):
                    parts += map(variable, names)
                else:  # `not in`, and a small integer in Python 3.14, show only in the argument
                    parts.append(each.argrepr or str(each.arg))
        return digest(*parts)

    @cached_property
    def hash(self) -> str:
        node = self._definition()
        if node is None:
            return self.bytecode_hash
        bound_otherwise = {
            name
            for inner in ast.walk(node)
            if not isinstance(inner, _PLAIN_NODES)
            for _, value in ast.iter_fields(inner)
            for name in (value if isinstance(value, list) else [value])
            if isinstance(name, str)
        }
        dump = _Dump(self._renamable - bound_otherwise)
        # Defaults and decorators count by their values.
        arguments = {k: v for k, v in ast.iter_fields(node.args) if "defaults" not in k}
        return digest(dump(ast.arguments(**arguments)), dump(node.body))

    def _definition(self) -> Any:
        """The function's syntax tree, unless its file no longer holds the code that is running."""
        code = self._code
        linecache.checkcache(code.co_filename)
        source = _parsed("".join(linecache.getlines(code.co_filename)))
        for candidate in source.codes(code.co_name) if source else ():
            if candidate == code or CodeHashes(candidate).bytecode_hash == self.bytecode_hash:
                nodes = source.definitions(candidate) if source else []
                return nodes[0] if len(nodes) == 1 else None
        return None


read = cache(CodeHashes)


def _constant(value: Any) -> str:
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    return "code" if isinstance(value, CodeType) else repr(value)


class _Dump:
    """A syntax tree as text. Empty fields are left out, since new Pythons add some."""

    def __init__(self, renamable: set[str]) -> None:
        self._renamable = renamable
        self._numbers: dict[str, str] = {}

    def __call__(self, node: Any) -> str:
        if isinstance(node, list):
            return f"[{','.join(self(item) for item in node if not _says_nothing(item))}]"
        if isinstance(node, ast.Constant):
            return repr(node.value)
        if isinstance(node, ast.Name | ast.arg):
            name = node.id if isinstance(node, ast.Name) else node.arg
            if name in self._renamable:
                return self._numbers.setdefault(name, f"#{len(self._numbers)}")
            return name
        if isinstance(node, ast.JoinedStr):
            return f"f{self([v for v in node.values if getattr(v, 'value', None) != ''])}"
        if not isinstance(node, ast.AST):
            return repr(node)
        fields = [
            f"{name}={self(value)}"
            for name, value in ast.iter_fields(node)
            if name not in _WITHOUT_EFFECT and value is not None and value != []
        ]
        return f"{type(node).__name__}({','.join(fields)})"


def _says_nothing(statement: Any) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


class _Source:
    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        self._whole = _compiled(tree.body)

    def codes(self, name: str) -> Iterator[CodeType]:
        yield from (code for code in self._whole if code.co_name == name)
        # A notebook compiles a cell's statements one by one, which gives other bytecode.
        for statement in self.tree.body:
            yield from (code for code in _compiled([statement]) if code.co_name == name)

    def definitions(self, code: CodeType) -> list[ast.AST]:
        return self._by_place.get((code.co_name, code.co_firstlineno), [])

    @cached_property
    def _by_place(self) -> dict[tuple[str, int], list[ast.AST]]:
        found: dict[tuple[str, int], list[ast.AST]] = {}
        for node in ast.walk(self.tree):
            if isinstance(node, _DEFINITIONS):
                line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
                found.setdefault((getattr(node, "name", "<lambda>"), line), []).append(node)
        return found


def _compiled(statements: list[ast.stmt]) -> list[CodeType]:
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    with warnings.catch_warnings(action="ignore"):
        return list(nested_code(compile(ast.Module(statements, []), "", "exec", flags)))


@lru_cache(maxsize=64)
def _parsed(text: str) -> _Source | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _Source(ast.parse(text))
    except (SyntaxError, ValueError):
        return None


def module_hash(path: Path) -> str:
    """Of a Python file, apart from its layout, comments and docstrings."""
    content = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):
            return digest(_Dump(set())(ast.parse(content).body))
    except (SyntaxError, ValueError):
        return digest(content.hex())
