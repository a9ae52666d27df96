"""A progress bar on a terminal, and occasional plain lines anywhere else."""

import sys
import time
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

from simstudy.core.messages import is_quiet, say

_LINE_SECONDS = 10


class Progress(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.is_shown = not is_quiet()
        self.done = self.total = 0
        # Time left goes by work, as a fit to a large sample takes longer than one to a small.
        self._work_done = self._work_total = 0
        self._began = self._last_line = time.monotonic()
        self._bar: Any = None

    def expect(self, fits: int, work: int) -> None:
        """Set how much is still to come."""
        first = self.total == 0
        self.total, self._work_total = self.done + fits, self._work_done + work
        if not (self.is_shown and first):
            return
        self._began = self._last_line = time.monotonic()
        if not sys.stderr.isatty():
            say(f"Computing {fits:,} fits.")
            return
        from rich.console import Console
        from rich.progress import BarColumn
        from rich.progress import Progress as Bar

        bar = Bar(BarColumn(30), "{task.description}", console=Console(stderr=True), transient=True)
        self._bar = self.enter_context(bar)
        self._task = bar.add_task(f"0 of {fits:,} fits", total=1)

    @property
    def ahead(self) -> float:
        """The work that is left, as a multiple of what is done."""
        return self._work_total / max(self._work_done, 1) - 1

    def advance(self, fits: int, work: int) -> None:
        self.done += fits
        self._work_done += work
        now, share = time.monotonic(), self._work_done / self._work_total
        left = timedelta(seconds=round((now - self._began) * (1 / share - 1)))
        state = f"{self.done:,} of {self.total:,} fits, about {left} left"
        if self._bar:
            self._bar.update(self._task, completed=min(share, 0.999), description=state)
        elif now - self._last_line > _LINE_SECONDS:
            say(f"{state}.")
            self._last_line = now

    def finish(self) -> None:
        self.close()
        computed = f"Computed {self.done:,} fits in {time.monotonic() - self._began:.1f} s."
        say(computed if self.done else "Nothing to compute: every fit is already stored.")
