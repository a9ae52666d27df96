"""Results from estimates that another program computed."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd

from simstudy.api.folder import script, write_files, write_report_if_stale
from simstudy.api.records import add_notes_to, as_data, build_record
from simstudy.api.results import Results
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import RESULTS
from simstudy.core.notes import gathering
from simstudy.core.options import section
from simstudy.core.privacy import without_home
from simstudy.core.sections import Failures, Layout
from simstudy.external.column_values import numbers
from simstudy.external.files import Source, gather
from simstudy.external.long_table import LongTable, Truth, read_long_table
from simstudy.external.roles import ROLES, Named, Names
from simstudy.external.table_fits import ESTIMATES_FILE, TableFits, encode_estimates
from simstudy.measures.cell_fits import CellFits, check_failures
from simstudy.measures.definition import Measure, check_layout, check_references, define_measures
from simstudy.measures.estimates import QUANTITIES
from simstudy.measures.published.printed import define_published
from simstudy.measures.summary.frames import VALUE_COLUMNS
from simstudy.store.files import write_atomically
from simstudy.store.folders import Folders
from simstudy.store.record import CellRecord, Record
from simstudy.study.description import (
    FailuresKeys,
    Function,
    Functions,
    PublishedKeys,
    Study,
    TableKeys,
)


class StudyKeys(TypedDict, total=False):
    """The keys of a study that do not concern how its estimates come about."""

    name: str
    title: str
    aims: str
    labels: dict[str, str]
    table: TableKeys
    plots: Sequence[Function] | None
    published: PublishedKeys | None
    coefficients: str | list[str] | None
    failures: FailuresKeys
    silence: str | list[str]


_STUDY_KEYS = tuple(StudyKeys.__annotations__)
_KEYS: tuple[str, ...] = (
    *ROLES,
    "ok",
    "truth",
    "by",
    "measures",
    "encoding",
    "sheet",
    "runs",
    *_STUDY_KEYS,
)
_KEYS += ("level", "alpha", "ignore")


def _usual_measures(long: LongTable) -> Any:
    """Those that the table's columns allow."""
    has, known = long.roles.has, long.rows["truth"].notna().any()
    names: list[Any] = []
    if has("estimate"):
        names += ["bias", "empirical_se", "rmse"] if known else ["estimate", "empirical_se"]
    if has("lower", "upper") or (has("se") and has("estimate")):
        names.append("coverage" if known else "interval_length")
    if has("p_value", "reject"):
        names.append("rejection_rate")
    if has("statistic") and not names:
        return {"quantile": {"of": "statistic", "prob": [0.01, 0.05, 0.1, 0.9, 0.95, 0.99]}}
    return names


def _check_inputs(measure: Measure, long: LongTable, frame: pd.DataFrame, columns: str) -> None:
    of = measure.of if measure.built_in else measure.step.settings.get("of")
    needs = measure.traits.needs
    if of is None and needs:
        if needs.truth and long.rows["truth"].isna().all():
            raise StudyError(
                f"{measure.name} needs the truth: give truth= a number, or one of the columns "
                f"{columns}"
            )
        if not long.roles.has(*needs.fields):
            roles = " or ".join(f"{role}=" for role in needs.fields)
            roles = roles.replace("se=", "se= or variance=")
            raise StudyError(f"{measure.name} needs {roles}, to name one of the columns {columns}")
    elif of is not None and measure.built_in:
        # A column that differs among the estimands is one extra for each, named after both.
        if not str(of).startswith(tuple(f"{name}_" for name in long.extras)):
            own = (name for name in QUANTITIES if long.roles.has(name.replace("error", "estimate")))
            known = [*long.extras, *own]
            check_keys([of], known, f"column of numbers in measures.{measure.name}.of")
        if of in long.extras and not measure.traits.has_categories:
            numbers(frame, of)  # names the first cell that is no number


