"""The dask backend. Results travel back over the network, so workers need no shared files."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from uuid import uuid4

from simstudy import __version__
from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.messages import say
from simstudy.engine.workers.processes import Installation, installation

try:
    import dask
    from distributed import Client, Future, KilledWorker, default_client, get_worker

    from simstudy.engine.workers.local_cluster import LocalWorkers, local_cluster
except ImportError as error:
    raise StudyError('backend=dask needs dask: pip install "simstudy[dask]"') from error

T = TypeVar("T")

# Enough waiting tasks to make an adaptive cluster grow, and few enough to spare the scheduler.
_LEAST_IN_FLIGHT = 64
_IN_FLIGHT_A_WORKER = 4
_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class _RemoteCall:
    """Runs as it is unpickled. The scheduler then sees only bytes, and needs no simstudy."""

    expected: Installation
    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, (self.expected, self.call)


def _run_on_worker(expected: Installation, call: bytes) -> tuple[bytes, list[str]]:
    """Every task checks its worker, since one may join at any time. Returns remarks too."""
    worker = get_worker()
    if refusal := expected.refusal(installation()):
        raise StudyError(f"dask worker {worker.address} {refusal}")
    remarks = []
    if doubt := expected.doubt(installation()):
        remarks.append(f"A dask worker {doubt}.")
    if (threads := worker.state.nthreads) > 1:
        remarks.append(
            f"A dask worker has {threads} threads, but a process makes one fit at a time. "
            f"To use every core, start it with --nworkers {threads} --nthreads 1."
        )
    function, item = pickle.loads(call)
    return pickle.dumps(function(item)), remarks


class Cluster:
    def __init__(self, client: Client, own_workers: LocalWorkers | None) -> None:
        self._client, self._own_workers = client, own_workers
        self._said: set[str] = set()

    @property
    def workers(self) -> int:
        with _plain_errors():
            own = self._own_workers
            return own.count if own else max(1, len(self._client.nthreads()))

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        waiting, running = iter(items), set[Future]()
        finished: SimpleQueue[Future] = SimpleQueue()
        if self._own_workers:
            self._own_workers.replenish()
        in_flight = max(_LEAST_IN_FLIGHT, _IN_FLIGHT_A_WORKER * self.workers)

        def submit(count: int) -> None:
            for item in islice(waiting, count):
                item = item.with_data() if hasattr(item, "with_data") else item
                call = pickle.dumps(_RemoteCall(installation(), pickle.dumps((function, item))))
                future = self._client.submit(pickle.loads, call, key=f"simstudy-{uuid4().hex}")
                running.add(future)
                future.add_done_callback(finished.put)

        try:
            with _plain_errors():
                submit(in_flight)
            while running:
                with _plain_errors():
                    future = self._next(finished)
                    result, remarks = future.result()
                    running.remove(future)
                    submit(1)
                for remark in sorted(set(remarks) - self._said):
                    self._said.add(remark)
                    say(remark)
                yield pickle.loads(result)
        finally:
            if running:
                with suppress(Exception):  # the scheduler may be what failed
                    self._client.cancel(list(running))

    def _next(self, finished: SimpleQueue[Future]) -> Future:
        while True:
            with suppress(Empty):
                return finished.get(timeout=_POLL_SECONDS)
            if self._own_workers and self._own_workers.any_dead():
                raise WorkerDied
            if self._client.status == "closed":
                raise ConnectionError


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except KilledWorker as error:
        raise WorkerDied from error
    except ImportError as error:
        needed = f"this same simstudy ({__version__}) and its libraries"
        raise StudyError(f"a dask worker needs {needed}: {error}") from error
    except (CancelledError, OSError) as error:
        raise StudyError("lost the dask scheduler; run the same command to go on") from error


@contextmanager
def connect(address: str | None, jobs: int) -> Iterator[Cluster]:
    """To the scheduler at `address`, to the user's own, or to a new cluster of `jobs` workers."""
    with ExitStack() as stack:
        client, own = None, None
        if not address:
            with suppress(ValueError):  # there is none
                client = default_client()
            address = dask.config.get("scheduler-address", None)
        if not (client or address):
            say(f"No dask scheduler was given, so a cluster of {jobs} is started on this machine.")
            own = stack.enter_context(local_cluster(jobs))
        try:
            where = (
                {"address": own.address, "security": own.security} if own else {"address": address}
            )
            client = client or stack.enter_context(
                Client(**where, timeout=10, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise StudyError(f"no dask scheduler answers at {address}: {error}") from error
        if not own and not client.nthreads():
            say("The cluster has no worker yet. The tasks will wait for one.")
        yield Cluster(client, own)
