"""The jobs of a command line: each one's config, plan and folder."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from simstudy.config.draft import Draft
from simstudy.config.files import is_shipped, short_name, without_suffix
from simstudy.config.keys import JobPosition, changes_results, is_multirun, sweep_words
from simstudy.config.loader import Config, Loader, cell_limit
from simstudy.config.overrides import (
    Override,
    cross_words,
    parse_overrides,
    read_override,
    read_word,
)
from simstudy.core import shell
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys
from simstudy.core.privacy import without_home
from simstudy.store.files import digest
from simstudy.store.folders import Folders, is_anothers, is_run, seen_from
from simstudy.store.record import RECORD_FILE, REPORT_FILE, Record
from simstudy.store.store import STORE_FOLDER
from simstudy.study.description import Limits
from simstudy.study.plan import Plan, make_plan

SWEEP = "sweep"  # the name in its record
_OF_A_RUN = (
    "summary.csv",
    "table.md",
    "table.tex",
    "comparison.csv",
    "config.yaml",
    "plots",
    "fits",
    REPORT_FILE,
)


def _is_a_sweep(folder: Path) -> bool:
    return (folder / RECORD_FILE).exists() and Record.read(folder).name == SWEEP


def _refuse_clashes(folder: Path, names: Sequence[str]) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise StudyError(
            f"the run would overwrite {', '.join(taken)} in {folder.resolve()}; name another folder"
        )


def check_destinations(configs: Sequence[Config]) -> None:
    jobs = Counter(config.folders.job.resolve() for config in configs if config.folders.job)
    stores = {(config.execution.root / STORE_FOLDER).resolve() for config in configs}
    for folder, count in jobs.items():
        if count > 1:
            raise StudyError(
                f"{count} jobs would write to {folder}. Give hydra.sweep.subdir something that "
                "differs between them, such as ${hydra.job.num}"
            )
        if folder.is_file():
            raise StudyError(f"{folder} is a file; name a folder")
        if any(folder.is_relative_to(store) for store in stores):
            raise StudyError(f"{folder} belongs to the store of fits; name another folder")
        if not is_run(folder):
            _refuse_clashes(folder, _OF_A_RUN)
    if len(configs) > 1 and (sweep := configs[0].folders.sweep):
        if sweep.resolve() in jobs or (is_run(sweep) and not _is_a_sweep(sweep)):
            raise StudyError(f"{sweep} is one run's folder, so hydra.sweep.dir must be another")
        if not any(map(is_run, [sweep, *jobs])):
            _refuse_clashes(sweep, _OF_A_RUN)


PROGRAM = ("python", "-m", "simstudy")  # as the command that reproduces a run begins
_MOST_ERRORS = 20


@dataclass
class Invocation:
    name: str
    config: Config
    plan: Plan
    # Only what can change the results names the folder and is needed to reproduce them.
    overrides: list[Override]
    command: str
    folder: Path
    origin: str

    def job(self) -> Any:
        from simstudy.api.job import Job

        if self.config.names_its_folder:  # where its functions may write
            self.folder.mkdir(parents=True, exist_ok=True)
        return Job(self.plan, self.folder, self.command, self.config.execution.root, self.origin)


class CommandLine:
    """Where a command line's configs are, and which of them it starts from."""

    def __init__(
        self, path: Path | None = None, folder: Path | None = None, primary: str | None = None
    ) -> None:
        self.loader = Loader([own.expanduser() for own in (path, folder) if own])
        if path and not primary and self.loader.files.find("config"):
            primary = "config"
        self.primary = primary
        self._folders_in = cache(Folders)
        flags = {"--config-path": path, "--config-dir": folder, "--config-name": primary}
        self._flags = [str(word) for pair in flags.items() if pair[1] for word in pair]

    @classmethod
    def of(cls, arguments: Namespace) -> "CommandLine":
        return cls(arguments.config_path, arguments.config_dir, arguments.config_name)

    def _split(self, overrides: Sequence[Override]) -> tuple[str, list[Override]]:
        """The config to start from, and the overrides of it."""
        if self.primary:
            return without_suffix(self.primary).removeprefix("experiment/"), list(overrides)
        names = [o.value for o in overrides if o.key == "experiment" and not o.delete]
        if not names or not names[-1]:
            raise StudyError("give experiment=NAME; with no arguments, simstudy lists them")
        return without_suffix(str(names[-1])), [o for o in overrides if o.key != "experiment"]

    def draft(self, overrides: Sequence[Override]) -> Draft:
        return self.loader.drafter.draft(*self._split(overrides))

    def invocation(self, overrides: Sequence[Override], place: JobPosition) -> Invocation:
        name, others = self._split(overrides)
        config = self.loader.load(name, others, place)
        kept = [override for override in others if changes_results(override.key)]
        words = [override.word for override in kept]
        if not self.primary:
            words.insert(0, f"experiment={name}")
        command = without_home(shell.typed([*PROGRAM, *self._flags, *words]))
        label = ",".join([short_name(name), *(o.word for o in sorted(kept, key=lambda o: o.key))])
        plan, runs = make_plan(config.study), config.execution.root
        origin = self._origin(name, config, plan)
        folder = config.folders.job or self._folders_in(runs).claim(without_home(label), origin)
        if config.folders.job and is_anothers(folder, origin):
            raise StudyError(f"{folder} holds the results of another study; name another folder")
        if config.names_its_folder:
            config = self.loader.load(name, others, replace(place, folder=str(folder.resolve())))
            plan = make_plan(config.study)
        return Invocation(short_name(name), config, plan, kept, command, folder, origin)

    def _origin(self, name: str, config: Config, plan: Plan) -> str:
        """A hash of where a study is written: its own file, or else where its own parts are."""
        places = [self.loader.files.find(f"experiment/{name}") or Path()]
        if is_shipped(places[0]):
            is_own = plan.has_own_code or not all(map(is_shipped, config.files))
            places = self.loader.files.folders if is_own else []
        return digest(short_name(name), *(seen_from(config.execution.root, p) for p in places))

    def asks_for_sweep(self, words: Sequence[str]) -> bool:
        """Whether `hydra.mode` does, which a file may set."""
        plain = []
        for word in words:
            with suppress(StudyError):  # a sweep, or a mistake that is reported later
                plain.append(read_override(word))
        typed = [override.value for override in plain if override.key == "hydra.mode"]
        return is_multirun({"mode": typed[-1]} if typed else self._hydra_section(plain))

    def _hydra_section(self, overrides: Sequence[Override]) -> dict[str, Any]:
        try:
            return self.draft(overrides).config.get("hydra") or {}
        except StudyError:  # met again when the job is loaded
            return {}

    def sweep_jobs(self, words: Sequence[str]) -> list[list[Override]]:
        """Every combination of the words, and of those that `hydra.sweeper.params` adds."""
        files = self.loader.files
        typed = [read_word(word, files) for word in words]
        keys = {word.key for word in typed}
        singles = [word for word, read in zip(words, typed, strict=True) if read.count == 1]
        limit = self._job_limit(singles)
        jobs: list[list[Override]] = []
        for job in (outer := cross_words(typed, limit)):
            added = [read_word(word, files) for word in sweep_words(self._hydra_section(job))]
            more = cross_words([word for word in added if word.key not in keys], limit, len(outer))
            jobs += [[*job, *own] for own in more]
        return jobs

    def _job_limit(self, single_words: list[str]) -> int:
        """A job has at least one cell."""
        with suppress(StudyError):
            return max(Limits.cells, cell_limit(self.draft(parse_overrides(single_words))))
        return Limits.cells


