"""What tables, plots and pages are made from."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from simstudy.measures.cell_fits import CellFits
from simstudy.store.record import Record


class FinishedRun(Protocol):
    record: Record
    folder: Path

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def markings(self) -> pd.DataFrame: ...

    @property
    def comparison(self) -> pd.DataFrame | None: ...

    def cells(self, where: dict[str, Any] | None = None) -> Iterator[CellFits]: ...


def is_built_in_plot(spec: dict[str, Any]) -> bool:
    """Whether a record's entry may be drawn from its name, which then imports nothing else."""
    return bool(re.fullmatch(r"(simstudy\.report\.plots\.(\w+\.)?)?\w+", str(spec.get("_target_"))))
