"""A config as written: its files composed and its overrides applied, but nothing resolved."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.config.composition import Choice, Composition, compose
from simstudy.config.files import ConfigFiles, is_shipped, without_suffix
from simstudy.config.interpolations import variables
from simstudy.config.keys import KEYS, is_hydra_key, refuse_unsupported
from simstudy.config.overrides import Override, apply_override
from simstudy.core.errors import StudyError, unknown
from simstudy.core.shell import words_of

# For these keys a name without a dot can only be a file's.
_GROUP_KEYS = ("model", "contamination", "backend", "design", "levels", "table", "failures")
_USUAL_PACKAGES = {"estimator": "estimators", "experiment": "_global_"}


_OF_A_RUN = {"command", "versions"}  # in its config.yaml, which can be run as it is


@dataclass
class Draft:
    config: dict[str, Any]
    composition: Composition
    changes: list[Override]  # the overrides that set a key rather than choose a file
    remarks: list[str]
    scripts: list[Path]  # that of the run whose config this is, which has its functions


class Drafter:
    """Composes each choice of files once, however many jobs of a sweep share it."""

    def __init__(self, files: ConfigFiles) -> None:
        self._files = files
        self._compositions: dict[tuple[str, tuple[Choice, ...]], Composition] = {}

    def draft(self, name: str, overrides: Sequence[Override]) -> Draft:
        choices, changes = {}, []
        for override in overrides:
            if is_hydra_key(override.key) and not override.delete:
                refuse_unsupported(override.key, override.value)
            if choice := self._choice(override):
                choices[choice.group] = choice
            elif not override.key.startswith("hydra/"):
                changes.append(override)
        key = name, tuple(choices.values())
        if key not in self._compositions:
            self._compositions[key] = compose(self._files, name, list(choices.values()))
        composition = self._compositions[key]
        config = {"reading": "tables"} | deepcopy(composition.config)
        scripts = []
        if config.keys() >= _OF_A_RUN:
            scripts = [
                Path(word) for word in words_of(str(config["command"])) if word.endswith(".py")
            ]
            config = {key: value for key, value in config.items() if key not in _OF_A_RUN}
        remarks = list(self._remarks(composition, changes))
        for override in changes:
            old = apply_override(config, override)
            is_option = override.key in _GROUP_KEYS and isinstance(override.value, str)
            if override.delete and override.value not in (None, old) and not is_option:
                remarks.append(f"{override.word} removes all of {override.key}, which was {old}.")
        return Draft(config, composition, changes, remarks, scripts)

    def _choice(self, override: Override) -> Choice | None:
        """The choice of a config group's file, if that is what the override is."""
        key, value, package = override.key, override.value, override.package
        if "." in key or is_hydra_key(key) or not self._files.is_group(key):
            if package:
                raise unknown("config group", key, self._files.subgroups(""))
            return None
        if package in (None, key.replace("/", "."), _USUAL_PACKAGES.get(key)):
            package = "_global_" if key == "experiment" else None
        group = f"{key}@{package}" if package else key
        only_group = key not in KEYS or package is not None
        if override.delete or value is None:
            return Choice(group, None) if only_group else None
        values = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str | int | float) for item in values):
            return None
        names = [without_suffix(str(item)) for item in values]
        missing = [name for name in names if not self._files.find(f"{key}/{name}")]
        if missing and (only_group or (key in _GROUP_KEYS and "." not in missing[0])):
            raise self._files.missing(f"{key}/{missing[0]}")
        if missing or not (names or only_group or key in _GROUP_KEYS):
            return None
        return Choice(group, tuple(names) if isinstance(value, list) else names[0])

    def _remarks(self, composition: Composition, changes: list[Override]) -> Iterator[str]:
        for name, path in composition.files.items():
            for rival in self._files.rivals(name):
                other = f"the shipped {name}" if is_shipped(rival) else rival
                yield f"Using {path} in place of {other}."
        changed = {override.key for override in changes}
        if keys := [key for key in composition.shadowed if key not in changed]:
            yield (
                f"The experiment sets {', '.join(keys)} itself, which wins over the config group "
                "that you chose. To change that, set the key on the command line."
            )


def _paths(node: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield f"{prefix}{key}"
            yield from _paths(item, f"{prefix}{key}.")


def check_top_keys(draft: Draft) -> None:
    """Besides a study's keys, a config may hold variables: keys that its interpolations use."""
    written = draft.composition.config
    own = (variables(draft.config) | variables(written)) - {*KEYS, "hydra"}
    for key in draft.config:
        if key in (*KEYS, "hydra", *own):
            continue
        for name, path in draft.composition.files.items():
            if name.startswith(f"{key}/") and key != "experiment":
                package = _USUAL_PACKAGES.get(key, "_global_")
                if key == "estimator" and "_target_" in draft.config[key]:
                    package += f".{path.stem}"
                raise StudyError(
                    f"{path} needs `# @package {package}` as its "
                    f"first line. Without it, Hydra puts its contents under '{key}', which is "
                    "not a key of a study"
                )
        top, _, inner = str(key).partition(".")
        if top in (*KEYS, "hydra"):
            raise StudyError(f"in a file, write {key} as `{top}: {{{inner}: ...}}`")
        raise unknown("key", key, [*KEYS, *own])
    # No function's signature says what a variable may hold, so Hydra's rule does: add with a `+`.
    for change in draft.changes:
        top, _, inner = change.key.partition(".")
        if top in own and inner and not change.word.startswith("+"):
            known = list(_paths(written.get(top), f"{top}."))
            if change.key not in known:
                raise unknown("key", change.key, known)
