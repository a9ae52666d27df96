"""The forms that a study's fields may take, so that an editor can offer and check them.

They describe and do not enforce: a run checks each field where it reads it, with a better message.
"""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, Required, TypedDict

from simstudy.core.options import CheckedAs


class HasColumns(Protocol):
    """A data frame of pandas, polars or the like."""

    @property
    def columns(self) -> object: ...


class FailuresKeys(TypedDict, total=False):
    rule: Literal["separate", "drop", "redraw"]
    decided_by: list[str] | None
    cap: float
    fallback: dict[str, str]


class PrecisionKeys(TypedDict, total=False):
    measure: Required[str]
    mcse: Required[float]
    max_reps: int


class LimitsKeys(TypedDict, total=False):
    cells: int
    n: int
    fits: int


class TableKeys(TypedDict, total=False):
    blocks: list[str]
    rows: list[str]
    columns: list[str]
    digits: int | None
    printed: bool
    mcse: bool
    marks: bool


class PublishedKeys(TypedDict, total=False):
    table: Required[str | PathLike[str] | HasColumns]
    reps: int | None
    source: str
    exact: bool
    encoding: str | None
    sheet: str | None


# A function itself, its name, or a mapping of its settings with the function under `_target_`.
Function = Callable[..., object] | str | Mapping[str, object]
Functions = Function | Sequence[Function]
# Factors to cross, rows, or a table of rows.
Factors = Mapping[str, object] | Sequence[Mapping[str, object]] | HasColumns

AS_GIVEN = CheckedAs(Any)
AS_LIST_OR_NONE = CheckedAs(list[Any] | None)
AS_MAPPING = CheckedAs(dict[str, Any])
AS_MAPPING_OR_NONE = CheckedAs(dict[str, Any] | None)
