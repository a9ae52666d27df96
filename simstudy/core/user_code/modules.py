"""Telling the user's own modules from Python's, simstudy's and installed libraries'."""

import os
import re
import site
import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType

_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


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


def local_modules() -> dict[str, ModuleType]:
    """The user's own modules that this process has imported, but for the running script."""
    script = sys.modules.get("__main__")
    return {
        name: module
        for name, module in sys.modules.copy().items()
        if issubclass(type(module), ModuleType) and module is not script and is_local(name)
    }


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
