"""A folder that the user names may be in use already, and nothing in it may be overwritten."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from simstudy.config.loader import Config
from simstudy.core.errors import StudyError
from simstudy.store.record import PENDING_FILE, RECORD_FILE, REPORT_FILE
from simstudy.store.store import STORE_FOLDER

_OF_A_SWEEP = ("summary.csv", "table.md", "table.tex")
_OF_A_RUN = (*_OF_A_SWEEP, "comparison.csv", "config.yaml", "plots", REPORT_FILE)


def _is_a_run(folder: Path) -> bool:
    return (folder / RECORD_FILE).is_file() or (folder / PENDING_FILE).is_file()


def _refuse_clashes(folder: Path, names: Sequence[str]) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise StudyError(
            f"the run would overwrite {', '.join(taken)} in {folder.resolve()}; name another folder"
        )


def check_destinations(configs: Sequence[Config]) -> None:
    jobs = Counter(config.folders.job.resolve() for config in configs if config.folders.job)
    stores = {(config.execution.root / STORE_FOLDER).resolve() for config in configs}
    for folder, count in jobs.items():
        if count > 1:
            raise StudyError(
                f"{count} jobs would write to {folder}. Give hydra.sweep.subdir something that "
                "differs between them, such as ${hydra.job.num}"
            )
        if folder.is_file():
            raise StudyError(f"{folder} is a file; name a folder")
        if any(folder.is_relative_to(store) for store in stores):
            raise StudyError(f"{folder} belongs to the store of fits; name another folder")
        if not _is_a_run(folder):
            _refuse_clashes(folder, _OF_A_RUN)
    if len(configs) > 1 and (sweep := configs[0].folders.sweep):
        if sweep.resolve() in jobs or _is_a_run(sweep):
            raise StudyError(f"{sweep} is one run's folder, so hydra.sweep.dir must be another")
        if not any(map(_is_a_run, jobs)):
            _refuse_clashes(sweep, _OF_A_SWEEP)
