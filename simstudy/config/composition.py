"""Hydra composes an experiment with the config groups chosen on the command line."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import hydra
from hydra.conf import JobConf, OverridesConf, RuntimeConf
from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.files import ConfigFiles
from simstudy.config.source import HYDRA_KEY, READING, FileAccess, StudySource
from simstudy.core.errors import StudyError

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
