"""Slurm's commands, and the scripts that it is given."""

import getpass
import math
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile
from pathlib import Path

from simstudy.core.errors import StudyError
from simstudy.core.privacy import without_home

# Stands in a command for the number of the array's task. Every other word is quoted.
TASK_NUMBER = '"$SLURM_ARRAY_TASK_ID"'
_ANSWER_SECONDS = 120
# A job in any other state may yet run, be it requeued, held or suspended.
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
)
_STATES_THAT_STALL = re.compile("SUSPENDED|STOPPED|SPECIAL_EXIT|.*_HOLD")
# A limit on a user's or an account's jobs together, such as QOSMaxCpuPerUserLimit, lifts by itself.
_REASONS_THAT_BAR = re.compile(
    r"(QOS|Assoc)(Max|Min)(?!.*(PerUser|PerAccount|Jobs|Submit))\w+|(QOS|Association)TimeLimit"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|BadConstraints|Partition(Node|Time)Limit"
    r"|PartitionConfig|DependencyNeverSatisfied"
)
# The user's own defaults that would hide our jobs, spare them, or change what is submitted.
_MEDDLING = ("SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_ERROR")


@dataclass(frozen=True)
class Queued:
    """A job, or one task of an array, that has not ended."""

    job: str
    task: int | None
    name: str
    state: str = "PENDING"
    reason: str = ""

    @property
    def obstacle(self) -> str:
        """In Slurm's word, why it will not go on by itself. Empty if it will."""
        if _STATES_THAT_STALL.fullmatch(self.state):
            return self.state
        return self.reason if self.is_barred or "held" in self.reason.lower() else ""

    @property
    def is_barred(self) -> bool:
        """Whether it can never start as it was submitted. One that is held may be released."""
        return self.state == "PENDING" and bool(_REASONS_THAT_BAR.fullmatch(self.reason))


def _quoted(word: str) -> str:
    """A path within the home folder does not spell that out."""
    if word != (short := without_home(word)) and short.startswith("~"):
        return '"$HOME"' + (shlex.quote(short[1:]) if short[1:] else "")
    return shlex.quote(word)


def script(options: dict[str, object], command: Sequence[str]) -> str:
    """Runs the command in the current folder. Options that are None are left to the cluster."""
    lines = ["#!/bin/sh"]
    for name, value in options.items():
        if value is not None:
            lines.append(f"#SBATCH --{name}={shlex.quote(str(value))}")
    words = [word if word is TASK_NUMBER else _quoted(word) for word in command]
    lines += [f"cd {_quoted(str(Path.cwd()))} || exit", f"exec {' '.join(words)}"]
    return "\n".join(lines) + "\n"


def log_path(folder: Path, pattern: str) -> str:
    """Slurm expands % in all of the path, even in the working folder of a relative one."""
    if re.search(r"[\x00-\x1f\\]", str(folder)):
        raise StudyError(
            f"Slurm cannot write logs in {str(folder)!r}, which has a backslash or a control "
            "character. Choose another folder with runs="
        )
    return f"{str(folder).replace('%', '%%')}/{pattern}"


def as_ranges(numbers: Iterable[int]) -> str:
    """Such as 1-3,7."""
    parts = []
    for _, pairs in groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in pairs)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(parts)


def time_in_words(limit: int | str) -> str:
    """As Slurm reads it: 4:00 is minutes and seconds, and 1-4:00 is days, hours and minutes."""
    days, _, clock = str(limit).lower().replace("unlimited", "0").rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    seconds = 86_400 * int(days or 0) + sum(map(math.prod, zip(parts, units, strict=False)))
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    counts = {"day": hours // 24, "hour": hours % 24, "minute": minutes}
    words = [f"{count} {unit}{'s' * (count > 1)}" for unit, count in counts.items() if count]
    return " ".join(words) or "unlimited"


def largest_array() -> float:
    """The most tasks, numbered from 1, that an array may have. Infinite if Slurm does not say."""
    try:
        config = _ask(["scontrol", "show", "config"])
    except StudyError:
        return math.inf
    limits = [int(size) - 1 for size in re.findall(r"MaxArraySize\s*=\s*(\d+)", config)]
    limits += map(int, re.findall(r"max_array_tasks=(\d+)", config))
    return min(limits, default=math.inf)


def sbatch(path: Path, log: str, after: Sequence[str] = ()) -> str:
    """Submit a script, to start when the jobs `after` have ended in any way. Returns its id."""
    waiting = [f"--dependency=afterany:{':'.join(after)}"] if after else []
    # Repeated as arguments, since variables such as SBATCH_ACCOUNT would overrule the script.
    header = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").split("\n"))
    options = [word for line in header for word in shlex.split(line)[1:]]
    answer = _ask(["sbatch", "--parsable", *options, f"--output={log}", *waiting, str(path)])
    # A site's wrapper may print more, and a federation adds ";cluster".
    numbers = [word for line in answer.splitlines() for word in line.split(";")[0].split()[-1:]]
    if not (ids := [number for number in numbers if number.isdecimal()]):
        raise StudyError(f"sbatch gave no job id, but: {answer.strip()}")
    return ids[-1]


def squeue() -> list[Queued]:
    """This user's jobs that have not ended."""
    if not shutil.which("squeue"):  # a stored study prints without Slurm
        return []
    options = ["--all", "--array", "--noheader", "--states=all", "--format=%F|%K|%T|%r|%j"]
    rows = _ask(["squeue", f"--user={getpass.getuser()}", *options]).splitlines()
    jobs = [row.strip().split("|", 4) for row in rows if row.count("|") >= 4]
    return [
        Queued(job, int(task) if task.isdecimal() else None, name, state, reason)
        for job, task, state, reason, name in jobs
        if state not in _ENDED
    ]


def scancel(jobs: Sequence[str]) -> None:
    if jobs:
        _ask(["scancel", "--quiet", *jobs])


def _environment() -> dict[str, str]:
    """The user's, so changed that all the commands speak plainly and to the same cluster."""
    variables = {key: text for key, text in os.environ.items() if not key.startswith(_MEDDLING)}
    variables.pop("SBATCH_WAIT", None)
    key = "SBATCH_CLUSTERS" if variables.get("SBATCH_CLUSTERS") else "SLURM_CLUSTERS"
    if cluster := variables.get(key):
        if "," in cluster or cluster == "all":
            raise StudyError(
                f"{key}={cluster} lets Slurm choose among clusters, but a study's jobs wait for "
                "each other and so must share one. Name one cluster"
            )
        variables["SLURM_CLUSTERS"] = cluster  # the only one that squeue and scancel read
    return variables


def _ask(command: list[str]) -> str:
    try:
        done = subprocess.run(
            command,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
    except FileNotFoundError:
        raise StudyError(
            f"backend=slurm needs Slurm's {command[0]}, which is not on the PATH. "
            "Run this on the cluster's login node; --dry-run shows the scripts anywhere"
        ) from None
    except subprocess.TimeoutExpired:
        raise StudyError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s") from None
    if done.returncode:
        raise StudyError(f"{command[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout
