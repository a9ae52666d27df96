"""A dask cluster on this machine.

dask would start its workers with `multiprocessing`, which runs the user's script again in each.
"""

import asyncio
import logging
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
from distributed import LocalCluster, Security, Worker

from simstudy.core.errors import StudyError
from simstudy.engine.workers.processes import (
    end_descendants,
    follow_parent,
    helper_command,
    helper_environment,
)

_LOOPBACK = "127.0.0.1"
# dask's web pages ask for no key.
_NO_PAGES = {f"distributed.{role}.http.routes": list[str]() for role in ("scheduler", "worker")}


class LocalWorkers:
    def __init__(self, address: str, count: int, scratch: str) -> None:
        self.address, self.count, self._scratch = address, count, scratch
        self.security = _security(scratch)
        self._processes: list[subprocess.Popen[bytes]] = []

    def any_dead(self) -> bool:
        return any(process.poll() is not None for process in self._processes)

    def replenish(self) -> None:
        self._processes = [process for process in self._processes if process.poll() is None]
        command = helper_command(serve, os.getpid(), self.address, self._scratch)
        while len(self._processes) < self.count:
            self._processes.append(subprocess.Popen(command, env=helper_environment()))

    def end(self) -> None:
        for process in self._processes:
            if process.poll() is None:
                end_descendants(process.pid)
                process.kill()
                process.wait()


def _security(scratch: str) -> Security:
    """Only the holder of the key in `scratch`, which no other user can read, is let in."""
    files = {"cert": str(Path(scratch, "cert.pem")), "key": str(Path(scratch, "key.pem"))}
    roles = ("client", "scheduler", "worker")
    own = {f"tls_{role}_{kind}": path for role in roles for kind, path in files.items()}
    return Security(require_encryption=True, tls_ca_file=files["cert"], **own)


@contextmanager
def _credentials() -> Iterator[str]:
    try:
        made = Security.temporary()
    except ImportError:
        raise StudyError(
            "a dask cluster on this machine needs a key to keep other users out: "
            "pip install cryptography. Or leave out backend=dask, to use this machine's cores"
        ) from None
    with TemporaryDirectory() as scratch:
        Path(scratch, "cert.pem").write_text(made.tls_scheduler_cert, "ascii")
        Path(scratch, "key.pem").write_text(made.tls_scheduler_key, "ascii")
        yield scratch


@contextmanager
def local_cluster(jobs: int) -> Iterator[LocalWorkers]:
    options = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    options["allowed_failures"] = 0  # the runner has a better way to try again
    with (
        _credentials() as scratch,
        dask.config.set(_NO_PAGES),
        LocalCluster(
            security=_security(scratch),
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs=options,
            silence_logs=logging.CRITICAL,
        ) as scheduler,
    ):
        workers = LocalWorkers(scheduler.scheduler_address, jobs, scratch)
        try:
            yield workers
        finally:
            workers.end()


def serve(parent: int, address: str, scratch: str) -> None:
    async def work() -> None:
        async with Worker(
            address,
            security=_security(scratch),
            nthreads=1,
            memory_limit=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as worker:
            await worker.finished()

    follow_parent(parent)
    with dask.config.set(_NO_PAGES):
        asyncio.run(work())
