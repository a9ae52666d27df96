"""Running an author's command again, with each of its studies checked against its finished run.

It happens in a process of its own: `python -m simstudy.api.supplement.rerun ORDER`. A study that
has a finished run is not computed. A few of its fits are, and its summary is made again.
"""

import json
import math
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from simstudy.api.job import Job, stand_ins
from simstudy.api.lookup import load
from simstudy.api.records import config_of
from simstudy.api.results import Results
from simstudy.core.errors import StudyError
from simstudy.core.factors import describe
from simstudy.core.fit import TIMEOUT
from simstudy.core.own_code import CONFIGS, local_modules
from simstudy.engine.execution import Backend
from simstudy.engine.gaps import Need, Quota
from simstudy.engine.reuse.verification import differences
from simstudy.engine.task import Task, part_of, run_task
from simstudy.engine.workers.pool import Pool
from simstudy.measures.definition import Measure
from simstudy.measures.summary.frames import row_key
from simstudy.study.inputs import is_the_users
from simstudy.study.plan import Plan

_REPLICATIONS, _MOST_SERIES = 5, 400  # a series is one method's fits in one cell
_SECONDS = 60  # after which each method needs only one series
_WRITES = os.O_WRONLY | os.O_RDWR


class Outcome(msgspec.Struct):
    """What came of a command.

    Attributes:
        recomputed: For each folder whose study the command made, how many fits.
        files: The user's that it read.
        packages: The versions of the distributions that it loaded.
        output: The end of what it said, if it failed.
    """

    recomputed: dict[str, int] = {}
    differences: list[str] = []
    files: list[str] = []
    packages: dict[str, str] = {}
    output: str = ""


class _Order(msgspec.Struct):
    command: list[str]
    folders: list[str]
    import_path: list[str]


def rerun(
    command: list[str], folders: Sequence[Path], working: Path, import_path: Sequence[Path] = ()
) -> Outcome:
    """`command` is what follows `python`: a script or a notebook, or -m and a module."""
    with tempfile.TemporaryDirectory() as scratch:
        order, answer = Path(scratch, "order.json"), Path(scratch, "outcome.json")
        order.write_bytes(
            msgspec.json.encode(_Order(command, [*map(str, folders)], [*map(str, import_path)]))
        )
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(order)],
            cwd=working,
            env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        outcome = (
            msgspec.json.decode(answer.read_bytes(), type=Outcome) if answer.exists() else Outcome()
        )
    if done.returncode:
        outcome.output = "\n".join(done.stderr.decode(errors="replace").splitlines()[-8:])
    return outcome


def summary_differences(results: Results, measures: Sequence[Measure] = ()) -> Iterator[str]:
    """Between the recorded values and those from the stored fits."""
    record = results.record
    again = Results(record, results.folder, None, measures).select().record.summary
    fresh = {row_key(row): (row["value"], row["mcse"]) for row in again}
    wrong = [
        row
        for row in record.summary
        if not np.allclose(
            fresh.get(row_key(row), math.inf), (row["value"], row["mcse"]), 1e-6, 1e-12, True
        )
    ]
    if wrong:
        yield (
            f"{results.folder.name}: {len(wrong):,} values are not those of the stored fits, such "
            f"as {wrong[0]['measure']} of {wrong[0]['estimator']}"
        )


def _fit_differences(plan: Plan, results: Results, counts: Counter[str]) -> Iterator[str]:
    rng, began, name = np.random.default_rng(), time.time(), results.folder.name
    cells = list(zip(plan.cells, results.cells(), strict=True))
    series = [(cell, stored, call) for cell, stored in cells for call in cell.series]
    tried, wrong = Counter[str](), dict[str, str]()
    for cell, stored, call in (series[at] for at in rng.permutation(len(series))):
        if tried[call] and (tried.total() >= _MOST_SERIES or time.time() - began > _SECONDS):
            continue
        tried[call] += 1
        fits, own = stored.of_call(call), cell.series[call]
        stored.forget()
        numbers = sorted(
            rng.permutation(np.flatnonzero(fits.status != TIMEOUT))[:_REPLICATIONS].tolist()
        )
        if not numbers:
            continue
        part = part_of([Need(Quota(plan, cell), call, own, own.address)], numbers)
        (outcome,) = Pool(1, Backend()).map(run_task, [Task(0, [part], began, math.inf)], True)
        where = f" at {describe(cell.factors)}" if cell.factors else ""
        if outcome.error:
            wrong.setdefault(
                call, f"cannot be computed{where}: {outcome.error.strip().splitlines()[-1]}"
            )
            continue
        for at, number in enumerate(numbers):
            fresh = outcome.done[0].results[0].fits.window(at, at + 1)
            counts[name] += 1
            fields = differences(fits.window(number, number + 1), fresh, fits, own.recipe)
            if fields and TIMEOUT not in fresh.status:
                wrong.setdefault(
                    call,
                    f"gives another {', '.join(sorted(fields))} in replication {number}{where}",
                )
    yield from (f"{name}: {call} {what}" for call, what in wrong.items())


