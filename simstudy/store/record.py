"""What a run's folder remembers, so that it can be summarised and reported without its code."""

import json
import re
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import msgspec
from msgspec import Struct

from simstudy import __version__
from simstudy.core.errors import StudyError
from simstudy.core.sections import Failures, Layout, Published
from simstudy.store.header import FORMAT, check_format

RECORD_FILE = "run.json"
REPORT_FILE = "report.html"


_INNER_PATH = re.compile(r"([\w-]+/)?(\w+(\.parquet)?)?")
# A row of a table, keyed by the study's factors and by the table's own columns.
Row = dict[str, Any]


class Description(Struct, array_like=True):
    """A function, for the report."""

    name: str
    purpose: str
    settings: str


class Descriptions(Struct):
    model: list[Description] = []
    contamination: list[Description] = []
    estimators: list[Description] = []
    losses: list[Description] = []
    measures: list[Description] = []


class CellRecord(Struct):
    factors: dict[str, Any]
    wanted: int  # replications
    drawn: int
    addresses: dict[str, str]  # in the store, by estimator
    excluded: list[str] = []  # methods that a call returns, but that the study leaves out here
    failure_rule: Failures | None = None  # if not the record's, as in a sweep


class Record(Struct):
    """A field added later needs a default, so that old records still open."""

    name: str
    title: str
    aims: str
    command: str
    config: dict[str, Any]
    versions: dict[str, str]
    exact: bool
    factors: list[str]
    coefficients: str | list[str] | None
    failure_rule: Failures
    published: Published | None
    layout: Layout
    labels: dict[str, str]
    digits: dict[str, int]
    plots: list[dict[str, Any]] | None
    descriptions: Descriptions
    cells: list[CellRecord] = []
    summary: list[Row] = []
    failures: list[Row] = []
    warnings: list[Row] = []
    notes: list[str] = []
    estimators: list[str] = []  # in the study's order
    parts: dict[str, list[str]] = {}  # by estimator, the methods that it returns if several
    pins: dict[str, list[int]] = {}  # the numbers of its segments, by file of the store
    estimates: str = ""  # the file in the folder that has them, if they were computed elsewhere
    common: list[str] = []  # the factors across which cells share their random numbers
    checks: list[Row] | None = None  # the findings; None in a record from before there were checks
    origin: str = ""  # a hash of where a command line's study is written
    format: int = FORMAT

    @property
    def averaged(self) -> set[str]:
        """The losses and extras of which a measure is the mean, or another plain summary."""
        settings = (measure.settings for measure in self.descriptions.measures)
        return {text.removeprefix("of = ") for text in settings if text.startswith("of = ")}

    def to_json(self) -> str:
        # By the standard library, which unlike msgspec keeps NaN apart from null.
        return json.dumps(msgspec.to_builtins(self, enc_hook=str))

    @classmethod
    def read(cls, folder: Path) -> "Record":
        path = folder / RECORD_FILE
        try:
            fields = json.loads(path.read_bytes())
            check_format(fields["format"], path)
            record = msgspec.convert(fields, cls)
            addresses = (address for cell in record.cells for address in cell.addresses.values())
            # A folder may come from anyone, and must not lead to files outside it and its store.
            if not all(map(_INNER_PATH.fullmatch, (record.estimates, *record.pins, *addresses))):
                raise ValueError("it names a file elsewhere")
            return record
        except StudyError:
            raise
        except OSError as error:
            raise StudyError(f"{folder} is not the folder of a finished run: {error}") from error
        except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
            raise StudyError(f"{path} is damaged; running the study again rewrites it") from error


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "pandas", "pyarrow", "hydra-core")
    found = {name: metadata.version(name) for name in libraries}
    return {"simstudy": __version__, "python": python_version(), **found}
