"""Finding a run's folder from the name that a user remembers."""

import os
import re
from pathlib import Path

from simstudy.api.results import Results
from simstudy.core.errors import StudyError, unknown
from simstudy.store.files import safe_name
from simstudy.store.folders import Folders
from simstudy.store.record import RECORD_FILE, Record


def load(folder: str | os.PathLike[str]) -> Results:
    """The results of an earlier run, of this release or any before it.

    The code that made them is not needed, but their store is: keep `store` beside the folder.

    Args:
        folder: Such as "runs/gervini_table5". The folder of a run from Python ends in a hash,
            which may be left out if only one run has that name.

    Returns:
        The same results as `run` returned.

    Example:
        >>> import simstudy
        >>> study = simstudy.Study(
        ...     name="kept",
        ...     model=lambda rng: simstudy.Sample(y=rng.normal(size=9), truth=0),
        ...     estimators={"mean": lambda sample: sample.y.mean()},
        ...     reps=50,
        ... )
        >>> _ = simstudy.run(study, jobs=1, quiet=True, report=False)
        >>> len(simstudy.load("runs/kept").fits())
        50
    """
    path = _find_run(Path(folder).expanduser().resolve())
    return Results(Record.read(path), path)


def _find_run(path: Path) -> Path:
    """A Python run's folder ends in a hash of its settings, which the user may leave out."""
    if safe_name(path.name) == path.name:
        path = Folders(path.parent).find(path.name) or path
    if (path / RECORD_FILE).exists():
        return path
    if path.is_dir():
        inside = sorted(record.parent.name for record in path.glob(f"*/{RECORD_FILE}"))
        if inside:
            raise StudyError(f"{path} holds runs; name one of them: {', '.join(inside[:10])}")
        return path
    runs = [record.parent for record in path.parent.glob(f"*/{RECORD_FILE}")]
    hashed = re.compile(re.escape(path.name) + "-[0-9a-f]{8}")
    named = [run for run in runs if hashed.fullmatch(run.name)]
    if len(named) == 1:
        return named[0]
    if named:
        named.sort(key=lambda run: (run / RECORD_FILE).stat().st_mtime, reverse=True)
        raise StudyError(
            f"{len(named)} runs in {path.parent} are named '{path.name}', with different settings. "
            f"Load one of them (the latest is first): {', '.join(run.name for run in named)}"
        )
    if runs:
        hint = unknown("run", path.name, sorted(run.name for run in runs))
        raise StudyError(f"{path} is not the folder of a finished run: {hint}")
    return path
