"""From YAML files and `key=value` overrides to a study."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from simstudy.config.draft import Draft, Drafter, check_top_keys
from simstudy.config.files import ConfigFiles, is_shipped, short_name, without_suffix
from simstudy.config.interpolations import Resolver, from_environment
from simstudy.config.keys import (
    EXECUTION_KEYS,
    KEYS,
    MODEL_SHORTHANDS,
    JobPosition,
    OutputFolders,
    chosen_folders,
    is_hydra_key,
    remarks_on,
)
from simstudy.config.overrides import (
    Override,
    Range,
    drop_null_factors,
    lift_exclusions,
    read_override,
)
from simstudy.core.errors import StudyError
from simstudy.core.factors import label, listed, over_limit
from simstudy.core.messages import say
from simstudy.core.options import section
from simstudy.core.steps import as_mapping
from simstudy.engine.execution import Execution
from simstudy.study.description import Limits, Study


@dataclass
class Config:
    study: Study
    execution: Execution
    folders: OutputFolders
    resolved: dict[str, Any]
    hydra: dict[str, Any]  # what interpolations see of Hydra
    files: list[Path]
    names_its_folder: bool


class Loader:
    """Loads the jobs of one command line, and makes each remark once."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.files = ConfigFiles(folders)
        self.drafter = Drafter(self.files)
        self._resolver = Resolver()
        self._said: set[str] = set()

    def load(self, name: str, overrides: Sequence[Override], place: JobPosition) -> Config:
        draft = self.drafter.draft(name, overrides)
        check_top_keys(draft)
        _expand_ranges(draft)
        written = draft.config.pop("hydra", None) or {}
        names_folder = "runtime.output_dir}" in str(draft.config)
        if names_folder and place.from_python:
            raise StudyError("${hydra:runtime.output_dir} is known only on the command line")
        typed = [override.key for override in overrides]
        self._remark([*draft.remarks, *remarks_on(written, typed, place)])
        hydra = _job_facts(name, overrides, place, draft) | chosen_folders(written, place)
        config = self._resolver.resolve(draft.config | {"hydra": hydra})
        hydra, marked = config.pop("hydra"), from_environment(config, draft.config)
        study, execution = _sections({"name": short_name(name)} | marked)
        study.exclude = lift_exclusions(study.exclude, draft.changes)
        drop_null_factors(study)
        self._remark([*_undone_by_levels(study, overrides), *_lists_without_brackets(study)])
        self._find_modules_beside(draft)
        files = list(draft.composition.files.values())
        return Config(study, execution, OutputFolders.of(hydra), config, hydra, files, names_folder)

    def _remark(self, remarks: list[str]) -> None:
        for remark in remarks:
            if remark not in self._said:
                self._said.add(remark)
                say(remark)

    def _find_modules_beside(self, draft: Draft) -> None:
        files = reversed(draft.composition.files.items())  # so that the experiment itself wins
        own = [p for name, p in files if name.startswith("experiment/") and not is_shipped(p)]
        own[:0] = (script.expanduser() for script in draft.scripts)
        for folder in [Path(), *reversed(self.files.folders), *(path.parent for path in own)]:
            if str(folder.resolve()) not in sys.path:
                sys.path.insert(0, str(folder.resolve()))


def cell_limit(draft: Draft) -> int:
    limits = draft.config.get("limits")
    limit = limits.get("cells") if isinstance(limits, dict) else None
    return int(limit) if isinstance(limit, int | float) and 0 < limit < 1e18 else Limits.cells


def _expand_ranges(draft: Draft) -> None:
    """A factor's values may be `range(10,40,10)`, on the command line or in a file."""
    design = draft.config.get("design")
    for name, values in design.items() if isinstance(design, dict) else ():
        if isinstance(values, str) and values.startswith("range(") and values.endswith(")"):
            values = read_override(f"design.factor={values}").value
        if isinstance(values, Range):
            if values.count > cell_limit(draft):
                raise over_limit("cells", values.count, cell_limit(draft))
            draft.config["design"][name] = values.values()


