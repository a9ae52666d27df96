"""Finding the printed table that a study names: the user's own, or one that the library ships."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import check_keys, label
from simstudy.core.options import section
from simstudy.core.sections import PrintedTable, Published
from simstudy.measures.definition import Measure, summary_keys
from simstudy.measures.published.printed_cells import Transcribed, printed_cells
from simstudy.measures.published.wide_layout import Line, dittoed, read_wide
from simstudy.readers.columns import as_label, place
from simstudy.readers.delimited import RawTable
from simstudy.readers.tables import as_frame, read_cells

# The first that a table has is used, so that a run's comparison.csv gives the printed values.
_VALUE = ("printed", "value")
_ERROR = ("printed_mcse", "printed_se", "mcse", "se")
_NOT_KEYS = {*_VALUE, *_ERROR, "n_used", "n_failed", "tolerance", "agrees", "note", ""}
_ALSO_CALLED = {"method": "estimator", "estimand": "coefficient"}
_ALSO_CALLED |= dict.fromkeys(("notes", "remark", "remarks", "comment", "comments"), "note")
_MOST_TITLE_LINES = 50


class PrintedReader:
    """Headings take the spelling of the summary's `keys`, for which their `labels` may stand."""

    def __init__(self, keys: Sequence[str] = (), labels: Mapping[str, str] | None = None) -> None:
        self._keys = keys
        shown = {text.casefold(): key for key, text in (labels or {}).items() if key in keys}
        own = {name.casefold(): name for name in (*_NOT_KEYS, *keys)}
        self._spellings = _ALSO_CALLED | shown | own

    def _as_ours(self, heading: str) -> str:
        if heading in self._keys:
            return heading
        return self._spellings.get(heading.casefold(), heading)

    def _key_named(self, heading: str) -> str:
        return name if (name := self._as_ours(heading)) in self._keys else ""

    def _is_long(self, headings: Sequence[str]) -> bool:
        names = [self._as_ours(heading) for heading in headings]
        return any(names.count(name) == 1 for name in _VALUE)

    def file(
        self, path: Path, encoding: str | None = None, sheet: str | None = None
    ) -> PrintedTable:
        found = read_cells(path, encoding, sheet, with_formats=True)
        if not isinstance(found, RawTable):
            return self.frame(found, str(path))
        if any(self._is_long(cells) for _, cells in found.rows[:_MOST_TITLE_LINES]):
            return self.frame(found.table(), str(path))
        lines = [Line(f"{path}, line {row[0]}", found.typed(*row)) for row in found.rows]
        if found.delimiter == " " and len(lines) > 1:  # R prints no heading over its row names
            lines[0].cells[:0] = [""] * (len(lines[1].cells) == len(lines[0].cells) + 1)
        return _table(*read_wide(lines, self._key_named), str(path), found.delimiter)

    def frame(self, table: Any, where: str) -> PrintedTable:
        frame = as_frame(table)
        if not isinstance(frame, pd.DataFrame):
            raise StudyError(f"{where} must be a file's path or a DataFrame, not {table!r:.60}")
        if frame.columns.nlevels == 1 and self._is_long([*map(str, frame.columns)]):
            keys, typed = self._long(frame, where)
        else:
            lines = self._lines(frame, where)
            keys, typed = read_wide(lines, self._key_named, len(lines) - len(frame))
        return _table(keys, typed, where, frame.attrs.get("delimiter"))

    def _lines(self, frame: pd.DataFrame, where: str) -> list[Line]:
        """The frame as pandas would write it. An index that only counts the rows is left out."""
        index, columns = frame.index, frame.columns
        has_key = any(self._key_named(str(name)) for name in columns.get_level_values(-1))
        counts = pd.api.types.is_integer_dtype(index) and (
            has_key or isinstance(index, pd.RangeIndex)
        )
        stub = index.to_frame().iloc[:, : 0 if counts and index.name is None else None]
        lines = []
        for level, name in enumerate(columns.names):
            beside = [name, *[""] * stub.shape[1]][: stub.shape[1]]
            lines.append(Line(where, [*beside, *map(_label, columns.get_level_values(level))]))
        if stub.shape[1]:
            lines.append(Line(where, [name or "row" for name in index.names]))
        rows = zip(stub.itertuples(name=None), frame.itertuples(name=None), strict=True)
        for number, (labels, cells) in enumerate(rows, 1):
            lines.append(Line(f"{where}, row {number}", [*map(_label, labels[1:]), *cells[1:]]))
        return lines

    def _long(self, frame: pd.DataFrame, where: str) -> tuple[list[str], list[Transcribed]]:
        if any(frame.index.names):
            frame = frame.reset_index()
        frame = frame.set_axis([self._as_ours(str(name)) for name in frame.columns], axis="columns")
        named = frame.columns[frame.columns != ""]
        if named.has_duplicates:
            raise StudyError(f"{where} has two columns for {named[named.duplicated()][0]}")
        keys = [n for n in named if n not in _NOT_KEYS and not n.startswith("Unnamed: ")]
        # Whether a user's measure has parts is not known before the run.
        check_keys(set(keys) - {"part"}, self._keys or keys, "column in published.table")

        def column(*names: str) -> list[Any]:
            return next(
                (frame[name].tolist() for name in names if name in frame), [""] * len(frame)
            )

        labels = [tuple(map(_label, row)) for row in frame[keys].to_numpy(object)]
        # An empty label means that the key does not apply, unless rows are then the same.
        if len(set(labels)) < len(labels):
            labels = list(accumulate(labels, lambda above, own: dittoed(own, above)))
        places = [f"{where}, {place(frame, position)}" for position in range(len(frame))]
        notes, measures = map(_label, column("note")), map(_label, column("measure"))
        cells = map(Transcribed, labels, column(*_VALUE), places, measures, column(*_ERROR), notes)
        return keys, list(cells)