def _all_checked(line: CommandLine, jobs: list[list[Override]]) -> list[Invocation]:
    """The jobs of a sweep, or one error that names all their mistakes."""
    invocations, mistakes = [], dict[str, None]()
    for number, job in enumerate(jobs):
        try:
            invocations.append(line.invocation(job, JobPosition(sweep=True, number=number)))
        except StudyError as error:
            mistakes[str(error)] = None
    if len(mistakes) == 1:
        raise StudyError(*mistakes)
    if mistakes:
        lines = [f"  {mistake}" for mistake in mistakes]
        if len(lines) > _MOST_ERRORS:
            lines[_MOST_ERRORS:] = [f"  and {len(lines) - _MOST_ERRORS} more"]
        failed = f"{len(jobs) - len(invocations)} of the sweep's {len(jobs)} jobs cannot run:"
        raise StudyError("\n".join([failed, *lines]))
    return invocations


def read_invocations(arguments: Namespace) -> list[Invocation]:
    """The jobs of a command line, all checked: one job, unless this is a sweep."""
    line, words = CommandLine.of(arguments), arguments.words
    if arguments.multirun or (not arguments.run and line.asks_for_sweep(words)):
        invocations = _all_checked(line, line.sweep_jobs(words))
    else:
        invocations = [line.invocation(parse_overrides(words), JobPosition())]
    check_destinations([invocation.config for invocation in invocations])
    return invocations


def storage_root(words: Sequence[str]) -> Path:
    settings = {override.key: override.value for override in parse_overrides(words)}
    check_keys(settings, ["runs"], "key")
    return Path(str(settings.get("runs", "runs"))).expanduser()
