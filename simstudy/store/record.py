"""What a run's folder remembers, so that it can be summarised and reported without its code."""

import json
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import msgspec
from msgspec import Struct

from simstudy import __version__
from simstudy.core.errors import StudyError
from simstudy.core.notes import Note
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

    @classmethod
    def of(cls, name: str, purpose: str, values: Mapping[str, Iterable[str]]) -> "Description":
        settings = (f"{key} = {' | '.join(own)}" for key, own in values.items())
        return cls(name, purpose, "; ".join(settings))

    @property
    def values(self) -> dict[str, list[str]]:
        """Those that each setting takes."""
        settings = (each.partition(" = ") for each in self.settings.split("; ") if each)
        return {key: values.split(" | ") for key, _, values in settings}


class Descriptions(Struct):
    model: list[Description] = []
    contamination: list[Description] = []
    estimators: list[Description] = []
    losses: list[Description] = []
    measures: list[Description] = []


class MeasureRecord(Struct, omit_defaults=True):
    """What tables and plots need to know of a measure.

    Attributes:
        label: Its heading in print, if that is not its name.
        scale: What it has been multiplied by.
        whole: For a proportion, what stands for 1 on that scale.
        categories: For a share, the summary's column that has them.
        plot: The kind of plot of the fits that explains it.
        across: In words, what it is if it is a summary across cells.
        specs: If it is built in, what defines it. It may have several entries in the study.
    """

    label: str = ""
    scale: float | str = 1.0
    whole: float | None = None
    categories: str = ""
    is_of_tests: bool = False
    plot: str = "distribution"
    across: str = ""
    specs: list[dict[str, Any]] = []


class CellRecord(Struct):
    factors: dict[str, Any]
    wanted: int  # replications
    drawn: int
    addresses: dict[str, str]  # in the store, by estimator
    excluded: list[str] = []  # methods that a call returns, but that the study leaves out here
    failure_rule: Failures | None = None  # if not the record's, as in a sweep
    worst_for: list[Row] = []  # after a search, the keys of the rows whose worst case it is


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
    measures: dict[str, MeasureRecord] = {}
    cells: list[CellRecord] = []
    summary: list[Row] = []
    failures: list[Row] = []
    warnings: list[Row] = []
    notes: list[Note] = []
    estimators: list[str] = []  # in the study's order
    parts: dict[str, list[str]] = {}  # by estimator, the methods that it returns if several
    pins: dict[str, list[int]] = {}  # the numbers of its segments, by file of the store
    estimates: str = ""  # the file in the folder that has them, if they were computed elsewhere
    common: list[str] = []  # the factors across which cells share their random numbers
    origin: str = ""  # a hash of where a command line's study is written
    shown: list[str] = []  # the methods of a selection; otherwise empty
    searched: list[str] = []  # settings that a worst case's cells have besides the factors
    curves: list[Row] = []  # the measure along each of those, as the search saw it
    truths: dict[str, str] = {}  # in words, by estimand or block
    script: str = ""  # the one that ran it, seen from the working folder
    format: int = FORMAT

    @property
    def findings(self) -> list[Note]:
        return [note for note in self.notes if note.where]

    def to_json(self) -> str:
        # By the standard library, which unlike msgspec keeps NaN apart from null.
        return json.dumps(msgspec.to_builtins(self, enc_hook=str))

    @classmethod
    def read(cls, folder: Path) -> "Record":
        path = folder / RECORD_FILE
        try:
            fields = json.loads(path.read_bytes())
            check_format(fields["format"], path)
            if fields["format"] <= 3:
                notes, findings = fields.get("notes", ()), fields.get("checks") or ()
                fields["notes"] = [Note("", text) for text in notes]
                fields["notes"] += [Note(f["check"], f["message"], f["places"]) for f in findings]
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
