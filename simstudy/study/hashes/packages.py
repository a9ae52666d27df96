"""The versions of installed packages."""

import re
import sys
from importlib import metadata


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
