"""Compiled code on disk, which cannot go stale and is never required.

Numba's own cache looks only at the file that defines a function, so it keeps running old code
after a callee in another file changes. It also trusts whatever it reads, and its index can mix up
entries that two processes write at once. Here an entry is one file with a checksum, in a folder
named by a hash of the module's source and of every module of the package that it imports.
"""

import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba

_PACKAGE_PARENT = Path(__file__).parents[2]
# Of the framework, kernels see only the status codes.
_FRAMEWORK = rb"simstudy\.core\.(?!status)"
_IMPORT = re.compile(rb"^from (?!%s)(simstudy[\w.]*) import" % _FRAMEWORK, re.MULTILINE)
_CHECKSUM_BYTES = sha256().digest_size


class KernelCache:
    """What a numba dispatcher asks of its cache. An entry that cannot be used is a miss."""

    def __init__(self, function: Callable[..., Any], source: str, for_python: bool) -> None:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        versions = sys.implementation.cache_tag, numba.__version__
        self._name = function.__name__
        self._identity = repr((function.__qualname__, _dumps(captured), for_python, versions))
        root = _root()
        self.cache_path = root and root / f"{function.__module__}-{source}"
        self.was_consulted = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.was_consulted = True
        if self.cache_path is None:
            return None
        try:
            content = (self.cache_path / self._file(signature, context.codegen())).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if sha256(payload).digest() != checksum:
            return None  # compiling it again mends the file
        context.refresh()
        return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses, which mean nothing to another process.
        if self.cache_path is None or compiled.library.has_dynamic_globals:
            return
        payload = _dumps(compiled._reduce())
        temporary = self.cache_path / f"{uuid4().hex}.tmp"
        try:
            self.cache_path.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(sha256(payload).digest() + payload)
            temporary.replace(self.cache_path / self._file(signature, compiled.codegen))
        except OSError:
            with suppress(OSError):
                temporary.unlink()

    def _file(self, signature: Any, codegen: Any) -> str:
        key = repr((self._identity, signature, codegen.magic_tuple()))
        # Numba's own suffix, by which the engine knows that this is no input of the user's code.
        return f"{self._name}-{sha256(key.encode()).hexdigest()[:16]}.nbc"


def _dumps(value: object) -> bytes:
    return numba.core.serialize.dumps(value)


def _root() -> Path | None:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return Path(base or Path.home() / ".cache") / "simstudy"
    except RuntimeError:  # an account without a home
        return None


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


@cache
def source_hash(module: str) -> str:
    reached, pending = set(), [module]
    while pending:
        name = pending.pop()
        if name not in reached:
            reached.add(name)
            pending += [match.decode() for match in _IMPORT.findall(_source(name))]
    return sha256(b"".join(_source(name) for name in sorted(reached))).hexdigest()[:16]
