"""The plugin through which Hydra reads our configs and the user's.

Hydra's own file source reads only UTF-8 and `.yaml`, and would not take a study written as a
primary config for an experiment.
"""

import builtins
import posixpath
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.files import ConfigFiles, without_suffix
from simstudy.config.yaml_text import invalid_yaml
from simstudy.core.errors import StudyError

# Under its own name, a file's `hydra:` section would be lost among Hydra's defaults.
HYDRA_KEY = "_hydra_"


@dataclass
class FileAccess:
    """The files that one composition may read, and those that it did, by name."""

    files: ConfigFiles
    used: dict[str, Path] = field(default_factory=dict)


# Hydra makes its sources from a URL alone.
READING: ContextVar[FileAccess] = ContextVar("reading")


class StudySource(ConfigSource):
    @staticmethod
    def scheme() -> str:
        return "simstudy"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return READING.get().files.is_group(config_path)

    def is_config(self, config_path: str) -> bool:
        return READING.get().files.find(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        files = READING.get().files
        groups = [] if results_filter == ObjectType.CONFIG else files.subgroups(config_path)
        options = [] if results_filter == ObjectType.GROUP else files.options(config_path)
        return sorted([*groups, *options])

    def load_config(self, config_path: str) -> ConfigResult:
        reading, name = READING.get(), without_suffix(config_path)
        path = reading.files.find(name)
        assert path  # Hydra asks is_config first
        reading.used[name] = path
        text = reading.files.text(path)
        try:
            header = self._get_header_dict(text)
            content = deepcopy(_parsed(text))
        except (yaml.YAMLError, OmegaConfBaseException, ValueError) as error:
            raise invalid_yaml(path, error) from None
        if (header["package"] or "").partition(".")[0] == "hydra":
            header["package"] = str(header["package"]).replace("hydra", HYDRA_KEY, 1)
        if name.startswith("experiment/") or header["package"] == "_global_":
            content = _adapted(content, name, reading.files)
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)


@lru_cache  # many experiments share their files
def _parsed(text: str) -> Any:
    return OmegaConf.to_container(OmegaConf.create(text))


def _adapted(content: dict[str, Any], name: str, files: ConfigFiles) -> dict[str, Any]:
    hydra = content.pop("hydra", None) or {}
    if not isinstance(hydra, dict):
        raise StudyError(f"{files.find(name)}: hydra must be a mapping, not {hydra!r}")
    entries: list[Any] = []
    last = []
    for entry in content.pop("defaults", []):
        if isinstance(entry, str):
            entries.append(_config_entry(entry, name, files))
        elif isinstance(entry, dict) and len(entry) == 1:
            ((key, option),) = entry.items()
            *keywords, group = str(key).split(" ")
            bare = group.lstrip("/")
            if bare.startswith("hydra/"):
                hydra[bare.removeprefix("hydra")] = option
            elif bare == "backend" and "override" not in keywords:  # every study has one already
                last.append({"override /backend": option})
            else:
                entries.append({" ".join([*keywords, _group_path(group, name, files)]): option})
        else:
            entries.append(entry)  # for Hydra to refuse
    if entries or last:
        content["defaults"] = entries + last
    if hydra:
        content[HYDRA_KEY] = hydra
    return content


def _group_path(group: str, parent: str, files: ConfigFiles) -> str:
    """An experiment may name a group as a primary config does, without the leading slash."""
    if group.lstrip("/") == "experiment":
        return "/experiment@_global_"
    at_top = parent.startswith("experiment/") and not group.startswith("/")
    top = group.partition("@")[0].partition("/")[0]
    return f"/{group}" if at_top and top in files.subgroups("") else group


def _config_entry(entry: str, parent: str, files: ConfigFiles) -> str:
    """A config is looked for beside its parent, then among the experiments, then in the groups."""
    path, _, package = entry.partition("@")
    if path == "_self_" or "${" in path:
        return entry
    beside = posixpath.normpath(posixpath.join("/", posixpath.dirname(parent), path))
    places = [beside]
    if path.partition("/")[0] in files.subgroups(""):
        places = [f"/{path}"] if files.find(path) else places
    elif parent.startswith("experiment/") and not path.startswith(("/", ".")):
        places.append(f"/experiment/{path}")
    found = [place for place in places if files.find(place[1:])]
    others = [place for place in found if without_suffix(place[1:]) != parent]
    if found and not others:
        raise StudyError(
            f"{files.find(parent)} cannot extend a config of its own name; rename the file"
        )
    if not others:
        return entry
    if others[0].startswith("/experiment/"):
        return f"{others[0]}@{package or '_here_'}"
    return entry if others[0] == beside else f"/{entry}"
