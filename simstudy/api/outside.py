"""Results from estimates that another program computed."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.api.folder import write_files, write_report_if_stale
from simstudy.api.records import as_data, describe_measures, remarks_on_print
from simstudy.api.results import Results
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import RESULTS
from simstudy.core.options import section
from simstudy.core.sections import Failures, Layout
from simstudy.core.steps import as_mapping
from simstudy.external.estimates_file import ESTIMATES_FILE, encode_estimates
from simstudy.external.long_table import EXTRA, LongTable, read_long_table, require_frame
from simstudy.external.table_fits import TableFits
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import Measure, check_layout, check_references, define_measures
from simstudy.measures.published.printed import define_published
from simstudy.measures.summary.frames import VALUE_COLUMNS
from simstudy.measures.summary.summary import summarise_cells
from simstudy.readers.tables import read_table
from simstudy.store.files import write_atomically
from simstudy.store.folders import Folders
from simstudy.store.record import CellRecord, Descriptions, Record, versions
from simstudy.study.description import Study

# The keys of a study that do not concern how its estimates come about.
STUDY_KEYS = (
    *("name", "title", "aims", "labels", "table", "plots"),
    *("published", "coefficients", "failures"),
)
_NEED_TRUTH = (
    *("bias", "relative_bias", "standardised_bias", "median_bias", "coverage"),
    *("mse", "rmse", "mae", "median_absolute_error", "relative_efficiency", "log_loss_ratio"),
)
_LIMITS = ("se", "lower", "upper")
_NEED_ONE_OF = {
    **dict.fromkeys(("model_se", "model_se_error", "z"), ("se",)),
    **dict.fromkeys(("coverage", "bias_eliminated_coverage"), _LIMITS),
    **dict.fromkeys(("interval_length", "median_interval_length"), _LIMITS),
    **dict.fromkeys(("power", "rejection_rate"), ("p_value", *_LIMITS)),
}


def _usual_measures(long: LongTable) -> Any:
    """Those that the table's columns allow."""
    has, known = long.columns, long.rows["truth"].notna().any()
    names = []
    if "estimate" in has:
        names += ["bias", "empirical_se", "rmse"] if known else ["estimate", "empirical_se"]
    if "lower" in has or "upper" in has or ("se" in has and "estimate" in has):
        names.append("coverage" if known else "interval_length")
    if "p_value" in has:
        names.append("rejection_rate")
    return names


def _extras(long: LongTable) -> list[str]:
    return [name.removeprefix(EXTRA) for name in long.rows if name.startswith(EXTRA)]


def _check_columns(long: LongTable, measures: list[Measure], available: list[str]) -> None:
    if clash := {"measure", *VALUE_COLUMNS} & set(long.factors):
        raise StudyError(f"by: '{clash.pop()}' is a column of the summary; rename it in the table")
    extras = _extras(long)
    for measure in measures:
        needed = _NEED_ONE_OF.get(measure.built_in, ())
        if needed and long.columns.keys().isdisjoint(needed):
            raise StudyError(
                f"{measure.name} needs {' or '.join(f'{role}=' for role in needed)}, to name one "
                f"of the columns {', '.join(available)}"
            )
        of = measure.step.settings.get("of")
        if of is None and measure.built_in in _NEED_TRUTH and long.rows["truth"].isna().all():
            raise StudyError(
                f"{measure.name} needs the truth: give truth= a number, or one of the columns "
                f"{', '.join(available)}"
            )
        if measure.built_in and of is not None and not str(of).startswith(tuple(extras)):
            check_keys([of], extras, f"column of numbers in measures.{measure.name}.of")


