"""Which file a config's name stands for: the user's own, or else a shipped one."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from simstudy.config.yaml_text import read_yaml
from simstudy.core.errors import StudyError, unknown
from simstudy.core.own_code import CONFIGS

_SUFFIXES = (".yaml", ".yml")


def without_suffix(name: str) -> str:
    name = name.replace(os.sep, "/")
    stem, dot, suffix = name.rpartition(".")
    return stem if stem and dot + suffix.lower() in _SUFFIXES else name


def short_name(name: str) -> str:
    """An experiment that is given by a path from elsewhere goes by the name of its file."""
    return Path(name).name if Path(name).anchor or name.startswith(("./", "../")) else name


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except (OSError, ValueError):
        return []


def _yaml_files(folder: Path) -> dict[str, Path]:
    files = [path for path in _entries(folder) if path.suffix.lower() in _SUFFIXES]
    return {path.stem: path for path in files if os.path.isfile(path)}  # noqa: PTH113


def shipped_experiments() -> dict[str, Path]:
    return _yaml_files(CONFIGS / "experiment")


class ConfigFiles:
    """Names are Hydra's, such as `model/logistic`. A file outside any group is an experiment."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise StudyError(f"there is no folder {folder} to take configs from")
        self.folders = [f for f in folders or [Path()] if f.resolve() != CONFIGS.resolve()]
        self._texts: dict[Path, str] = {}
        self._yaml_files = cache(_yaml_files)

    def _places(self, group: str) -> list[Path]:
        """The folders that may hold a group's files, the first one winning."""
        top, _, below = group.partition("/")
        places = [folder / group for folder in self.folders]
        if top == "experiment":
            places += [folder / below for folder in self.folders]
        return [*places, CONFIGS / group]

    def options(self, group: str) -> dict[str, Path]:
        found: dict[str, Path] = {}
        for place in reversed(self._places(group)):
            found |= self._yaml_files(place)
        return dict(sorted(found.items()))

    def subgroups(self, group: str) -> list[str]:
        folders = [path for root in [*self.folders, CONFIGS] for path in _entries(root / group)]
        return sorted({path.name for path in folders if self._yaml_files(path)})

    def nested_options(self, group: str) -> dict[str, Path]:
        found = self.options(group)
        for sub in self.subgroups(group):
            inner = self.nested_options(f"{group}/{sub}")
            found |= {f"{sub}/{name}": path for name, path in inner.items()}
        return found

    def is_group(self, name: str) -> bool:
        return bool(self.options(name) or self.subgroups(name))

    def find(self, name: str) -> Path | None:
        group, _, option = without_suffix(name).rpartition("/")
        return self.options(group).get(option)

    def text(self, path: Path) -> str:
        if path not in self._texts:
            self._texts[path] = path.read_text("utf-8") if is_shipped(path) else read_yaml(path)
        return self._texts[path]

    def rivals(self, name: str) -> list[Path]:
        """The other files that a name could mean."""
        group, _, option = without_suffix(name).rpartition("/")
        files = [path for place in self._places(group) for path in _entries(place)]
        named = [path for path in files if path.stem == option and path.suffix.lower() in _SUFFIXES]
        return [path for path in dict.fromkeys(named) if path != self.find(name)]

    def missing(self, name: str) -> StudyError:
        top, _, option = without_suffix(name).partition("/")
        group, _, stem = without_suffix(name).rpartition("/")
        for path in (path for place in self._places(group) for path in _entries(place)):
            if path.name.lower() in (f"{stem.lower()}{s}.txt" for s in ("", *_SUFFIXES)):
                return StudyError(f"{path} is not found as a config: rename it {stem}.yaml")
        if not option:
            return unknown("config", top, self.options(""))
        if not self.is_group(top):
            return unknown("config group", top, self.subgroups(""))
        return unknown(top, option, self.nested_options(top))


def is_shipped(path: Path) -> bool:
    return path.is_relative_to(CONFIGS)
