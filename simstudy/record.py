"""What a run's folder remembers, so that it can be summarised and reported without its code."""

import json
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

from simstudy import __version__
from simstudy.engine.chunks import FORMAT, check_format
from simstudy.errors import StudyError

RECORD_FILE = "run.json"
# The addresses of a run that has not finished, which pruning must spare.
PENDING_FILE = "pending.json"


@dataclass
class Record:
    """Plain JSON data. A field added later needs a default, so that old records still open."""

    name: str
    title: str
    aims: str
    command: str
    config: dict[str, Any]
    versions: dict[str, str]
    exact: bool
    factors: list[str]
    coefficients: str | list[str] | None
    failure_rule: dict[str, Any]
    published: dict[str, Any] | None
    layout: dict[str, Any]
    labels: dict[str, str]
    digits: dict[str, int]
    plots: list[dict[str, Any]] | None
    # For the report: (name, purpose, settings) of each function, by its role.
    descriptions: dict[str, list[list[str]]]
    # Each has `factors`, `wanted` and `drawn` replications, and store `addresses` by estimator.
    cells: list[dict[str, Any]] = field(default_factory=list)
    summary: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    format: int = FORMAT

    def to_json(self) -> str:
        return json.dumps(vars(self), default=str)

    @classmethod
    def read(cls, folder: Path) -> "Record":
        path = folder / RECORD_FILE
        try:
            fields = json.loads(path.read_bytes())
            check_format(fields["format"], path)
            return cls(**fields)
        except StudyError:
            raise
        except OSError as error:
            raise StudyError(f"{folder} is not the folder of a finished run: {error}") from error
        except (ValueError, KeyError, TypeError) as error:
            raise StudyError(f"{path} is damaged; running the study again rewrites it") from error


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "pandas", "pyarrow", "hydra-core")
    found = {name: metadata.version(name) for name in libraries}
    return {"simstudy": __version__, "python": python_version(), **found}