def _record(long: LongTable, study: Study, measures: list[Measure], config: Any) -> Record:
    rule, layout = (
        section(Failures, study.failures, "failures"),
        section(Layout, study.table, "table"),
    )
    if rule.rule == "redraw":
        raise StudyError("failures.rule=redraw needs a model to draw from; use drop")
    fits = TableFits(long.rows, long.paired, rule)
    check_references(measures, fits.estimators)
    check_keys(rule.decided_by or (), fits.estimators, "estimator in failures.decided_by")
    check_keys(listed(study.coefficients or []), long.rows["coefficient"].unique(), "coefficient")
    check_layout(layout, long.factors, measures)
    published = None
    if study.published:
        published = define_published(study.published, long.factors, measures, exact=False)
    coefficients = study.coefficients
    if coefficients is None and "coefficient" not in long.columns:
        coefficients = long.rows["coefficient"].iloc[0]
    cells = []

    def each_cell() -> Iterator[CellFits]:
        for number, factors in enumerate(long.cells):
            cell = fits.cell(number, as_data(factors))
            count = len(cell.fits(cell.calls[0]))
            cells.append(CellRecord(cell.factors, count, count, dict.fromkeys(cell.calls, "")))
            yield cell

    summary = summarise_cells(each_cell(), measures, coefficients)
    return Record(
        name=study.name,
        title=study.title or study.name,
        aims=study.aims,
        command="",
        config=config,
        versions=versions(),
        exact=False,
        factors=long.factors,
        coefficients=coefficients,
        failure_rule=rule,
        published=published,
        layout=layout,
        labels=study.labels,
        digits={m.name: m.digits for m in measures if m.digits is not None},
        plots=None
        if study.plots is None
        else [as_data(as_mapping(p, "plots")) for p in study.plots],
        descriptions=Descriptions(measures=describe_measures(measures, {})),
        cells=cells,
        summary=summary.rows,
        failures=summary.failures,
        notes=long.remarks + summary.cautions,
        estimators=fits.estimators,
        estimates=ESTIMATES_FILE,
    )


def from_table(
    frame: pd.DataFrame | str | os.PathLike[str],
    *,
    estimate: str | None = None,
    se: str | None = None,
    df: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    p_value: str | None = None,
    estimator: str | None = None,
    coefficient: str | None = None,
    replication: str | None = None,
    status: str | None = None,
    ok: Any = None,
    truth: float | str | Mapping[str, float] | None = None,
    by: str | Sequence[str] = (),
    measures: Any = None,
    runs: str | os.PathLike[str] = "runs",
    report: bool = True,
    **settings: Any,
) -> Results:
    """The results of a study computed elsewhere, written to a run's folder like any other.

    Args:
        frame: A data frame, or a file, with one row for each estimate or test.
        estimate, se, df, lower, upper, p_value, estimator, coefficient, replication, status: The
            columns that hold these, if they have other names. None of them is required.
        ok: The value, or values, of the status column that mean success, if that is not plain.
        truth: A number, a column, or a number for each coefficient.
        by: The columns that are factors.
        measures: As for a study. Default: those that the columns allow.
        runs, report: As for `run`.
        settings: A study's `name`, `title`, `aims`, `labels`, `table`, `plots`, `published`,
            `coefficients` and `failures`.
    """
    named = {"estimate": estimate, "se": se, "df": df, "lower": lower, "upper": upper}
    named |= {"p_value": p_value, "estimator": estimator, "coefficient": coefficient}
    named |= {"replication": replication, "status": status}
    for key in settings.keys() - STUDY_KEYS:
        check_keys([key], [*named, "ok", "truth", "by", "measures", "runs", *STUDY_KEYS], "key")
    source, name = "a data frame", "estimates"
    if isinstance(frame, str | os.PathLike):
        path = Path(frame).expanduser()
        source, name, frame = path.name, path.stem, read_table(path)
    frame = require_frame(frame)
    if truth is None and "truth" in frame:
        truth = "truth"
    study = section(Study, {"model": None, "estimators": None, "name": name, **settings}, "")
    long = read_long_table(frame, named, truth, by, ok, sort=True)
    available = [str(column) for column in frame.columns if str(column)]
    if not measures:
        measures = _usual_measures(long)
    estimators, defined = long.rows["estimator"].unique().tolist(), []
    if measures:
        defined = define_measures(measures, long.factors, estimators, extras=_extras(long))
    losses_alone = any("of" in measure.step.settings for measure in defined)
    if not defined or (long.columns.keys().isdisjoint(RESULTS) and not losses_alone):
        raise StudyError(
            "say which column holds the results, with estimate= or p_value=. The columns are "
            f"{', '.join(available)}"
        )
    _check_columns(long, defined, available)
    config = {"estimates": source, **long.columns, "ok": ok, "truth": truth, "by": long.factors}
    record = _record(long, study, defined, as_data(config | {"measures": measures, **settings}))
    record.notes += remarks_on_print(record)
    data = encode_estimates(long)
    # Neither another table of the same name nor other settings may take this folder.
    suffix = sha256(data + json.dumps(record.config).encode()).hexdigest()[:8]
    folder = Folders(Path(runs).expanduser().resolve()).claim(f"{study.name}-{suffix}")
    write_atomically(folder / ESTIMATES_FILE, data)
    results = Results(record, folder)
    write_files(results)
    if report:
        write_report_if_stale(results)
    return results
