"""What a file of fits says about itself."""

import os
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from msgspec import Struct

from simstudy import __version__
from simstudy.core.errors import StudyError

FORMAT = 4


def check_format(found: int, what: object) -> None:
    if found > FORMAT:
        raise StudyError(
            f"{what} has format {found}, and this simstudy ({__version__}) reads up to format "
            f"{FORMAT}. Upgrade simstudy, or use another folder with runs=..."
        )


class Recipe(Struct, frozen=True):
    """The code behind some fits: their model, contamination, estimator and losses.

    Attributes:
        function: The estimator's, which names the folder.
        key: A hash of all that code.
        ingredients: A hash or version of each named piece of it, to tell what has changed.
    """

    function: str
    key: str
    ingredients: dict[str, str] = {}


class Origin(Struct, frozen=True):
    """One estimator in one cell.

    Attributes:
        address: Everything that decides the fits, hashed.
        estimator, cell: As the study that computed them named them.
        samples: A hash of the seed and of the settings that decide the samples.
        settings: A hash of the estimator's settings.
    """

    address: str
    estimator: str
    cell: str = ""
    samples: str = ""
    settings: str = ""


class Block(Struct, array_like=True):
    """The rows of one method, and which columns they fill."""

    part: str | None  # its name, if the call returns several methods
    names: tuple[str, ...]
    numbers: list[str]
    extras: list[str]


class Segment(Struct, omit_defaults=True):
    """The fits of consecutive replications.

    Attributes:
        revision: Where segments overlap, the highest stands.
        failed: How many fits failed.
        mishaps: Replications that failed through their surroundings.
        timeouts: Replications that ran into `time_limit`.
    """

    origin: Origin
    start: int
    stop: int
    blocks: list[Block]
    revision: int = 0
    failed: int = 0
    mishaps: list[int] = []
    timeouts: list[int] = []
    time_limit: float | None = None

    @property
    def span(self) -> range:
        return range(self.start, self.stop)

    @property
    def rows(self) -> int:
        return (self.stop - self.start) * sum(len(block.names) for block in self.blocks)


class Header(Struct):
    """`used` has a hash or version of each file, module and package that fitting loaded."""

    format: int
    version: str
    study: str
    written: float
    recipe: Recipe
    used: dict[str, str]
    segments: list[Segment]
    machine: str = ""


@cache
def machine() -> str:
    """The hardware and the system, with nothing that names the computer."""
    processor = platform.machine()
    with suppress(OSError):
        named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8"))
        processor = named[1].strip() if named else processor
    return f"{processor}, {os.cpu_count()} logical cores, {platform.system()}"
