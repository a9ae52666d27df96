"""What an error in a fit does: it fails that fit, stops the run, or may pass when tried again."""

import re
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from subprocess import SubprocessError
from typing import Literal

import numpy as np

from simstudy.core.errors import Bug, Misread
from simstudy.core.fit import ERROR
from simstudy.core.fits import CallFits, Fits
from simstudy.core.own_code import is_bug, one_line, user_traceback
from simstudy.engine.samples.batch import Batch

StopsAt = Literal["nothing", "bugs", "errors"]
DIED = "the process died"
_KINDS = (OSError, MemoryError, ImportError, SubprocessError, BrokenExecutor)
_EXCEPTION = re.compile(r"(?:loss [^:]*: )?(\w+):")


def failed_fits(batch: Batch, status: int, message: str) -> CallFits:
    estimate = np.full(batch.truth.shape, np.nan)
    messages = dict.fromkeys(range(len(batch)), message)
    statuses = np.full(len(batch), status, np.int8)
    fits = Fits(estimate, statuses, truth=batch.truth, messages=messages, names=batch.names)
    return CallFits({None: fits})


@dataclass
class Faults:
    """The errors of one method's fits.

    Attributes:
        traceback: That of the first.
    """

    stops_at: StopsAt
    traceback: str = ""

    def message(self, error: BaseException, culprit: str, batch: Batch, row: int) -> str:
        """That of a fit which fails by this error. Raises if the run is to stop instead."""
        if isinstance(error, Bug) or self.stops_at == "errors":
            raise error
        where = f"{culprit} in replication {batch.streams.replications[row]}"
        if self.stops_at == "bugs" and isinstance(error, Misread):
            raise Bug(f"cannot read the result of {where}: {error}") from None
        if self.stops_at == "bugs" and is_bug(error):
            raise Bug(
                f"there is a bug in {where}. For a fit that is meant to fail, return "
                f"Fit(status='error') or raise ValueError.\n{user_traceback(error)}"
            ) from error
        self.traceback = self.traceback or user_traceback(error)
        return one_line(error)


def _names(kind: type[BaseException]) -> Iterator[str]:
    yield kind.__name__
    for inner in kind.__subclasses__():
        yield from _names(inner)


def mishaps(fits: CallFits) -> dict[int, str]:
    """The errors that come from a fit's surroundings and not its sample: each message, by place."""
    errors = {
        index: text
        for method in fits
        for index, text in method.messages.items()
        if method.status[index] == ERROR
    }
    passing = {name for kind in _KINDS for name in _names(kind)} if errors else set()
    return {
        index: text
        for index, text in sorted(errors.items())
        if text.startswith(DIED) or ((match := _EXCEPTION.match(text)) and match[1] in passing)
    }
