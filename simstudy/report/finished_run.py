"""What tables, plots and pages are made from."""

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
