"""What each command does. Slow imports wait until the config is known to be good."""

import re
import shutil
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import yaml

from simstudy.cli.invocation import CommandLine, Invocation, read_invocations, storage_root
from simstudy.config.files import shipped_experiments
from simstudy.core.errors import StudyError, unknown
from simstudy.core.messages import say
from simstudy.engine.execution import Backend
from simstudy.engine.workers.pool import Pool


def config_text(invocation: Invocation, part: str, package: str | None) -> str:
    job, hydra = invocation.config.resolved, {"hydra": invocation.config.hydra}
    node: Any = {"job": job, "hydra": hydra, "all": hydra | job}[part]
    if package in (None, "_global_"):
        return yaml.safe_dump(node, sort_keys=False, allow_unicode=True)
    for key in str(package).split("."):
        inner = {str(k): item for k, item in node.items()} if isinstance(node, dict) else {}
        if key not in inner:
            raise unknown("key in --package", key, inner)
        node = inner[key]
    text = yaml.safe_dump(node, sort_keys=False, allow_unicode=True).removesuffix("...\n")
    return f"# @package {package}\n{text}"


def sources_text(invocation: Invocation) -> str:
    files = [f"  {path}" for path in invocation.config.files]
    lines = [f"{invocation.name} is composed from", *files, f"and writes to {invocation.folder}"]
    return "\n".join(lines)


def _width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def _list_experiments(arguments: Namespace) -> None:
    files = CommandLine.of(arguments).loader.files.nested_options("experiment")
    for name in in_reading_order(files):
        title = re.search(
            r'^title: *"?(.*?)"?\s*$', files[name].read_text("utf-8", "replace"), re.M
        )
        print(f"{name:<21} {title[1] if title else ''}".rstrip())
    say("\nRun one with: simstudy experiment=gervini_table5")


def in_reading_order(names: dict[str, Path]) -> list[str]:
    """By paper, tables before figures, and table 4.9 before 4.10."""

    def key(name: str) -> tuple[str, int, list[int], str]:
        kind = 0 if "_table" in name else 2 if "_figure" in name else 1
        return name.split("_")[0], kind, [int(number) for number in re.findall(r"\d+", name)], name

    return sorted(names, key=key)


def run_experiment(arguments: Namespace) -> None:
    if not arguments.words and not CommandLine.of(arguments).primary:
        _list_experiments(arguments)
        return
    invocations = read_invocations(arguments)
    for invocation in invocations:
        if arguments.cfg:
            print(config_text(invocation, arguments.cfg, arguments.package))
        elif arguments.info:
            print(sources_text(invocation))
        elif arguments.replay is not None:
            _replay(invocation, arguments.replay)
    if not (arguments.cfg or arguments.info or arguments.replay is not None):
        (_dry_run if arguments.dry_run else _run)(invocations)


def _run(invocations: list[Invocation]) -> None:
    from simstudy.api.folder import write_report_if_stale
    from simstudy.api.job import compute, plots_follow, run_job
    from simstudy.cli.slurm import submit_to_slurm

    finished = []
    for invocation, job, execution in submit_to_slurm(invocations):
        if execution.shard:
            compute([job], execution)
            say(f"Shard {execution.shard} is stored. Run without shard= to fill gaps and report.")
            continue
        with plots_follow(job, execution.jobs) if len(invocations) == 1 else nullcontext():
            results = run_job(job, execution)
            ending = "\n\n" if len(invocations) > 1 else "\n"
            print(results.table(width=_width()), end=ending, flush=True)
        finished.append((invocation, results))
    if len(finished) > 1:
        from simstudy.cli.sweep import combine

        combined = combine(finished)
        print(combined.table(width=_width()), flush=True)
        say(f"The combined summary is in {combined.folder}")
    for invocation, results in finished:
        write_report_if_stale(results, invocation.config.execution.jobs)
        say(f"Tables, plots and report.html are in {results.folder}")


def _dry_run(invocations: list[Invocation]) -> None:
    from simstudy.cli.slurm import show_scripts
    from simstudy.engine.rounds.forecast import forecast
    from simstudy.engine.rounds.survey import survey_store

    for invocation in invocations:
        if not (execution := invocation.config.execution).slurm:
            workers = Pool(execution.jobs, Backend()).workers
            print(forecast(survey_store([invocation.plan], execution), workers))
    show_scripts(invocations)


def _replay(invocation: Invocation, replication: int) -> None:
    from simstudy.engine.replay import replay

    study = invocation.config.study
    replayed = replay(study, replication)
    print(f"x =\n{replayed.sample.x}\ny =\n{replayed.sample.y}\ntruth = {replayed.sample.truth}")
    for name, fit in replayed.fits.items():
        print(f"\n{name}\n{fit}\n{replayed.tracebacks[name]}".rstrip())


def _reproduce_all(arguments: Namespace) -> None:
    from simstudy.cli.reproduction import reproduce_all

    reproduce_all(in_reading_order(shipped_experiments()), arguments.words)


def _report(arguments: Namespace) -> None:
    from simstudy.api.folder import write_tables
    from simstudy.api.lookup import load

    if len(arguments.words) != 1:
        raise StudyError("give one run's folder: simstudy report runs/gervini_table5")
    results = load(arguments.words[0])
    print(results.table(width=_width()), flush=True)
    write_tables(results)
    say(f"Wrote {results.report()}")


def _store(arguments: Namespace) -> None:
    from simstudy.store.housekeeping import inventory

    print(inventory(storage_root(arguments.words)))


def _prune(arguments: Namespace) -> None:
    from simstudy.store.housekeeping import prune

    print(prune(storage_root(arguments.words), arguments.yes))


def _summarise(arguments: Namespace) -> None:
    from simstudy.cli.function_commands import summarise

    summarise(arguments, _width())


def _solve(arguments: Namespace) -> None:
    from simstudy.cli.function_commands import solve

    solve(arguments)


def _worst_case(arguments: Namespace) -> None:
    from simstudy.cli.function_commands import worst_case

    worst_case(arguments, _width())


def _export(arguments: Namespace) -> None:
    from simstudy.api.supplement.export import export

    target = (arguments.to or Path("supplement.zip")).expanduser()
    print(export(arguments.words, target, arguments.command))


def _verify(arguments: Namespace) -> int:
    from simstudy.api.supplement.verify import verify

    if len(arguments.words) != 1:
        raise StudyError(
            "give one unpacked archive, whose code will be run: simstudy verify FOLDER"
        )
    print(found := verify(Path(arguments.words[0]).expanduser()))
    return int(bool(found.differences))


COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "reproduce-all": _reproduce_all,
    "report": _report,
    "summarise": _summarise,
    "solve": _solve,
    "worst-case": _worst_case,
    "export": _export,
    "verify": _verify,
    "store": _store,
    "prune": _prune,
}
