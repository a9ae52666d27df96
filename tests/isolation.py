"""A plugin, and no conftest, so that it also serves the examples in the package's docstrings."""

import gc
import sys

import pytest


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks every imported library and every test


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Every test runs in a folder of its own, and forgets the modules that it wrote there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("COLUMNS", "80")
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture(autouse=True, scope="session")
def examples_are_a_users_code(doctest_namespace):
    """Otherwise a function in an example would pass for one of the module that it stands in."""
    doctest_namespace["__name__"] = "example"