def _job_facts(
    name: str, overrides: Sequence[Override], place: JobPosition, draft: Draft
) -> dict[str, Any]:
    words = ",".join(sorted(o.word for o in overrides if not is_hydra_key(o.key)))
    job = {
        "name": draft.config.get("name", short_name(name)),
        "config_name": name,
        "num": place.number,
        "id": str(place.number),
        "override_dirname": words.replace("${", "{").replace("/", "_").replace("\\", "_"),
    }
    choices = {"experiment": name} | draft.composition.choices
    choices = {group: option for group, option in choices.items() if not is_hydra_key(group)}
    return {
        "job": job,
        "runtime": {"cwd": str(Path.cwd()), "output_dir": place.folder, "choices": choices},
    }


def _sections(config: dict[str, Any]) -> tuple[Study, Execution]:
    settings = {key: value for key, value in config.items() if key in KEYS and key != "reading"}
    if shorthands := {key: settings.pop(key) for key in MODEL_SHORTHANDS if key in settings}:
        settings["model"] = as_mapping(settings.get("model"), "model") | shorthands
    running = {key: settings.pop(key) for key in EXECUTION_KEYS if key in settings}
    if isinstance(running.get("backend"), str):
        running["backend"] = {"name": running["backend"]}
    return section(Study, settings, ""), section(Execution, running, "")


def _sets(level: Any, path: list[str]) -> bool:
    if not path:
        return True
    return isinstance(level, dict) and path[0] in level and _sets(level[path[0]], path[1:])


def _undone_by_levels(study: Study, overrides: Sequence[Override]) -> Iterator[str]:
    """A named level has the last word in its cells, even over the command line."""
    for override in overrides:
        path = override.key.split(".")
        if path == ["model"] or (path == ["contamination"] and study.contamination):
            path.append("_target_")
        for factor, levels in study.levels.items():
            names = [label(name) for name, level in levels.items() if _sets(level, path)]
            if names and isinstance(study.design, dict):
                in_use = list(map(label, listed(study.design.get(factor))))
                names = [name for name in names if name in in_use]
            if names:
                yield (
                    f"{override.word or override.key} does not hold where {factor} is "
                    f"{', '.join(names)}: levels.{factor} sets {override.key} there."
                )


def _lists_without_brackets(study: Study) -> Iterator[str]:
    for name, value in study.design.items() if isinstance(study.design, dict) else ():
        if isinstance(value, str) and re.fullmatch(r"-?[\d.]+([,;:] *-?[\d.]+)+", value):
            yield (
                f"design.{name} is one level, the text '{value}'. For several numbers write "
                "[0.5, 1, 2] or range(start,stop,step)."
            )


def experiment(
    name: str, /, config_dir: str | os.PathLike[str] | None = None, **overrides: Any
) -> Study:
    """The study in a config file, shipped or your own, to run as it is or to change first.

    Args:
        name: A shipped experiment, the name of your own YAML file, or its path.
        config_dir: A folder to look in besides the working directory.
        overrides: Fields of `Study`, as on the command line. Mappings are merged into the file's.

    Returns:
        The study, ready for `run`.

    Example:
        >>> import simstudy
        >>> study = simstudy.experiment("gervini_table5", reps=500, design={"k": [3, 4]})
        >>> study.reps, study.design["k"], study.design["n"]
        (500, [3, 4], 100)
    """
    changes = []
    for key, value in overrides.items():
        if OmegaConf.is_config(value):  # from the user's own Hydra app
            value = OmegaConf.to_container(value, resolve=True)
        if isinstance(value, dict):
            changes += [Override(f"{key}.{inner}", item) for inner, item in value.items()]
        else:
            changes.append(Override(key, value))
    loader = Loader([] if config_dir is None else [Path(config_dir)])
    return loader.load(without_suffix(name), changes, JobPosition(from_python=True)).study
