"""Looking at the code that users wrote: which modules are theirs, what it names, where it fails."""

import dis
import inspect
import itertools
import os
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from types import CodeType, ModuleType

_FOLDER = Path(__file__).parents[1]
# A wheel carries the shipped configs inside the package; a checkout keeps them beside it.
CONFIGS = _FOLDER / "configs" if (_FOLDER / "configs").is_dir() else _FOLDER.parent / "configs"
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


@cache
def package_state() -> list[tuple[int, int]]:
    """Differs after any edit or installation of simstudy itself."""
    paths = (path for path in _FOLDER.rglob("*") if path.suffix in (".py", ".yaml"))
    return [(state.st_size, state.st_mtime_ns) for state in map(Path.stat, sorted(paths))]


@cache
def _library_roots() -> list[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    # On Windows the list has the environment's own folder, which may be the user's project.
    folders += [folder for folder in site.getsitepackages() if Path(folder) != Path(sys.prefix)]
    return [Path(os.path.realpath(folder)) for folder in folders]


@cache
def is_installed(path: str) -> bool:
    """Whether a file or folder belongs to Python or to an installed library."""
    if not _PACKAGE_FOLDERS.isdisjoint(Path(path).parts):
        return True
    real = Path(os.path.realpath(path))
    return any(real.is_relative_to(root) for root in _library_roots())


def is_local(name: str | None) -> bool:
    """Whether a module is the user's own. One that was never imported is a notebook's."""
    if name is None:  # the module of a function that `exec` made
        return True
    if name.partition(".")[0] == "simstudy":
        return False
    if name == "__main__" or name not in sys.modules:
        return True
    # Not `getattr`, which would wake a module that loads lazily.
    try:
        namespace = object.__getattribute__(sys.modules[name], "__dict__")
    except AttributeError:
        return False
    if isinstance(file := namespace.get("__file__"), str):
        return file.endswith(".py") and not is_installed(file)
    folders = list(namespace.get("__path__") or ())  # a package without __init__.py
    return bool(folders) and not any(is_installed(str(folder)) for folder in folders)


_libraries: dict[str, object] = {}  # the modules that are known not to be the user's


def local_modules() -> dict[str, ModuleType]:
    """The user's own modules that this process has imported, but for the running script."""
    script, found = sys.modules.get("__main__"), {}
    for name, module in sys.modules.copy().items():
        if _libraries.get(name) is not module and module is not script:
            if issubclass(type(module), ModuleType) and is_local(name):
                found[name] = module
            else:
                _libraries[name] = module
    return found


def _provides(distribution: metadata.Distribution, package: str) -> bool:
    if package in (distribution.read_text("top_level.txt") or "").split():
        return True
    files = distribution.read_text("RECORD") or ""
    return re.search(rf"\n{re.escape(package)}[/.]", f"\n{files}") is not None


def installed_version(package: str) -> str:
    """By the name that it is imported under. Empty for the standard library, or if unknown."""
    if package in sys.stdlib_module_names:
        return ""
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        # As for sklearn. `packages_distributions` would take a second.
        found = {each.version for each in metadata.distributions() if _provides(each, package)}
        return ", ".join(sorted(found))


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


_PACKAGE = str(_FOLDER) + os.sep


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()


def user_traceback(error: BaseException) -> str:
    """The traceback from the first frame outside this package."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def is_bug(error: BaseException) -> bool:
    """Whether it is of a kind that no sample excuses, and arose in the user's own code."""
    if not isinstance(error, NameError | AttributeError | TypeError):
        return False
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return is_local(frame.f_globals.get("__name__"))
