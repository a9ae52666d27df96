"""Finding a run's folder from the name that a user remembers."""

import os
import re
from pathlib import Path

from simstudy.api.earlier_releases import complete
from simstudy.api.results import Results
from simstudy.core.errors import StudyError, unknown
from simstudy.core.messages import say
from simstudy.store.files import safe_name
from simstudy.store.folders import Folders, is_run
from simstudy.store.housekeeping import progress_of
from simstudy.store.pending import PENDING_FILE
from simstudy.store.record import RECORD_FILE, Record


def load(folder: str | os.PathLike[str]) -> Results:
    """The results of an earlier run, of this release or any before it.

    The code that made them is not needed, and nothing that the folder names is imported. A folder
    of release 0.3 or before needs its `store` beside it, or in a folder above.

    Args:
        folder: Such as "runs/gervini_table5". The hash or the overrides at the end of a folder's
            name may be left out, if only one run has that name. A `Path`, or text that ends in a
            slash, is that very folder.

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
    path = Path(folder).expanduser()
    is_exact = not isinstance(folder, str) or folder.endswith(("/", os.sep, "."))
    if not (is_exact and path.is_dir()):
        # Resolving the name too would give it, on Windows, the case of a folder that exists.
        path = _find_run(path.parent.resolve() / path.name)
    path = path.resolve()
    if not is_run(path):
        raise _no_run(path)
    if (path / PENDING_FILE).exists():
        if not (path / RECORD_FILE).exists():
            raise StudyError(f"the run in {progress_of(path)}")
        say(f"These are the results of an earlier run. The latest in {progress_of(path)}")
    results = Results(Record.read(path), path)
    if results.record.format <= 3:
        complete(results.record, results.cells())
    return results


def _find_run(path: Path) -> Path:
    """The one run that has a name."""
    if not path.is_dir() or safe_name(path.name) == path.name:
        path = Folders(path.parent).find(path.name) or path
    ending = "(-[0-9a-f]{8})?" if "," in path.name else "(-[0-9a-f]{8}|,.*)?"
    pattern = re.compile(re.escape(path.name) + ending)
    named = [run for run in path.parent.glob("*/") if pattern.fullmatch(run.name) and is_run(run)]
    if len(named) > 1:
        named.sort(key=lambda run: run.stat().st_mtime_ns, reverse=True)
        raise StudyError(
            f"{len(named)} runs in {path.parent} are named '{path.name}', with different settings "
            "or scripts. Load one of them, with its slash (the latest is first): "
            + " ".join(f"{run.name}/" for run in named)
        )
    return named[0] if named else path


def _no_run(path: Path) -> StudyError:
    if inside := sorted(record.parent.name for record in path.glob(f"*/{RECORD_FILE}")):
        return StudyError(f"{path} holds runs; name one of them: {', '.join(inside[:10])}")
    problem = f"{path} is not the folder of a finished run"
    if (path / "summary.csv").exists():
        return StudyError(f"{problem}. If it is a sweep's of release 0.3 or before, run it again")
    runs = sorted(record.parent.name for record in path.parent.glob(f"*/{RECORD_FILE}"))
    return StudyError(f"{problem}: {unknown('run', path.name, runs)}" if runs else problem)
