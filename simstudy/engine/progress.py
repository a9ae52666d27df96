"""A progress bar on a terminal, and occasional plain lines anywhere else."""

import sys
import time
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

from simstudy.messages import say

_LINE_SECONDS = 10


class Progress(ExitStack):
    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self.done = self.total = 0
        self._began = self._last_line = time.monotonic()
        self._bar: Any = None

    def expect(self, fits: int) -> None:
        """Set how many fits are still to come."""
        first, self.total = self.total == 0, self.done + fits
        if self.quiet or not first:
            return
        self._began = self._last_line = time.monotonic()
        if not sys.stderr.isatty():
            say(f"Computing {fits:,} fits.")
            return
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(), "{task.completed:,} of {task.total:,} fits"
        left = progress.TimeRemainingColumn(), "left"
        bar = progress.Progress(*columns, *left, console=Console(stderr=True), transient=True)
        self._bar = self.enter_context(bar)
        self._task = bar.add_task("", total=fits)

    def advance(self, fits: int) -> None:
        self.done += fits
        now = time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=self.done, total=self.total)
        elif not self.quiet and now - self._last_line > _LINE_SECONDS:
            left = timedelta(seconds=round((now - self._began) * (self.total / self.done - 1)))
            say(f"{self.done:,} of {self.total:,} fits, about {left} left.")
            self._last_line = now

    def finish(self) -> None:
        self.close()
        if not self.quiet:
            computed = f"Computed {self.done:,} fits in {time.monotonic() - self._began:.1f} s."
            say(computed if self.done else "Nothing to compute: every fit is already stored.")
