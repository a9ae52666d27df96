"""Hydra composes an experiment with the config groups chosen on the command line."""

import builtins
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.conf import JobConf, OverridesConf, RuntimeConf
from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.files import ConfigFiles, without_suffix
from simstudy.config.yaml_text import invalid_yaml
from simstudy.core.errors import StudyError

# Hydra's own file source reads only UTF-8 and `.yaml`, and would not take a study written as a
# primary config for an experiment.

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


_PRIMARY = "_simstudy_.yaml"
# How Hydra says that an override, in a file or not, has no group to act on.
_ABSENT = re.compile(r"(In '.*?': )?.*?Could not override '(.*?)'", re.S)


@dataclass(frozen=True)
class Choice:
    group: str  # with its package, if it has one: `estimator@estimators.mine`
    option: str | tuple[str, ...] | None  # None leaves the group out

    @property
    def word(self) -> str:
        if self.option is None:
            return f"~{self.group}"
        option = self.option if isinstance(self.option, str) else list(self.option)
        return f"{self.group}={option!r}"


@dataclass
class Composition:
    config: dict[str, Any]  # not yet resolved
    files: dict[str, Path]  # those that went into it, by name
    choices: dict[str, Any]  # the option of each group
    shadowed: list[str]  # keys of a chosen config that the experiment sets otherwise


@cache
def _bare_hydra() -> ConfigNode:
    """All that composing needs of Hydra's own config.

    The rest, for launchers, logging and help, would take as long to read as an experiment's files.
    """
    parts = {"job": JobConf, "overrides": OverridesConf, "runtime": RuntimeConf}
    return ConfigNode("config.yaml", OmegaConf.structured(parts), "hydra", None, "simstudy")


@contextmanager
def _own_hydra(reading: FileAccess, primary: dict[str, Any]) -> Iterator[None]:
    """Hydra's state is global, and the user's own app may be holding it."""
    outer, base = GlobalHydra.instance().hydra, VersionBase.instance().version_base
    token = READING.set(reading)
    GlobalHydra.instance().clear()
    configs = ConfigStore.instance()
    whole = configs.repo["hydra"]["config.yaml"]
    configs.repo["hydra"]["config.yaml"] = _bare_hydra()
    configs.store(_PRIMARY, primary)
    try:
        Plugins.instance().register(StudySource)
        with hydra.initialize(None, job_name=JobRuntime().get("name"), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra, VersionBase.instance().version_base = outer, base
        configs.repo["hydra"]["config.yaml"] = whole
        configs.repo.pop(_PRIMARY)
        READING.reset(token)


def _compose_once(files: ConfigFiles, defaults: list[Any], words: list[str]) -> Composition:
    reading = FileAccess(files)
    primary = {"defaults": defaults, "hydra": {"searchpath": [f"{StudySource.scheme()}://"]}}
    with _own_hydra(reading, primary):
        config: Any = OmegaConf.to_container(hydra.compose(_PRIMARY, words, True))
    choices = config.pop("hydra")["runtime"]["choices"]
    if HYDRA_KEY in config:
        config["hydra"] = config.pop(HYDRA_KEY)
    own_choices = {key.removesuffix("@_global_"): option for key, option in choices.items()}
    return Composition(config, reading.used, own_choices, [])


def _compose(files: ConfigFiles, defaults: list[Any], choices: Sequence[Choice]) -> Composition:
    """Hydra overrides only a group that is listed, so those that it finds absent are added."""
    declared: list[str] = []
    appended: set[str] = set()
    while True:
        words = [f"+{c.word}" if c.group in appended else c.word for c in choices]
        slots = [{group: None} for group in declared]
        try:
            return _compose_once(files, ["_self_", *slots, *defaults], words)
        except MissingConfigException as error:
            raise files.missing(str(error.missing_cfg_file)) from None
        except StudyError:
            raise
        except RecursionError:
            raise StudyError("some configs list each other under `defaults`, in a circle") from None
        except (HydraException, OmegaConfBaseException, ValueError, TypeError) as error:
            absent = _ABSENT.match(str(error))
            if absent and absent[1] and absent[2] not in declared:
                declared.append(absent[2])
                appended.discard(absent[2])
            elif absent and not absent[1] and absent[2] not in appended:
                appended.add(absent[2])
            else:
                raise _cannot_compose(error) from None


def _cannot_compose(error: Exception) -> StudyError:
    detail = str(error.__cause__ or error)
    if "Cannot merge" in detail:
        detail = (
            "one config gives a list where another gives a mapping, and the two cannot be merged. "
            "Write both as mappings, such as `estimators: {ml: {}, mine: my_module.my_fit}`"
        )
    return StudyError(f"cannot compose the config: {detail}")


def _differences(chosen: dict[str, Any], config: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in chosen.items():
        if isinstance(value, dict) and isinstance(config.get(key), dict):
            yield from _differences(value, config[key], f"{prefix}{key}.")
        elif value is not None and config.get(key) != value:
            yield f"{prefix}{key}"


def _insist(chosen: dict[str, Any], config: dict[str, Any]) -> None:
    """An experiment's own keys come last in Hydra. They may tune a choice, but not undo it."""
    for key in chosen.keys() & {"model", "contamination", "estimators", "backend"}:
        wanted, found = chosen[key], config.get(key)
        if not (isinstance(wanted, dict) and isinstance(found, dict)):
            config[key] = wanted
        elif "_target_" in wanted:
            found["_target_"] = wanted["_target_"]
        elif key == "backend" and wanted.get("name") not in (None, found.get("name")):
            config[key] = wanted


def compose(files: ConfigFiles, experiment: str, choices: Sequence[Choice]) -> Composition:
    if "@" in experiment and files.find(f"experiment/{experiment}"):
        raise StudyError(
            f"Hydra reads the @ in {experiment} as a package. Give the folder with --config-dir, "
            "and the file a name without one"
        )
    defaults = [{"backend": "loky"}, f"experiment/{experiment}@_global_"]
    composition = _compose(files, defaults, choices)
    chosen = [c for c in choices if c.option is not None and not c.group.startswith("experiment@")]
    if chosen:
        alone = _compose(files, [], chosen).config
        _insist(alone, composition.config)
        composition.shadowed = list(_differences(alone, composition.config))
    return composition
