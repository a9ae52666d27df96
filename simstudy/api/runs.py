"""Running a study from Python."""

import json
import os
from typing import Any

from simstudy.api.folder import write_report_if_stale
from simstudy.api.job import Job
from simstudy.api.records import config_of
from simstudy.api.results import Results
from simstudy.api.slurm.submission import run_on_slurm
from simstudy.core.garbage import RARELY, collecting_in_full
from simstudy.core.options import section
from simstudy.engine.execution import Execution
from simstudy.store.folders import Folders
from simstudy.study.description import Study
from simstudy.study.hashes.code import digest
from simstudy.study.plan import make_plan


@collecting_in_full(RARELY)
def run(
    study: Study,
    *,
    jobs: int | None = None,
    runs: str | os.PathLike[str] = "runs",
    backend: str | dict[str, Any] = "loky",
    address: str | None = None,
    report: bool = True,
    quiet: bool = False,
    verify: bool = True,
    keep: str | list[str] | None = None,
    refit: str | list[str] | None = None,
) -> Results:
    """Compute whatever the store lacks, summarise, and write the run's folder.

    Args:
        study: What to run.
        jobs: Worker processes. Default: one for each core. 1 runs in this process.
        runs: The root of all output.
        backend, address: "dask" runs on a local cluster, or on the scheduler at `address`.
            "slurm", or its keys as in {"name": "slurm", "tasks": 20}, submits jobs and waits.
        report: False skips report.html and its plots, which take a second or two.
        quiet: Show no progress.
        verify: Compute a few stored fits of your own code again, before reusing the rest.
        keep: Estimators whose earlier fits stay in use after an edit, if they pass that check.
        refit: Estimators to fit afresh, or "errors" for the fits that raised or timed out.
    """
    settings: dict[str, Any] = {"jobs": jobs, "runs": os.fspath(runs)}
    settings |= {"verify": verify, "keep": keep, "refit": refit}
    settings["backend"] = dict(backend) if isinstance(backend, dict) else {"name": backend}
    if address is not None:
        settings["backend"]["address"] = address
    execution, plan = section(Execution, settings, ""), make_plan(study)
    # Two studies of one name must not take each other's folder.
    suffix = digest(json.dumps(config_of(plan.study)))[:8]
    job = Job(plan, Folders(execution.root.resolve()).claim(f"{study.name}-{suffix}"), "")
    results = run_on_slurm(job, execution, quiet) if execution.slurm else job.run(execution, quiet)
    if report:
        write_report_if_stale(results)
    return results
