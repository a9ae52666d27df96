"""What tables, plots and pages are made from: a finished run, or the part that one plot may see."""

import json
import re
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol

import msgspec
import pandas as pd

from simstudy.core.own_code import package_state
from simstudy.core.sections import Layout
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.summary.entries import Entry
from simstudy.store.record import Descriptions, Record


class FinishedRun(Protocol):
    record: Record
    folder: Path

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def markings(self) -> pd.DataFrame: ...

    @property
    def comparison(self) -> pd.DataFrame | None: ...

    @property
    def report_folder(self) -> Path: ...

    def cells(self, where: dict[str, Any] | None = None) -> Iterator[CellFits]: ...

    def entries(self, measure: str) -> list[Entry]: ...


def is_built_in_plot(spec: dict[str, Any]) -> bool:
    """Whether a record's entry may be drawn from its name, which then imports nothing else."""
    return bool(re.fullmatch(r"(simstudy\.report\.plots\.(\w+\.)?)?\w+", str(spec.get("_target_"))))


def _style() -> list[str]:
    from matplotlib import __version__, rcParams

    # To read `backend` would import pyplot.
    return [__version__, *(f"{key}={rcParams[key]!r}" for key in rcParams if key != "backend")]


class Excerpt:
    """A `FinishedRun` without its prose and, for a plot of one measure, without the others.

    The plot is drawn from this and `key` covers all of this, so a picture that is kept under its
    key cannot be stale.
    """

    def __init__(self, results: FinishedRun, spec: dict[str, Any]) -> None:
        self._results, self._spec, self.folder = results, spec, results.folder
        self.report_folder, self.entries = results.report_folder, results.entries
        self.summary, self.markings = results.summary, results.markings
        self.comparison = results.comparison if spec["_target_"] == "printed" else None
        measures = results.record.measures
        if (own := self.summary["measure"] == spec.get("measure")).any():
            self.summary = self.summary[own].reset_index(drop=True)
            self.markings = self.markings[own].reset_index(drop=True)
            measures = {spec["measure"]: measures[spec["measure"]]}
        self.record = msgspec.structs.replace(
            results.record,
            **dict.fromkeys(["name", "title", "aims", "command", "script"], ""),
            **{rows: [] for rows in ("summary", "failures", "warnings", "notes")},
            config={},
            measures=measures,
            descriptions=Descriptions(),
            layout=Layout(),
            digits={},
            plots=None,
        )

    def cells(self, where: dict[str, Any] | None = None) -> Iterator[CellFits]:
        return self._results.cells(where)

    def key(self) -> str:
        """The record names the stored fits, which never change, or else the file that has them."""
        frames = (self.summary, self.markings, self.comparison)
        tables = [frame.to_dict("list") for frame in frames if frame is not None]
        parts = [self._spec, self.record.to_json(), tables, _style(), package_state()]
        digest = sha256(json.dumps(parts, default=repr).encode())
        if self.record.estimates and (path := self.folder / self.record.estimates).is_file():
            digest.update(path.read_bytes())
        return digest.hexdigest()