def _measures(specs: Any, long: LongTable, frame: pd.DataFrame) -> list[Measure]:
    """Defined, and checked against what the table has."""
    if clash := {"measure", *VALUE_COLUMNS} & set(long.factors):
        raise StudyError(f"by: '{clash.pop()}' is a column of the summary; rename it in the table")
    columns, estimators = ", ".join(filter(None, frame)), long.rows["estimator"].unique().tolist()
    measures = define_measures(specs, long.factors, estimators, extras=long.extras) if specs else []
    of_extras = any("of" in measure.step.settings for measure in measures)
    if not measures or not (long.roles.has(*RESULTS) or of_extras):
        raise StudyError(
            "say which column holds the results, with estimate=, p_value=, reject= or statistic=. "
            f"The columns are {columns}"
        )
    for measure in measures:
        _check_inputs(measure, long, frame, columns)
    check_references(measures, estimators)
    long.refuse_pooling([measure.step.settings.get("of") for measure in measures])
    return measures


def _record(long: LongTable, study: Study, measures: list[Measure], config: Any) -> Record:
    rule = section(Failures, study.failures, "failures")
    if rule.rule == "redraw":
        raise StudyError("failures.rule=redraw needs a model to draw from; use drop")
    if rule.fallback and not long.paired:
        raise StudyError("failures.fallback needs to know which rows share a sample: replication=")
    fits, estimands = TableFits(long.rows, long.paired, rule), long.rows["coefficient"].unique()
    check_failures(rule, fits.estimators)
    check_keys(listed(study.coefficients or []), estimands, "coefficient")
    check_layout(section(Layout, study.table, "table"), long.factors, measures)
    published = None
    if study.published:
        published = define_published(study.published, long.factors, measures, False, study.labels)
    if study.coefficients is None and len(estimands) == 1 and not long.roles.has("coefficient"):
        study = replace(study, coefficients=estimands[0])

    def cells() -> Iterator[tuple[CellRecord, CellFits]]:
        for number, factors in enumerate(long.cells):
            cell = fits.cell(number, as_data(factors))
            count = len(cell.of_call(cell.calls[0]))
            yield CellRecord(cell.factors, count, count, dict.fromkeys(cell.calls, "")), cell

    record = build_record(
        study,
        measures,
        cells(),
        config=config,
        factors=long.factors,
        estimators=fits.estimators,
        published=published,
    )
    record.estimates = ESTIMATES_FILE
    return record


def results_of_table(table: Source, settings: Mapping[str, Any], command: str = "") -> Results:
    """`from_table` with its arguments in a mapping, and without the report."""
    check_keys(settings, _KEYS, "key")
    with gathering() as on_files:
        gathered = gather(table, settings.get("encoding"), settings.get("sheet"))
    truth, ok = settings.get("truth"), settings.get("ok")
    if truth is None and "truth" in map(str.casefold, gathered.frame):
        truth = "truth"
    keys = {key: value for key, value in settings.items() if key in _STUDY_KEYS}
    study = section(Study, {"model": None, "estimators": None, "name": gathered.name, **keys}, "")
    with gathering() as on_columns:
        long = read_long_table(gathered, settings, truth, settings.get("by", ()), ok, sort=True)
    specs = settings.get("measures") or _usual_measures(long)
    config = {"estimates": gathered.description, **long.roles.columns, "ok": ok, "truth": truth}
    config |= {"by": long.factors, "measures": specs, **keys}
    measures = _measures(specs, long, gathered.frame)
    record = _record(long, study, measures, as_data(config))
    add_notes_to(record, [*on_files, *on_columns])
    record.command, data = without_home(command), encode_estimates(long)
    runs = Path(settings.get("runs", "runs")).expanduser().resolve()
    # Neither another table of the same name nor other settings may take this folder.
    suffix = sha256(data + json.dumps([record.config, script(runs)]).encode()).hexdigest()[:8]
    folder = Folders(runs).claim(f"{study.name}-{suffix}")
    write_atomically(folder / ESTIMATES_FILE, data)
    results = Results(record, folder, study.plots, measures)
    write_files(results)
    return results


