"""The sections of a study that outlive its run: the summary and the report need them again."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from msgspec import Meta

from simstudy.core.options import Count


@dataclass(frozen=True)
class Failures:
    """What a failed fit does to its sample: nothing, drop it for all, or drop and replace it."""

    rule: Literal["separate", "drop", "redraw"] = "separate"
    decided_by: list[str] | None = None
    cap: Annotated[float, Meta(ge=1, le=1e9)] = 20.0
    fallback: dict[str, str] = field(default_factory=dict)  # whose fit a failed method takes


@dataclass(frozen=True)
class Layout:
    blocks: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    digits: Annotated[int, Meta(ge=0, le=15)] | None = None
    printed: bool = False
    mcse: bool = True
    marks: bool = False


@dataclass(frozen=True)
class PrintedCell:
    key: list[str]
    text: str
    value: float | None  # None where the paper says that there is no estimate
    unit: float = 1.0  # of the last printed digit
    se: float | None = None
    se_is_bound: bool = False  # as in "<0.001"
    note: str = ""  # why ours differs, if it does


@dataclass(frozen=True)
class PrintedTable:
    """A key that is no column of the summary, or is empty, is told from its labels later."""

    keys: list[str]
    cells: list[PrintedCell]


@dataclass(frozen=True)
class Published:
    """In a plan or a record `table` is a name, and `printed` has the cells unless we ship them."""

    table: Any
    reps: Count | None = None
    source: str = ""
    printed: PrintedTable | None = None
    exact: bool = False  # whether the printed values are free of Monte Carlo error
    encoding: str | None = None
    sheet: str | None = None