class _Done(BaseException):
    """Every run has been met. What the command would do next is not wanted."""


class _Referee:
    def __init__(self, folders: list[str]) -> None:
        self.waiting = [load(Path(folder)) for folder in folders]
        self.counts: Counter[str] = Counter()
        self.differences: list[str] = []

    def __call__(self, job: Job) -> Results | None:
        config = json.dumps(config_of(job.plan.study), default=str)
        alike = [each for each in self.waiting if json.dumps(each.record.config) == config]
        # Studies that differ only in their data are told apart by their folders.
        named = [each for each in alike if each.folder.name == job.folder.name]
        if not alike or (not named and (job.folder / "run.json").exists() and not job.command):
            return None
        self.waiting.remove(results := (named or alike)[0])
        self.counts[results.folder.name] = 0
        try:
            self.differences += _fit_differences(job.plan, results, self.counts)
            self.differences += summary_differences(results, job.plan.measures)
        except StudyError as error:
            self.differences.append(f"{results.folder.name}: {error}")
        if not self.waiting:
            raise _Done
        return Results(results.record, results.folder, job.plan.study.plots, job.plan.measures)


def _run_notebook(path: Path) -> None:
    """Its cells of code in order, without IPython's own commands."""
    cells = (cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code")
    lines = (line for cell in cells for line in "".join(cell["source"]).splitlines())
    code = "\n".join(line for line in lines if not line.lstrip().startswith(("%", "!")))
    sys.modules["__main__"] = module = type(sys)("__main__")
    exec(
        compile(code, path.name, "exec"),
        vars(module) | {"display": print, "__session__": str(path)},
    )


def _run(command: list[str]) -> None:
    is_module = command[0] == "-m"
    sys.argv = command[is_module:]
    path = Path(sys.argv[0]).expanduser()
    sys.path.insert(0, str(Path.cwd() if is_module else path.resolve().parent))
    if is_module:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    elif path.suffix == ".ipynb":
        _run_notebook(path)
    else:
        runpy.run_path(str(path), run_name="__main__")


def _loaded_packages() -> dict[str, str]:
    providers = metadata.packages_distributions()
    names = {own for module in list(sys.modules) for own in providers.get(module, ())}
    return {name: metadata.version(name) for name in sorted(names - {"simstudy"}, key=str.lower)}


def main(path: Path) -> None:
    order = msgspec.json.decode(path.read_bytes(), type=_Order)
    stand_ins.append(referee := _Referee(order.folders))
    sys.path += order.import_path
    here, read, written = Path.cwd(), set[Path](), set[Path]()

    def overhear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], str | os.PathLike):
            file = Path(arguments[0]).absolute()
            if file not in read:  # one that is read and then written is an input all the same
                (written if arguments[2] & _WRITES else read).add(file)

    sys.addaudithook(overhear)
    try:
        _run(order.command)
    except _Done:
        pass
    finally:
        modules = (getattr(each, "__file__", None) for each in local_modules().values())
        files = sorted(
            str(f)
            for f in {*read - written, *(Path(name).absolute() for name in modules if name)}
            if f.is_file()
            and is_the_users(f)
            and (f.is_relative_to(here) or CONFIGS not in f.parents)
        )
        outcome = Outcome(referee.counts, referee.differences, files, _loaded_packages())
        path.with_name("outcome.json").write_bytes(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