def from_table(
    frame: Source,
    *,
    estimate: Named | None = None,
    se: Named | None = None,
    variance: Named | None = None,
    df: Named | None = None,
    lower: Named | None = None,
    upper: Named | None = None,
    p_value: Named | None = None,
    reject: Named | None = None,
    statistic: Named | None = None,
    estimator: Names | None = None,
    coefficient: Names | None = None,
    replication: Names | None = None,
    status: Named | None = None,
    ok: object = None,
    truth: Truth | None = None,
    by: Names = (),
    ignore: Names = (),
    level: float | str | None = None,
    alpha: float | str | None = None,
    measures: Functions | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    runs: str | os.PathLike[str] = "runs",
    report: bool = True,
    **settings: Unpack[StudyKeys],
) -> Results:
    """Summarise, check and report a study whose estimates another program computed.

    A long table has a row for each replication, method and estimand. A wide table has columns of
    its own for each method: give `estimate`, `se` and the like a mapping from methods to columns.
    In a long table, a column need not be named if its heading is known, as in a method's result.

    Args:
        frame: A data frame; a file of text, Parquet, Excel, R, Stata, SPSS or SAS; or a list or
            pattern of files, each of which may number its replications afresh.
        estimate: The column of estimates. A missing one is a failed fit.
        se: The column of standard errors.
        variance: The column of their squares, in place of `se`.
        df: The column of degrees of freedom, for t-based intervals and tests.
        lower: The column of a method's own lower confidence limits.
        upper: The column of its upper limits.
        p_value: The column of p-values.
        reject: The column of a test's decisions: true or false, yes or no, 1 or 0.
        statistic: The column of test statistics.
        estimator: The column that names the method, or several that together do.
        coefficient: The column, or columns, that name the estimand.
        replication: The column, or columns, that identify a sample, and so pair the methods.
        status: The column that says how each fit ended.
        ok: The value, or values, of `status` that mean success, if that is not plain.
        truth: A number, a column, or a number for each estimand. If it names the keys of a wide
            table's mappings, those are estimands and not methods.
        by: The columns that are factors.
        ignore: Columns that look like factors or a status, and are neither.
        level: That of `lower` and `upper`, as a number or a column. By default 0.95.
        alpha: That of `reject`, likewise. By default 0.05.
        measures: As for a `Study`. Their `of` may name any other column, of numbers or, for
            `share`, of text. By default, those that the columns allow.
        encoding: That of the files' text, such as "cp1250", if it is not Unicode.
        sheet: Which sheet of a workbook, or which table of an .RData file, if it has several.
        runs: The folder for all output, as for `run`.
        report: Whether to write report.html and its plots.
        **settings: As for a `Study`: `name`, `title`, `aims`, `labels`, `table`, `plots`,
            `published`, `coefficients`, `silence` and `failures`, which cannot redraw.

    Returns:
        The `Results`, as from `run`. Their folder keeps a copy of the estimates.

    Raises:
        StudyError: If the table cannot be read, or lacks what a measure needs. Nothing is written.

    Example:
        >>> import pandas as pd, simstudy
        >>> wide = pd.DataFrame(
        ...     {"b_cc": [0.2, 0.4, 0.3], "v_cc": 0.01, "b_mi": [0.6, 0.4, 0.5], "v_mi": 0.02}
        ... )
        >>> results = simstudy.from_table(
        ...     wide,
        ...     estimate={"cc": "b_cc", "mi": "b_mi"},
        ...     variance={"cc": "v_cc", "mi": "v_mi"},
        ...     truth=0.5,
        ...     measures=["bias", "coverage"],
        ...     report=False,
        ... )
        >>> results.summary[["estimator", "measure", "value"]].round(2)
          estimator   measure  value
        0        cc      bias  -0.20
        1        cc  coverage   0.33
        2        mi      bias   0.00
        3        mi  coverage   1.00
    """
    given: dict[str, Any] = {"estimate": estimate, "se": se, "variance": variance, "df": df}
    given |= {"lower": lower, "upper": upper, "p_value": p_value, "reject": reject}
    given |= {"statistic": statistic, "estimator": estimator, "coefficient": coefficient}
    given |= {"replication": replication, "status": status, "ok": ok, "truth": truth, "by": by}
    given |= {"measures": measures, "encoding": encoding, "sheet": sheet, "runs": runs}
    given |= {"ignore": ignore, "level": level, "alpha": alpha}
    results = results_of_table(frame, {**given, **settings})
    if report:
        write_report_if_stale(results)
    return results
