"""Reading stores of format 1, where a file's name gives its one address and its replications."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from simstudy.core.fit import INFERENCE
from simstudy.core.fits import CallFits, Fits
from simstudy.store.chunks import EXTRA, Columns
from simstudy.store.header import Block
from simstudy.store.store import Store

_NAME = re.compile(r"([0-9a-f]{20})_(\d+)-(\d+)\.parquet")
_NUMBERS = ("estimate", *INFERENCE, "truth")


def listing(folder: Path) -> dict[str, list[range]]:
    """The replications in each file of a cell's folder, in order, by address."""
    found = defaultdict(list)
    for path in folder.glob("*.parquet"):
        if match := _NAME.fullmatch(path.name):
            found[f"{folder.name}/{match[1]}"].append(range(int(match[2]), int(match[3])))
    return {a: sorted(spans, key=lambda s: (s.start, -s.stop)) for a, spans in found.items()}


def is_present(store: Store) -> bool:
    return any(store.root.glob("[0-9a-f]" * 20))


def file_name(address: str, span: range) -> str:
    return f"{address}_{span.start}-{span.stop}.parquet"


def _decode(data: bytes, address: str, span: range) -> Fits:
    """No checksum covers the footer, so each thing that it says is checked against another."""
    columns = Columns(data)
    about = json.loads(columns.metadata.metadata[b"simstudy"])
    names, group = tuple(about["names"]), columns.metadata.row_group(0)
    paths = [group.column(index).path_in_schema for index in range(group.num_columns)]
    if (
        (about["address"], about["start"]) != (address, span.start)
        or paths != columns.names
        or columns.texts("coefficient")[: len(names)].tolist() != list(names)
        or not np.array_equal(columns.replications()[:: len(names)], span)
    ):
        raise ValueError("its name, its footer and its rows disagree")
    numbers = [name for name in _NUMBERS if name in columns.numbers]
    extras = [name.removeprefix(EXTRA) for name in columns.names if name.startswith(EXTRA)]
    return columns.fits(0, len(span), Block(None, names, numbers, extras))


def read(store: Store, address: str, stop: int) -> CallFits:
    """Replications 0 up to `stop`, each once even if merged stores hold it twice."""
    batches, position = [], 0
    for span in listing((store.root / address).parent).get(address, []):
        if span.start <= position < min(span.stop, stop):
            with store.reading(file_name(address, span)) as data:
                fits = _decode(data, address, span)
            batches.append(fits.window(position - span.start, stop - span.start))
            position = span.stop
    if position < stop:
        raise store.lacks(address, position)
    return CallFits({None: Fits.concatenate(batches)})
