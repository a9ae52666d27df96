"""The Parquet form of fits: one row for each replication and coefficient."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.factors import label
from simstudy.core.fit import OF_A_TEST, STATUS_NAMES
from simstudy.core.fits import PER_COEFFICIENT, PER_FIT, STATED, CallFits, Fits, is_text
from simstudy.store.header import Block, Header, check_format

EXTRA, _TEXT = "extra_", "text_"  # apart, so that a column has the same type in every file
_NUMBERS = (*PER_COEFFICIENT, *PER_FIT)
_VARYING = ("estimate", "se", "lower", "upper", "p_value", "statistic")
# The column of a test's field where a factor has taken its name, and always of what a fit states.
_DISPLACED = {name: f"fit_{name}" for name in (*OF_A_TEST, *STATED)}


def _extras(fits: Fits, text: bool) -> dict[str, np.ndarray]:
    return {name: values for name, values in fits.extra.items() if is_text(values) == text}


def blocks_of(fits: CallFits) -> list[Block]:
    return [
        Block(part, tuple(own.names), [*own.arrays(_NUMBERS)], [*own.extra])
        for part, own in fits.methods.items()
    ]


def _text(choices: Sequence[str], codes: np.ndarray) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), choices, safe=False)


def _repeated(texts: Sequence[str], counts: Any) -> pa.Array:
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return _text(list(codes), np.array([codes[text] for text in texts], np.int32).repeat(counts))


def _factor(values: list[Any], counts: list[int]) -> pa.Array:
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return pa.array(np.repeat(np.array(values, float), counts))
    return _repeated([label(value) for value in values], counts)


def _numbers(arrays: list[Any], methods: list[Fits]) -> pa.Array:
    """One column from an array, or None, for each method."""
    if all(array is None for array in arrays):
        return pa.nulls(sum(fits.estimate.size for fits in methods), pa.float64())
    pieces = []
    for array, fits in zip(arrays, methods, strict=True):
        if array is None:
            array = np.full(fits.estimate.size, np.nan)
        elif array.ndim == 1 and len(fits.names) > 1:
            array = array.repeat(len(fits.names))
        pieces.append(array.ravel())
    return pa.array(np.concatenate(pieces, dtype=float))


def _categories(arrays: list[np.ndarray | None], methods: list[Fits]) -> pa.Array:
    """One column from an array of text, or None, for each method."""
    pieces = [
        np.full(fits.estimate.size, None) if array is None else array.repeat(len(fits.names))
        for array, fits in zip(arrays, methods, strict=True)
    ]
    return pa.array(np.concatenate(pieces), pa.string())


def _labels(methods: list[Fits]) -> dict[str, pa.Array]:
    names: dict[str, int] = {}
    texts = {"": 0}
    coefficients, statuses, messages = [], [], []
    for fits in methods:
        codes = [names.setdefault(name, len(names)) for name in fits.names]
        coefficients.append(np.tile(np.array(codes, np.int32), len(fits)))
        statuses.append(fits.status.repeat(len(codes)))
        chosen = np.zeros(len(fits), np.int32)
        for index, text in fits.messages.items():
            chosen[index] = texts.setdefault(text, len(texts))
        messages.append(chosen.repeat(len(codes)))
    return {
        "coefficient": _text(list(names), np.concatenate(coefficients)),
        "status": _text(STATUS_NAMES, np.concatenate(statuses)),
        "message": _text(list(texts), np.concatenate(messages)),
    }


def bytes_of(fits: CallFits) -> int:
    """Roughly what they take in a file, where repeated values take next to nothing."""
    total = 0
    for own in fits:
        columns = len(own.arrays(_VARYING)) + len(own.extra)
        total += 8 * columns * own.estimate.size + 10 * len(own)
    return total


def encode(header: Header, contents: Sequence[tuple[Mapping[str, Any], CallFits]]) -> bytes:
    """`contents` has the factors, of the same names throughout, and the fits of each segment."""
    segments, factors, estimators, methods = [], [], [], []
    for segment, (values, fits) in zip(header.segments, contents, strict=True):
        for part, own in fits.methods.items():
            segments.append(segment)
            factors.append(values)
            estimators.append(part or segment.origin.estimator)
            methods.append(own)
    rows = [fits.estimate.size for fits in methods]
    replications = [
        np.arange(segment.start, segment.stop).repeat(len(fits.names))
        for segment, fits in zip(segments, methods, strict=True)
    ]
    columns = {
        "estimator": _repeated(estimators, rows),
        "replication": pa.array(np.concatenate(replications)),
        **_labels(methods),
    }
    for name in _NUMBERS:
        heading = _DISPLACED.get(name, name) if name in (*factors[0], *STATED) else name
        columns[heading] = _numbers([getattr(fits, name) for fits in methods], methods)
    for prefix, column_of in ((EXTRA, _numbers), (_TEXT, _categories)):
        extras = [_extras(fits, text=prefix == _TEXT) for fits in methods]
        for name in dict.fromkeys(name for own in extras for name in own):
            columns[prefix + name] = column_of([own.get(name) for own in extras], methods)
    addresses = [segment.origin.address.split("/") for segment in segments]
    columns["cell"] = _repeated([cell for cell, _ in addresses], rows)
    columns["method"] = _repeated([method for _, method in addresses], rows)
    columns["revision"] = pa.array(np.repeat([segment.revision for segment in segments], rows))
    leading = {}
    for name in factors[0]:
        taken = name in columns or name in _DISPLACED.values()
        taken |= name.startswith(_TEXT) and EXTRA + name.removeprefix(_TEXT) in columns
        heading = f"{name}_factor" if taken else name
        leading[heading] = _factor([values[name] for values in factors], rows)
    varying = {"replication", *_VARYING, *(name for name in columns if name.startswith(EXTRA))}
    return _parquet(pa.table(leading | columns), header, varying)


def _parquet(table: pa.Table, header: Header, varying: set[str]) -> bytes:
    sink, about = pa.BufferOutputStream(), msgspec.json.encode(header)
    with pq.ParquetWriter(
        sink,
        table.schema,
        use_dictionary=[name for name in table.column_names if name not in varying],
        column_encoding={"replication": "DELTA_BINARY_PACKED"},
        compression="none",
        write_statistics=False,
        write_page_checksum=True,
        store_schema=False,  # so that other readers see plain strings
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"simstudy": about, "simstudy_crc": str(zlib.crc32(about))})
    return sink.getvalue().to_pybytes()


class _Format(msgspec.Struct):
    format: int


def read_header(path: Path) -> Header:
    """From the footer alone, which is why the header has a checksum of its own."""
    metadata = pq.read_metadata(path).metadata
    about = metadata[b"simstudy"]
    if zlib.crc32(about) != int(metadata[b"simstudy_crc"]):
        raise ValueError("the header's checksum fails")
    check_format(msgspec.json.decode(about, type=_Format).format, path)
    return msgspec.json.decode(about, type=Header)


@dataclass(frozen=True)
class _Coded:
    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, array: pa.DictionaryArray) -> "_Coded":
        return cls(array.dictionary.to_pylist(), array.indices.to_numpy())


class Columns:
    """A file's rows as arrays."""

    def __init__(self, data: bytes) -> None:
        self._file = file = pq.ParquetFile(
            pa.BufferReader(data),
            read_dictionary=["status", "message"],
            page_checksum_verification=True,
        )
        self.metadata, self.names = file.metadata, file.schema_arrow.names
        known = {*_NUMBERS, *_DISPLACED.values()}
        numbers = [name for name in self.names if name in known or name.startswith(EXTRA)]
        table = file.read(["status", "message", *numbers], use_threads=False).combine_chunks()
        self.numbers = {
            name: table[name].chunk(0).to_numpy()
            for name in numbers
            if table[name].type == pa.float64() and not table[name].null_count
        }
        for name, heading in _DISPLACED.items():
            if heading in self.numbers:
                self.numbers[name] = self.numbers[heading]
        self._texts: dict[str, np.ndarray] = {}
        status = _Coded.of(table["status"].chunk(0))
        codes = np.array([STATUS_NAMES.index(name) for name in status.texts], np.int8)
        self._status = codes[status.codes]
        self._messages = _Coded.of(table["message"].chunk(0))
        self._has_message = np.array([bool(text) for text in self._messages.texts])

    def texts(self, column: str) -> np.ndarray:
        if column not in self._texts:
            self._texts[column] = self._file.read([column], use_threads=False)[column].to_numpy()
        return self._texts[column]

    def _extra(self, name: str, rows: slice) -> np.ndarray:
        """One method's entry may be text where another's, in the same file, is a number."""
        if _TEXT + name in self.names:
            texts = self.texts(_TEXT + name)[rows]
            if EXTRA + name not in self.numbers or any(text is not None for text in texts):
                return texts
        return self.numbers[EXTRA + name][rows]

    def replications(self) -> np.ndarray:
        return self._file.read(["replication"], use_threads=False)["replication"].to_numpy()

    def fits(self, row: int, count: int, block: Block) -> Fits:
        """The `count` fits that begin at `row`."""
        names = block.names
        rows = slice(row, row + count * len(names))
        firsts = slice(rows.start, rows.stop, len(names))
        arrays: dict[str, Any] = {}
        for name in block.numbers:
            values = self.numbers[name]
            arrays[name] = values[firsts] if name in PER_FIT else values[rows].reshape(count, -1)
        texts, chosen = self._messages.texts, self._messages.codes[firsts]
        return Fits(
            **arrays,
            status=self._status[firsts],
            extra={name: self._extra(name, firsts) for name in block.extras},
            messages={i: texts[chosen[i]] for i in self._has_message[chosen].nonzero()[0].tolist()},
            names=names,
        )


class Decoded:
    """The fits of each of a file's segments, cut out as they are asked for."""

    def __init__(self, header: Header, data: bytes) -> None:
        self._segments, self._columns, self.size = header.segments, Columns(data), len(data)
        self._first_rows = [0, *accumulate(segment.rows for segment in header.segments)]

    def __getitem__(self, index: int) -> CallFits:
        segment, row = self._segments[index], self._first_rows[index]
        count, methods = segment.stop - segment.start, dict[Any, Fits]()
        for block in segment.blocks:
            methods[block.part] = self._columns.fits(row, count, block)
            row += count * len(block.names)
        return CallFits(methods)
