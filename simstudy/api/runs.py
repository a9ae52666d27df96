"""Running a study from Python."""

import os
from contextlib import nullcontext
from typing import Any

from simstudy.api.folder import folder_of, write_report_if_stale
from simstudy.api.job import Job, plots_follow, run_job
from simstudy.api.results import Results
from simstudy.api.slurm.submission import run_on_slurm
from simstudy.core.garbage import RARELY, collecting
from simstudy.core.messages import quietly
from simstudy.core.options import section
from simstudy.engine.execution import Execution
from simstudy.study.description import Study
from simstudy.study.plan import make_plan


def execution_of(
    runs: str | os.PathLike[str], backend: Any, address: str | None, **keys: Any
) -> Execution:
    where = dict(backend) if isinstance(backend, dict) else {"name": backend}
    if address is not None:
        where["address"] = address
    return section(Execution, {**keys, "runs": os.fspath(runs), "backend": where}, "")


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
    """Run a study: compute the fits that the store lacks, summarise them, and write its folder.

    Fits are stored as they are made. So running again resumes after an interruption, and with
    more replications, cells or estimators computes only what is new. After an edit to a function
    or to a file that it reads, what the edit may affect is fitted again.

    Args:
        study: What to run.
        jobs: The number of worker processes. -1 is one for each core, -2 all cores but one, and 1
            runs in this process. None begins in this process, and takes every core once the work
            is long enough to gain by it. The results are the same for any number.
        runs: The folder for all output: the store, and a folder for each study.
        backend: "loky" for processes on this machine; "dask" for a cluster; or "slurm", which
            submits jobs and waits for them, and takes resources as in
            `{"name": "slurm", "tasks": 20}`.
        address: The scheduler of a dask cluster. By default that of the current `Client`, or
            of dask's configuration; failing those, a cluster is started on this machine.
        report: Whether to write report.html and its plots, which take about a second.
        quiet: Print nothing. What is saved is the same.
        verify: Whether to compute a few stored fits of your own code again, and compare them,
            before reusing the rest.
        keep: Estimators whose earlier fits stay in use after an edit that you know to be
            harmless. They must still pass that comparison.
        refit: Estimators to fit afresh, or "errors" for the fits that raised or timed out.

    Returns:
        The `Results`, with the summary, the table and every fit.

    Raises:
        StudyError: If a setting is not valid, the model raises, or an estimator fails on every
            one of its first samples. What was stored before that is kept.

    Example:
        >>> import simstudy
        >>> def normal(rng, n):
        ...     return simstudy.Sample(y=rng.normal(size=n), truth=0)
        >>> def mean(sample):
        ...     return sample.y.mean()
        >>> study = simstudy.Study(
        ...     model=normal, design={"n": [4, 100]}, estimators=[mean], measures=["rmse"], reps=500
        ... )
        >>> results = simstudy.run(study, jobs=1, quiet=True, report=False)
        >>> results.summary["value"].round(1).tolist()
        [0.5, 0.1]
    """
    execution = execution_of(
        runs, backend, address, jobs=jobs, verify=verify, keep=keep, refit=refit
    )
    with quietly(quiet), collecting(RARELY):
        plan = make_plan(study)
        job = Job(plan, folder_of(plan, execution.root), "")
        with plots_follow(job, execution.jobs) if report else nullcontext():
            results = (run_on_slurm if execution.slurm else run_job)(job, execution)
        if report:
            write_report_if_stale(results, execution.jobs)
    return results
