import site
import sys
import types
from pathlib import Path

import pytest

import simstudy
from simstudy.core import own_code
from simstudy.study.inputs import is_the_users


@pytest.fixture
def windows_environment(tmp_path, monkeypatch):
    """As on Windows, where `site` counts the environment's own folder among the libraries'."""

    def place(prefix):
        monkeypatch.setattr(sys, "prefix", str(prefix))
        monkeypatch.setattr(site, "getsitepackages", lambda: [str(prefix), str(prefix / "Lib")])
        own_code._library_roots.cache_clear()  # noqa: SLF001

    yield place
    own_code._library_roots.cache_clear()  # noqa: SLF001


@pytest.mark.parametrize(
    ("environment", "file", "local"),
    [
        ("env", "environment.py", True),
        ("env", "env/Library.py", True),
        (".", "methods.py", True),
        ("env", "my-site-packages-study/methods.py", True),
        ("env", "env/Lib/methods.py", False),
        ("env", "other/site-packages/methods.py", False),
    ],
)
def test_a_module_is_installed_only_inside_a_library_folder(
    windows_environment, tmp_path, monkeypatch, environment, file, local
):
    windows_environment(tmp_path / environment)
    module = types.ModuleType("methods")
    module.__file__ = str(tmp_path / file)
    monkeypatch.setitem(sys.modules, "methods", module)
    assert own_code.is_local("methods") == local
    assert ("methods" in own_code.local_modules()) == local
    assert not {"os", "numpy", "simstudy", "__main__"} & own_code.local_modules().keys()


def test_a_file_beside_the_package_is_the_users():
    package = Path(simstudy.__file__).parent
    assert is_the_users(package.parent / "data.csv") and not is_the_users(package / "losses.py")
