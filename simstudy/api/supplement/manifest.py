"""What an archive says of itself: to `verify`, and to its reader."""

from collections.abc import Iterator
from datetime import timedelta

from msgspec import Struct

from simstudy.core.messages import series

MANIFEST_FILE = "manifest.json"


class ArchivedRun(Struct):
    """A run's folder in the archive.

    Attributes:
        command: What follows `python` to make it. Empty if its fits come from elsewhere.
        seconds: That all its fits took, added over the workers.
    """

    folder: str
    title: str
    command: list[str]
    fits: int
    seconds: float
    machines: list[str]


class Manifest(Struct):
    """Paths are within the archive.

    Attributes:
        working: Where the commands are run.
        versions: Of Python, simstudy, and each distribution that the commands load.
        files: The SHA-256 of each.
    """

    runs: list[ArchivedRun]
    working: str
    versions: dict[str, str]
    files: dict[str, str]


def _about(run: ArchivedRun, typed: str) -> Iterator[str]:
    yield f"### {run.title}\n"
    yield f"Its table is `{run.folder}/table.tex`, and `report.html` beside it has the rest.\n"
    if typed:
        yield f"    {typed}\n"
    if run.machines:
        time = timedelta(seconds=round(run.seconds)) if run.seconds >= 1 else "under a second"
        yield f"Its {run.fits:,} fits took {time} on one core of: {series(run.machines)}.\n"


def readme(manifest: Manifest, typed: list[str], sources: list[str]) -> str:
    """`typed` has each run's command as a user would write it."""
    versions = manifest.versions
    lines = [
        "# Simulation studies: code and results\n",
        f"These were run with Python {versions['python']} and simstudy {versions['simstudy']}. "
        "Install that simstudy from its repository, and then:\n",
        "    pip install -r requirements.txt\n    simstudy verify .\n",
        "`verify` runs the authors' code. It computes a random sample of the fits again, rebuilds "
        "each table from the stored fits, and says what differs. In Python, "
        "`simstudy.load(FOLDER).fits()` has a run's results for every replication.\n",
        "## Tables and their commands\n",
        f"Each command computes its study afresh. Run it in `{manifest.working}`.\n",
    ]
    for run, command in zip(manifest.runs, typed, strict=True):
        lines += _about(run, command)
    if sources:
        lines += ["## Code and data\n", *(f"- `{name}`" for name in sources), ""]
    if any(name.startswith("outside/") for name in sources):
        lines.append("The files in `outside` lay elsewhere, where the code may look for them.\n")
    return "\n".join(lines)