def _label(cell: Any) -> str:
    return label(cell) if pd.api.types.is_list_like(cell) else as_label(cell)


def _table(
    keys: list[str], typed: list[Transcribed], where: str, delimiter: str | None
) -> PrintedTable:
    if not (cells := printed_cells(typed, delimiter)):
        raise StudyError(f"{where} has no values: it needs headings, and rows of numbers below")
    return PrintedTable(keys, cells)


_SHIPPED = "simstudy.papers.printed"


def shipped_table(name: str) -> PrintedTable:
    return import_module(_SHIPPED).printed_table(name)


def shipped_papers() -> dict[str, Any]:
    """Each paper's citation and notes, by the prefix of its experiments' names."""
    return import_module(_SHIPPED).paper_notes()


def _find_file(name: str | os.PathLike[str], shipped: list[str]) -> Path:
    """It is looked for where a study's modules are: here, and beside the script or config."""
    path = Path(name).expanduser()
    for folder in ("", *sys.path):
        if Path(folder, path).is_file():
            return Path(folder, path)
    if path.suffix or path.parent != Path():
        raise StudyError(f"published.table: there is no file {path} here or beside the study")
    raise unknown("published.table", name, shipped)


def define_published(
    settings: Any,
    factors: list[str],
    measures: list[Measure],
    exact: bool,
    labels: Mapping[str, str] | None = None,
) -> Published:
    """A user's table is read now, and kept, so that the run's folder opens without the file.

    `exact` is whether the study's own values are.
    """
    if isinstance(settings, dict):
        own = [field.name for field in fields(Published) if field.name != "printed"]
        check_keys(settings, own, "key in published")
    published = section(Published, settings, "published")
    if published.exact and published.reps:
        raise StudyError("published: exact values come from no replications; give exact or reps")
    given, shipped = published.table, import_module(_SHIPPED).printed_tables()
    if isinstance(given, str) and given in shipped:
        return published
    from simstudy.measures.published.printed import PrintedReader

    reader = PrintedReader(summary_keys(factors, measures), labels)
    if isinstance(given, str | os.PathLike):
        path = _find_file(given, shipped)
        name, printed = path.name, reader.file(path, published.encoding, published.sheet)
    else:
        name, printed = "a data frame", reader.frame(given, "published.table")
    if published.exact and any(cell.se for cell in printed.cells):
        raise StudyError(f"published.exact is set, but {name} gives Monte Carlo errors")
    lacks_errors = any(cell.se is None and cell.value is not None for cell in printed.cells)
    if lacks_errors and not (published.reps or published.exact or exact):
        raise StudyError(
            "published.reps needs a value: the table does not give every Monte Carlo error, so "
            "they are worked out from the paper's number of replications. If its values were "
            "not simulated, set published.exact"
        )
    return replace(published, table=name, printed=printed)


def printed_table(published: Published) -> PrintedTable:
    return published.printed or shipped_table(published.table)
