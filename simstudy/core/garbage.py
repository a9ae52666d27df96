"""How often Python looks for garbage.

Imports, plots and summaries make many small objects and little garbage, and at Python's own rate
the looking takes a sixth of a small study's time.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# New objects between two collections.
RARELY = 100_000
AS_USUAL = gc.get_threshold()[0]  # for users' fits, whose cycles may hold large arrays


@contextmanager
def collecting(every: int) -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(every, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
