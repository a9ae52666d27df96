"""The compile cache is never stale and never required."""

import errno
import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import NullCache

import simstudy
from simstudy.numerics import compile as compiling
from simstudy.numerics import linalg
from simstudy.numerics.compile import kernel

CALLEE = "from simstudy.numerics.compile import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = "from simstudy.callee import value\n" + CALLEE.format("value()").replace(
    "def value", "def call"
)


def call_in_new_process():
    script = (
        "from simstudy.caller import call; print(call(), len(call.for_python.stats.cache_hits))"
    )
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return output.split()


def was_cached():
    """Compile or load a fresh copy of a kernel, and check its answer."""
    total = kernel(linalg.total.py_func)
    assert total(np.arange(4.0)) == 6.0
    return bool(total.for_python.stats.cache_hits)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    linalg.total(np.zeros(1))  # the first call tries the cache out, which would leave entries here
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_edit_to_a_callee_in_another_file_is_seen():
    shutil.copytree(
        Path(simstudy.__file__).parent, "simstudy", ignore=shutil.ignore_patterns("__pycache__")
    )
    Path("coverage.py").write_text("")  # a likely name for a study, which numba trips over
    Path("simstudy/caller.py").write_text(CALLER)
    Path("simstudy/callee.py").write_text(CALLEE.format(1))
    assert call_in_new_process() == ["1", "0"]
    assert call_in_new_process() == ["1", "1"]
    Path("simstudy/callee.py").write_text(CALLEE.format(22))
    assert call_in_new_process() == ["22", "0"]


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-9], flip_a_bit])
def test_a_damaged_entry_is_compiled_again_and_mended(cache, damage):
    assert not was_cached()
    (entry,) = cache.glob("simstudy/*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert not was_cached()
    assert was_cached()


def test_a_full_quota_leaves_no_file_behind(cache, monkeypatch):
    def refuse(path, content):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert not was_cached()
    assert not list(cache.glob("simstudy/*/*"))


def test_a_cache_that_cannot_be_made_is_done_without(cache):
    cache.write_text("")  # no folder can be made under a file, not even by root
    assert not was_cached()
    assert not was_cached()


CHANGES_TO_NUMBA = {
    "no class to link with": lambda patch: patch.delattr("numba.core.codegen.JITCodeLibrary"),
    "no way to load": lambda patch: patch.delattr("numba.core.compiler.CompileResult._rebuild"),
    "its cache elsewhere": lambda patch: patch.setattr(
        "numba.core.dispatcher.Dispatcher._cache",
        property(lambda _: NullCache(), lambda *_: None),
        raising=False,
    ),
}


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA.values(), ids=CHANGES_TO_NUMBA)
def test_without_numbas_private_names_kernels_are_compiled_plainly(change, monkeypatch, capsys):
    change(monkeypatch)
    for name in ("pipeline", "_numba_is_as_expected"):  # as in a new process
        function = getattr(compiling, name).__wrapped__
        monkeypatch.setattr(compiling, name, functools.cache(function))
    monkeypatch.setattr(linalg, "back_substitute", kernel(linalg.back_substitute.py_func))
    b = np.array([4.0, 8.0])
    kernel(linalg.solve.py_func)(np.eye(2) / 2, b)
    assert list(b) == [1, 2]
    assert capsys.readouterr().err.count("compiled in every run") == 1
