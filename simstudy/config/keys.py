"""The top-level keys of a config, and Hydra's own: those that work here, and their stand-ins."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from simstudy.core.errors import StudyError, unknown
from simstudy.engine.execution import Execution
from simstudy.study.description import Study

EXECUTION_KEYS = [field.name for field in fields(Execution)]
MODEL_SHORTHANDS = ("data", "formula")
KEYS = [*(field.name for field in fields(Study)), *EXECUTION_KEYS, "reading", *MODEL_SHORTHANDS]


def is_hydra_key(key: str) -> bool:
    return re.match(r"hydra($|[./])", key) is not None


def changes_results(key: str) -> bool:
    return key.partition(".")[0] not in EXECUTION_KEYS and not is_hydra_key(key)


FOLDER_KEYS = ("run.dir", "sweep.dir", "sweep.subdir")
_SUPPORTED: tuple[str, ...] = (*FOLDER_KEYS, "sweeper.params", "mode")

_LAUNCHER = "use jobs=N for this machine's cores, and backend=dask or backend=slurm for a cluster"
_LOGS = "nothing is logged; the table goes to standard output, and remarks to standard error"
_HELP = "see simstudy --help"
_INSTEAD = {
    "launcher": _LAUNCHER,
    "sweeper": "-m runs every combination, and `simstudy solve` searches for a factor's value",
    "job.chdir": "the working directory never changes; hydra.run.dir=DIR names the run's folder",
    "job.name": "use name=NAME",
    "job.env_set": "set environment variables in the shell",
    "job.env_copy": "workers on this machine inherit the whole environment",
    "job.config": "a run's folder is named after its overrides, unless hydra.run.dir names it",
    "output": "use hydra.run.dir=DIR or hydra.sweep.dir=DIR",
    "output_subdir": "the resolved config is config.yaml in the run's folder",
    "searchpath": "use --config-dir DIR",
    "callbacks": "call simstudy.run from Python, with your own code around it",
    "verbose": _LOGS,
    "job_logging": _LOGS,
    "hydra_logging": _LOGS,
    "help": _HELP,
    "hydra_help": _HELP,
}
# What we do anyway. A leading slash marks the choice of a config group.
_ALREADY_SO: dict[str, tuple[Any, ...]] = {
    "job.chdir": (False, None),
    "output_subdir": (None,),
    "verbose": (False,),
    "/launcher": ("basic",),
    "/sweeper": ("basic",),
    "/job_logging": ("disabled", "none"),
    "/hydra_logging": ("disabled", "none"),
}


@dataclass(frozen=True)
class JobPosition:
    """Where a job stands on its command line."""

    sweep: bool = False
    number: int = 0
    from_python: bool = False
    folder: str = ""  # for `${hydra:runtime.output_dir}`, once it is known


@dataclass(frozen=True)
class OutputFolders:
    """Where the user wants the files of a job, and those of its whole sweep."""

    job: Path | None = None
    sweep: Path | None = None

    @classmethod
    def of(cls, hydra: dict[str, Any]) -> "OutputFolders":
        if "run" in hydra:
            return cls(_folder(hydra, "run.dir"))
        if "sweep" in hydra:
            sweep = _folder(hydra, "sweep.dir")
            return cls(sweep / _folder(hydra, "sweep.subdir"), sweep)
        return cls()


def _folder(hydra: dict[str, Any], key: str) -> Path:
    value = _setting(hydra, key)
    if not isinstance(value, str | int | float) or value == "":
        raise StudyError(f"hydra.{key}={value!r} is not the name of a folder")
    return Path(str(value)).expanduser()


def _is_under(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def _objection(key: str, value: Any) -> str | None:
    if key in _SUPPORTED or _is_under(key, "sweeper.params") or value in _ALREADY_SO.get(key, ()):
        return None
    shown = f"hydra{key}" if key.startswith("/") else f"hydra.{key}"
    for section, instead in _INSTEAD.items():
        if _is_under(key.lstrip("/"), section):
            return f"{shown} has no effect in simstudy: {instead}."
    return str(unknown("key", shown, [f"hydra.{name}" for name in _SUPPORTED]))


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for inner, item in value.items():
            yield from _leaves(f"{key}.{inner}" if key else str(inner), item)
    else:
        yield key, value


def refuse_unsupported(key: str, value: Any) -> None:
    """Check an override of `hydra.KEY` or of `hydra/GROUP`."""
    for leaf, item in _leaves(key.removeprefix("hydra").removeprefix("."), value):
        if objection := _objection(leaf, item):
            raise StudyError(objection)


def _setting(section: dict[str, Any], key: str) -> Any:
    return next((value for leaf, value in _leaves("", section) if leaf == key), None)


def chosen_folders(section: dict[str, Any], place: JobPosition) -> dict[str, Any]:
    """As in Hydra, `run` is for a single job and `sweep` for the jobs of a sweep."""
    run, sweep, subdir = (_setting(section, key) for key in FOLDER_KEYS)
    if not place.sweep:
        return {} if run is None else {"run": {"dir": run}}
    if sweep is None and subdir is None:
        return {}
    sweep = "${oc.select:runs,runs}" if sweep is None else sweep
    return {"sweep": {"dir": sweep, "subdir": place.number if subdir is None else subdir}}


def _unused(section: dict[str, Any], place: JobPosition) -> Iterator[tuple[str, str]]:
    """Supported keys that do nothing for this kind of job, and why."""
    if place.from_python:
        keys, reason = _SUPPORTED, "applies only on the command line"
    elif place.sweep:
        keys, reason = ("run.dir",), "is for a single run; a sweep takes hydra.sweep.dir"
    else:
        keys, reason = ("sweep.dir", "sweep.subdir", "sweeper.params"), "takes effect only with -m"
    given = [leaf for leaf, value in _leaves("", section) if value is not None]
    return ((key, reason) for key in keys if any(_is_under(leaf, key) for leaf in given))


def remarks_on(section: dict[str, Any], typed: list[str], place: JobPosition) -> list[str]:
    """What would be refused on the command line gets a remark in a file: the study is the same."""
    for group in ("/launcher", "/sweeper"):
        if group in section:
            refuse_unsupported(f"hydra{group}", section[group])
    remarks = [text for key, value in _leaves("", section) if (text := _objection(key, value))]
    has_folder = bool(chosen_folders(section, place)) and not place.from_python
    for key, reason in _unused(section, place):
        if any(_is_under(own, f"hydra.{key}") for own in typed):
            raise StudyError(f"hydra.{key} {reason}")
        if not (has_folder and key in FOLDER_KEYS):  # a file may name a folder for each kind
            remarks.append(f"hydra.{key} {reason}.")
    return remarks


def is_multirun(section: dict[str, Any]) -> bool:
    mode = str(section.get("mode") or "RUN").removeprefix("RunMode.")
    if mode.upper() not in ("RUN", "MULTIRUN"):
        raise unknown("hydra.mode", mode, ["RUN", "MULTIRUN"])
    return mode.upper() == "MULTIRUN"


def sweep_words(section: dict[str, Any]) -> list[str]:
    """`hydra.sweeper.params`, as they would be typed."""
    prefix = "sweeper.params."
    if _setting(section, "sweeper.params") is not None:
        raise StudyError("hydra.sweeper.params must be a mapping, such as `seed: 1,2,3`")
    return [
        f"{key.removeprefix(prefix)}={'null' if value is None else value}"
        for key, value in _leaves("", section)
        if key.startswith(prefix)
    ]
