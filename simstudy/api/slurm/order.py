"""What a Slurm job runs: `python -m simstudy.api.slurm.order FILE [SHARD SHARDS]`.

The file holds the planned jobs with the user's code, so that editing a config or a function while
the jobs wait does not change what they compute.
"""

import pickle
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simstudy.api.folder import write_report_if_stale
from simstudy.api.job import Job, compute, finish, repairing
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.engine.execution import Execution
from simstudy.engine.workers.processes import Installation, installation
from simstudy.store.files import write_atomically
from simstudy.study.copies.parcels import Copy, pack


@dataclass
class Order:
    jobs: list[Job]
    execution: Execution
    report: bool


def write(file: Path, order: Order) -> None:
    parcel = pack(order)
    # Plain values, which any version can read far enough to refuse them.
    content = tuple(installation()), sys.path, pickle.dumps(parcel)
    write_atomically(file, pickle.dumps(content), mode=0o600)  # it holds the settings in full


def has_finished(file: Path) -> bool:
    """The last job removes the file. A listing, since a network file system may remember it."""
    return file not in file.parent.iterdir()


def _read(file: Path) -> Copy:
    try:
        installed, import_path, parcel, *_ = pickle.loads(file.read_bytes())
    except OSError as error:
        raise StudyError(f"cannot read the submitted study, {file}: {error.strerror}") from None
    expected = Installation(*installed)
    if refusal := expected.refusal(installation()):
        raise StudyError(f"this job {refusal}, as at submission. Submit the study again")
    if doubt := expected.doubt(installation()):
        say(f"This job {doubt}.")
    sys.path[:] = import_path
    return pickle.loads(parcel).copy()


@repairing
def _carry_out(order: Order, file: Path, shard: str) -> None:
    if shard:
        compute(order.jobs, replace(order.execution, shard=shard))
        say(f"Shard {shard} is stored.")
        return
    finished = [*map(finish, compute(order.jobs, order.execution))]
    for results in finished:
        print(results.table(), end="\n\n", flush=True)
        if order.report:
            write_report_if_stale(results)
    file.unlink(missing_ok=True)


def main(arguments: Sequence[str]) -> int:
    # Slurm ends a job with SIGTERM. As an exception, it lets the finished fits be stored.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        copy = _read(file := Path(arguments[0]))
        with copy.in_use():
            _carry_out(copy.value, file, "/".join(arguments[1:]))
    except StudyError as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        say("Stopped. What was finished is stored.")
        return 128 + signal.SIGTERM
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
