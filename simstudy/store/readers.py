"""The fits of a finished run, whichever release stored them."""

from collections.abc import Callable
from functools import partial

from simstudy.core.fits import CallFits
from simstudy.store import format1
from simstudy.store.record import Record
from simstudy.store.selection import Selection
from simstudy.store.store import Store

# Given an address and a count, the fits of that many replications.
Reader = Callable[[str, int], CallFits]


def reader(store: Store, record: Record) -> Reader:
    if record.format == 1:
        return partial(format1.read, store)
    return Selection.pinned(store, record.pins).read


def by_name(read: Reader, addresses: dict[str, str], count: int) -> Callable[[str], CallFits]:
    """A cell's fits, by the name that it gives the estimator."""
    return lambda name: read(addresses[name], count)
