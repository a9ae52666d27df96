"""A user's table of estimates as one data frame, from wherever it comes."""

import glob
import os
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.readers.columns import is_categorical
from simstudy.readers.tables import as_frame, read_table

# A table of any library, a file, a pattern of files, or several of those two.
Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Iterable[Any]
FILE_COLUMN = "file"  # added where there are several, in case their names are a factor's levels


@dataclass
class Gathered:
    """The rows of all the files, under headings that are text.

    Attributes:
        file: Each row's position in `paths`.
        lacking: For a column that not every file has, one file without it.
    """

    frame: pd.DataFrame
    file: np.ndarray
    paths: list[Path] = field(default_factory=list)
    lacking: dict[str, Path] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """For the run's folder."""
        return self.paths[0].stem if len(self.paths) == 1 else "estimates"

    @property
    def description(self) -> str:
        if len(self.paths) > 1:
            return f"{len(self.paths)} files, {self.paths[0].name} to {self.paths[-1].name}"
        return self.paths[0].name if self.paths else "a data frame"


def _in_natural_order(name: object) -> list[Any]:
    """So that run_2 comes before run_10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]


def _matching(pattern: str | os.PathLike[str]) -> list[Path]:
    path = Path(pattern).expanduser()
    if path.is_dir():
        raise StudyError(f"{path} is a folder. Give a pattern of its files, such as {path}/*.csv")
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return [path]
    names = glob.glob(str(path), recursive=True)  # noqa: PTH207 (Path.glob takes no absolute pattern)
    paths = [Path(name) for name in sorted(names, key=_in_natural_order)]
    # Excel keeps a file ~$NAME beside a workbook that is open.
    if not (files := [one for one in paths if one.is_file() and not one.name.startswith("~$")]):
        raise StudyError(f"no file matches {path}")
    return files


def _with_plain_headings(table: Any, where: object) -> pd.DataFrame:
    frame = as_frame(table)
    if not isinstance(frame, pd.DataFrame):
        kind = type(table).__name__
        hint = "; join data frames with pd.concat" if isinstance(table, list | tuple) else ""
        raise StudyError(
            f"the table must be a DataFrame, a file or a list of files, not {kind}{hint}"
        )
    if frame.empty:
        raise StudyError(f"{where} has no rows")
    if frame.columns.nlevels > 1:  # as from pivot, which gives a factor the heading ("n", "")
        headings = [own if any(map(str, own[1:])) else own[0] for own in frame.columns]
        frame = frame.set_axis([*map(str, headings)], axis="columns")
    indices = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(indices).reset_index(drop=True).rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise StudyError(f"{where}: two columns are named '{twice}'")
    return frame


def _joined(frames: list[pd.DataFrame], paths: list[Path]) -> pd.DataFrame:
    joined = pd.concat([pd.DataFrame(frame) for frame in frames], ignore_index=True)
    for name in joined:
        own = [frame[name] for frame in frames if name in frame]
        if all(map(is_categorical, own)):  # each file has only the levels that occur in it
            levels = dict.fromkeys(level for column in own for level in column.cat.categories)
            joined[name] = pd.Categorical(joined[name], list(levels))
    sizes = [len(frame) for frame in frames]
    if FILE_COLUMN not in joined:
        names = [path.name.partition(".")[0] for path in paths]
        names = names if len(set(names)) == len(paths) else [path.stem for path in paths]
        names = names if len(set(names)) == len(paths) else [*map(str, paths)]
        joined[FILE_COLUMN] = np.array(names, object).repeat(sizes)
    joined.attrs = {"files": dict(zip(map(str, paths), sizes, strict=True))}
    if delimiters := {frame.attrs["delimiter"] for frame in frames if "lines" in frame.attrs}:
        lines = (frame.attrs.get("lines", range(1, len(frame) + 1)) for frame in frames)
        joined.attrs["lines"] = array("q", (line for own in lines for line in own))
        # The one that leaves the decimal mark most in doubt.
        joined.attrs["delimiter"] = next(iter(delimiters - {",", None}), ",")
    return joined


def gather(table: Source, encoding: str | None = None, sheet: str | None = None) -> Gathered:
    given: Any = [table] if isinstance(table, str | os.PathLike) else table
    if isinstance(given, Iterator):  # as from Path.glob, whose order is the disk's
        given = sorted(given, key=_in_natural_order)
    is_files = isinstance(given, Sequence) and all(isinstance(p, str | os.PathLike) for p in given)
    if not is_files:
        if encoding or sheet:
            raise StudyError("encoding and sheet are for files, and the table is not one")
        frame = _with_plain_headings(given, "the table")
        return Gathered(frame, np.zeros(len(frame), int))
    paths = list({path.resolve(): path for one in given for path in _matching(one)}.values())
    if not paths:
        raise StudyError("the list of files is empty")
    frames = [_with_plain_headings(read_table(path, encoding, sheet), path) for path in paths]
    frame = frames[0] if len(frames) == 1 else _joined(frames, paths)
    own = {name for one in frames for name in one}
    lacking = {n: path for path, one in zip(paths, frames, strict=True) for n in own - {*one}}
    return Gathered(frame, np.arange(len(paths)).repeat([*map(len, frames)]), paths, lacking)
