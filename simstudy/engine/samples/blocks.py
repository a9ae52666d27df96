"""The fixed blocks of replications on which vectorised functions are called.

A block depends on the size of a sample and on nothing else, so neither do a function's random
numbers and rounding. The rule decides a seed's samples, and so can never change.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

_NUMBERS = 2**17  # the most that a block of several samples holds
LONGEST_BLOCK = 2048
# The first blocks are short, so that a study of few replications wastes little.
_EDGES = (0, 1, 16, 128, 512, 1024, LONGEST_BLOCK)


def longest_block(numbers: int) -> int:
    """How many replications a full block has, if each sample holds `numbers`: a power of two."""
    return min(1 << max(_NUMBERS // max(numbers, 1), 1).bit_length() - 1, LONGEST_BLOCK)


def block_of(replication: int, longest: int) -> range:
    """The block that holds a replication. Blocks end at multiples of `longest`, and at `_EDGES`."""
    start = replication - replication % longest
    edges = (start, start + longest, *_EDGES)
    return range(
        max(edge for edge in edges if edge <= replication),
        min(edge for edge in edges if edge > replication),
    )


def by_block(replications: Sequence[int], longest: int) -> Iterator[tuple[range, Sequence[int]]]:
    """The replications in their order, grouped by block: each block, and their positions in it."""
    if isinstance(replications, range) and replications.step == 1:
        start = replications.start
        while start < replications.stop:
            block = block_of(start, longest)
            yield (
                block,
                range(start - block.start, min(block.stop, replications.stop) - block.start),
            )
            start = block.stop
        return
    for block, own in groupby(replications, lambda number: block_of(number, longest)):
        yield block, [number - block.start for number in own]
