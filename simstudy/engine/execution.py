"""The keys that say how and where a study runs."""

import re
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.options import Count, section


@dataclass(frozen=True)
class Backend:
    name: Literal["loky", "dask", "slurm"] = "loky"
    address: str | None = None


@dataclass(frozen=True)
class Slurm:
    """The size of the array, and the resources of each job. None is the cluster's default."""

    tasks: Count = 8
    cores: Count | None = None
    time: Count | str | None = None
    memory: Count | str | None = None
    partition: str | int | None = None
    account: str | int | None = None

    def __post_init__(self) -> None:
        if self.tasks > _MOST_TASKS:
            raise StudyError(f"backend.tasks={self.tasks:,} is past the limit of {_MOST_TASKS:,}")
        for key, (pattern, advice) in _SLURM_FORMS.items():
            value = getattr(self, key)
            if value is not None and not re.fullmatch(pattern, str(value), re.IGNORECASE):
                raise StudyError(f"backend.{key}={value!r} is not valid: write {advice}")


_MOST_TASKS = 10_000
_NAME_ON_ONE_LINE = r"[^\x00-\x1f\\]+", "a name as Slurm lists it"
_SLURM_FORMS = {
    "time": (r"(\d+-)?\d+(:\d+){0,2}|unlimited", "minutes, HOURS:MM:SS or DAYS-HOURS"),
    "memory": (r"\d+([KMGT]B?)?", "a whole number and a unit, such as 500M or 8G"),
    "partition": _NAME_ON_ONE_LINE,
    "account": _NAME_ON_ONE_LINE,
}
_SLURM_KEYS = {key.name for key in fields(Slurm)}


@dataclass(frozen=True)
class Execution:
    """How and where a study runs, and which stored fits it reuses."""

    jobs: int | None = None  # as in joblib: -1 is every core, and -2 all but one
    runs: str = "runs"
    backend: dict[str, Any] = field(default_factory=dict)
    shard: str | None = None
    verify: bool = True
    keep: str | list[str] | None = None
    refit: str | list[str] | None = None

    def __post_init__(self) -> None:
        if self.jobs == 0:
            raise StudyError("jobs=0 is not valid: give a number of workers, or -1 for every core")
        check_keys(self.backend, ["name", "address", *_SLURM_KEYS], "key of backend")
        if self.where.address and self.where.name != "dask":
            raise StudyError("backend.address is a dask scheduler's address; add backend=dask")
        if self.slurm is None and (resources := sorted(_SLURM_KEYS & self.backend.keys())):
            raise StudyError(f"backend.{resources[0]} is asked of Slurm; add backend=slurm")
        if self.slurm and self.shard:
            raise StudyError("backend=slurm makes the shards itself; give backend.tasks, not shard")
        self.share(1)
        for name in set(self.kept) & set(self.refitted):
            raise StudyError(f"{name} is named by both keep and refit; choose one")

    @property
    def where(self) -> Backend:
        settings = {key: value for key, value in self.backend.items() if key not in _SLURM_KEYS}
        return section(Backend, settings, "backend")

    @property
    def slurm(self) -> Slurm | None:
        settings = {key: value for key, value in self.backend.items() if key in _SLURM_KEYS}
        return section(Slurm, settings, "backend") if self.where.name == "slurm" else None

    def after_survey(self) -> "Execution":
        """For local processes, once stored fits have been checked, kept or withdrawn.

        Failed fits are not withdrawn, but replaced by whoever tries them again.
        """
        refit = [name for name in self.refitted if name == "errors"]
        return replace(self, backend={}, verify=False, keep=None, refit=refit)

    @property
    def kept(self) -> list[str]:
        return listed(self.keep or [])

    @property
    def refitted(self) -> list[str]:
        return listed(self.refit or [])

    @property
    def root(self) -> Path:
        return Path(self.runs).expanduser()

    def share(self, reps: int) -> range:
        """The replications of every cell that are this shard's."""
        match = re.fullmatch(r"(\d+)/(\d+)", self.shard or "1/1")
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise StudyError(f"shard={self.shard} is not valid: write 1/8, 2/8, ... up to 8/8")
        index, count = int(match[1]), int(match[2])
        return range(reps * (index - 1) // count, reps * index // count)
