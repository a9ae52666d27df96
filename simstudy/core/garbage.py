"""Keeping the garbage collector and the allocator from doing the same work over and over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# With thousands of cells, full collections take a quarter of a rerun and find nothing.
RARELY = 500
# Users' fits leave cycles that hold large arrays, so they run at Python's own rate.
AS_USUAL = gc.get_threshold()[2]


@contextmanager
def collecting_in_full(interval: int) -> Iterator[None]:
    """`interval` is the least number of partial collections between two full ones."""
    before = gc.get_threshold()
    gc.set_threshold(before[0], before[1], interval)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def keep_freed_memory() -> None:
    """Let each batch reuse the last one's memory, rather than fetch it from the system by the page.

    glibc keeps twice the largest block that it has seen freed, counting those up to 32 MB. The
    block is never touched, so this costs nothing with another allocator.
    """
    np.empty(30 * 2**20, np.uint8)
