"""A folder that the user names may be in use already, and nothing in it may be overwritten."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from simstudy.config.loader import Config
from simstudy.core.errors import StudyError
from simstudy.store.folders import is_run
from simstudy.store.record import RECORD_FILE, REPORT_FILE, Record
from simstudy.store.store import STORE_FOLDER

SWEEP = "sweep"  # the name in its record
_OF_A_RUN = (
    "summary.csv",
    "table.md",
    "table.tex",
    "comparison.csv",
    "config.yaml",
    "plots",
    "fits",
    REPORT_FILE,
)


def _is_a_sweep(folder: Path) -> bool:
    return (folder / RECORD_FILE).exists() and Record.read(folder).name == SWEEP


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
        if not is_run(folder):
            _refuse_clashes(folder, _OF_A_RUN)
    if len(configs) > 1 and (sweep := configs[0].folders.sweep):
        if sweep.resolve() in jobs or (is_run(sweep) and not _is_a_sweep(sweep)):
            raise StudyError(f"{sweep} is one run's folder, so hydra.sweep.dir must be another")
        if not any(map(is_run, [sweep, *jobs])):
            _refuse_clashes(sweep, _OF_A_RUN)
