"""Turning a finished computation into its record."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from simstudy.api.extra_calls import Redraws, notes_on_fits
from simstudy.core.factors import describe, label, legible, listed
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.core.options import section
from simstudy.core.own_code import package_state
from simstudy.core.privacy import as_recorded, scrubbed, without_home
from simstudy.core.sections import Failures, Layout, Published
from simstudy.core.steps import Step, accepted_settings, as_mapping, dotted_name
from simstudy.engine.gaps import Quota
from simstudy.engine.reuse.bootstraps import KeptBootstraps
from simstudy.engine.shipment import copy_of
from simstudy.measures.cell_fits import CellFits, Parts, find_parts, method_names
from simstudy.measures.checks.audit import UNSEEDED, Audit
from simstudy.measures.checks.check import Redraw, no_redraw
from simstudy.measures.definition import Measure, with_printed_categories
from simstudy.measures.estimates import QUANTITIES
from simstudy.measures.evaluation import Bootstraps
from simstudy.measures.published.pairs import Matching
from simstudy.measures.summary.across import signed_about
from simstudy.measures.summary.frames import MARKING, summary_frame
from simstudy.measures.summary.summary import summarise_cells
from simstudy.measures.summary.truths import Truths
from simstudy.measures.traits import BUILT_IN, traits_of
from simstudy.store.record import (
    CellRecord,
    Description,
    Descriptions,
    MeasureRecord,
    Record,
    Row,
    versions,
)
from simstudy.store.selection import Selection, joined
from simstudy.store.store import Store
from simstudy.study.cells import idle_estimators
from simstudy.study.description import Study
from simstudy.study.plan import Plan


def as_data(value: Any) -> Any:
    """A setting as JSON and YAML can hold it: functions by name, large objects by type."""
    if isinstance(value, partial) and not value.args:
        value = as_mapping(value, "")
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 100):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {label(key): as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(item) for item in value]
    if isinstance(value, str):
        return as_recorded(value)
    if isinstance(value, int | float | None):
        return value
    if hasattr(value, "__name__"):
        return dotted_name(value)
    return f"<{type(value).__name__}>"


def config_of(study: Study) -> dict[str, Any]:
    return as_data(vars(study))


def _shown(value: Any) -> str:
    data = as_data(value)
    return legible(value if data == f"<{type(value).__name__}>" else data)


def _defaults(step: Step, role: str) -> dict[str, Any]:
    accepted = accepted_settings(step.function, role) if role else {}
    return {
        name: own.default
        for name, own in accepted.items()
        if name not in step.given and own.default is not own.empty and own.default is not None
    }


def _describe(named: Iterable[tuple[str, Step | None]], role: str = "") -> list[Description]:
    """For each name: what its function does, and every value that its settings take.

    With the functions' `role`, their defaults are among those.
    """
    found: dict[str, tuple[str, dict[str, dict[str, None]]]] = {}
    for name, step in dict.fromkeys(named):
        if step is not None:
            settings = found.setdefault(name or step.name, (step.purpose, {}))[1]
            for key, value in (step.given | _defaults(step, role)).items():
                settings.setdefault(key, {})[_shown(value)] = None
    return [Description.of(name, purpose, settings) for name, (purpose, settings) in found.items()]


def describe_measures(measures: list[Measure], rows: list[Row]) -> list[Description]:
    references = {row["measure"]: row[MARKING].reference for row in rows if row[MARKING].reference}
    descriptions = _describe((measure.name, measure.step) for measure in measures)
    by_name = {measure.name: measure for measure in measures}
    for description in descriptions:
        measure = by_name[description.name]
        if measure.pool:
            description.purpose += " Averaged over the coefficients."
        if measure.is_across:
            description.purpose += f" Shown is {_across_in_words(measure, {})}."
        if measure.scale != 1:
            description.purpose += f" Multiplied by {label(measure.scale)}."
        if reference := references.get(measure.name):
            description.purpose += f" The reference is {reference}."
    return descriptions


def _across_in_words(measure: Measure, labels: Mapping[str, str]) -> str:
    def over(option: str | list[str]) -> str:
        return series(labels.get(name, name) for name in listed(option))

    if not measure.is_across:
        return ""
    what = measure.traits.label or measure.of or measure.step.name
    is_signed = signed_about(measure.goal_at(1)) is not None
    if measure.minus:
        what = f"change in {what} from {describe(measure.minus)}"
        is_signed = measure.goal_at(1).better in ("closer", "")
    if measure.mean_over:
        what = f"mean {what} over {over(measure.mean_over)}"
    if measure.max_over:
        what = f"{'most extreme' if is_signed else 'largest'} {what} over {over(measure.max_over)}"
    if measure.min_over:
        what = (
            f"{'least extreme' if is_signed else 'smallest'} {what} over {over(measure.min_over)}"
        )
    return f"the {what}"


def measure_records(measures: list[Measure], labels: Mapping[str, str]) -> dict[str, MeasureRecord]:
    def record(measure: Measure) -> MeasureRecord:
        traits, scale, of = measure.traits, measure.scale, measure.of or "estimate"
        heading = traits_of(BUILT_IN.get(measure.name)).label
        if traits.listed == "prob" and measure.name == traits.name:
            heading = f"{traits.name} of {labels.get(of, f'the {of}' if of in QUANTITIES else of)}"
        if measure.is_across and measure.name == traits.name:
            words = {"max": measure.max_over, "min": measure.min_over, "mean": measure.mean_over}
            words["change in"] = [*measure.minus]
            heading = " ".join(
                [*(word for word, own in words.items() if own), heading or traits.name]
            )
        is_proportion = traits.unit in ("share", "proportion") and not isinstance(scale, str)
        is_proportion &= not measure.minus
        namesakes = [each for each in measures if each.name == measure.name]
        is_built_in = all(each.built_in for each in namesakes)
        return MeasureRecord(
            label=heading,
            across=_across_in_words(measure, labels),
            specs=[as_data(each.spec) for each in namesakes] if is_built_in else [],
            scale=scale,
            whole=float(scale) if is_proportion and float(scale) > 0 else None,
            categories=measure.column if traits.has_categories else "",
            is_of_tests=traits.is_of_tests,
            plot=traits.plot,
        )

    return {measure.name: record(measure) for measure in measures}


def _describe_steps(plan: Plan, into: Descriptions) -> None:
    named = [item for cell in plan.cells for item in cell.series.items()]
    sources = list({id(series.source): series.source for _, series in named}.values())
    into.model = _describe((("", each.setup.step) for each in sources if each.setup), "setup")
    # What a setup returns may take the place of the model's defaults.
    into.model += _describe((("", each.model) for each in sources), "" if into.model else "model")
    into.contamination = _describe((("", each.contamination) for each in sources), "contamination")
    into.estimators = _describe(((name, one.method.estimator) for name, one in named), "estimators")
    into.losses = _describe(
        (loss for _, one in named for loss in one.method.losses.items()), "losses"
    )


def _packages(store: Store, files: Iterable[str]) -> dict[str, str]:
    """Those that the study's code names or has loaded, with the versions that made the fits."""
    found = {}
    for header in map(store.header, files):
        for entry, version in (header.recipe.ingredients | header.used).items():
            if name := re.fullmatch(r"(?:.*: )?package (\S+)", entry):
                found[name[1]] = version
    return dict(sorted(found.items()))


def _notes_on_print(record: Record) -> Iterator[Note]:
    """A shipped table is known to match its experiment, which overrides narrow on purpose."""
    published = record.published
    if published and published.source:
        yield Note("printed", f"The printed values are from {published.source.rstrip('.')}.")
    if published and published.printed:
        summary = summary_frame(record.summary, record.factors, record.coefficients)
        yield from Matching(summary, published.printed, record.labels).notes()


def add_notes_to(record: Record, notes: Iterable[Note]) -> None:
    """With those on its printed table, which come last."""
    every = dict.fromkeys([*record.notes, *notes, *_notes_on_print(record)])
    record.notes = [note._replace(text=scrubbed(note.text)) for note in every]


def build_record(
    study: Study,
    measures: list[Measure],
    cells: Iterable[tuple[CellRecord, CellFits]],
    *,
    config: dict[str, Any],
    factors: list[str],
    estimators: list[str],
    published: Published | None,
    parts: dict[str, list[str]] | None = None,
    redraw: Redraw = no_redraw,
    contaminated: Collection[int] = (),
    bootstraps: Bootstraps | None = None,
    searched: Sequence[str] = (),
) -> Record:
    """Summarise and check the cells, whether they were computed here or elsewhere.

    The caller adds where the fits are kept, and any notes of its own.
    """
    recorded, plots, truths = [], study.plots, Truths()
    measures = with_printed_categories(measures, published.printed if published else None)
    audit = Audit(measures, study.silence, study.coefficients, redraw, contaminated)

    def fits() -> Iterator[CellFits]:
        for cell, own in cells:
            recorded.append(cell)
            truths.see(own)
            yield own

    summary = summarise_cells(
        audit.watch(fits()),
        measures,
        study.coefficients,
        study.exact,
        bootstraps,
        searched=searched,
    )
    return Record(
        name=study.name,
        title=study.title or study.name,
        aims=study.aims,
        command="",
        config=config,
        versions=versions(),
        exact=study.exact,
        factors=[name for name in factors if name not in searched],
        searched=list(searched),
        coefficients=study.coefficients,
        failure_rule=section(Failures, study.failures, "failures"),
        published=published,
        layout=section(Layout, study.table, "table"),
        labels=study.labels,
        digits={m.name: m.digits for m in measures if m.digits is not None},
        plots=None if plots is None else [as_data(as_mapping(plot, "plots")) for plot in plots],
        descriptions=Descriptions(measures=describe_measures(measures, summary.rows)),
        measures=measure_records(measures, study.labels),
        cells=recorded,
        summary=summary.rows,
        failures=summary.failures,
        warnings=summary.warnings,
        notes=summary.notes + audit.findings(summary.of_cells),
        estimators=estimators,
        parts=parts or {},
        truths=truths.in_words(),
        common=[name for name in listed(study.common) if name not in searched],
    )


def _cell_record(quota: Quota) -> CellRecord:
    cell = quota.cell
    counts = quota.wanted, quota.drawn
    return CellRecord(cell.factors, *counts, cell.addresses, cell.excluded, None, cell.worst_for)


def _unseeded(plan: Plan, parts: Parts) -> Iterator[Note]:
    for call, fields in plan.unseeded.items():
        cells = [number for number, cell in enumerate(plan.cells) if call in cell.series]
        message = (
            f"{call} is not reproducible: fitted twice to one sample, it gives another {fields}. "
            "Draw its random numbers from sample.rng, and keep clocks out of its extra."
        )
        yield Note(UNSEEDED, message, tuple(product(cells, method_names([call], parts))))


def basis_of(plan: Plan, quotas: list[Quota]) -> list[Any] | None:
    """All that `make_record` depends on, as data. None if it would run more than keyed code."""
    if plan.study.downweighted or not all(measure.built_in for measure in plan.measures):
        return None
    _describe_steps(plan, descriptions := Descriptions())
    return [
        [package_state(), versions(), config_of(plan.study), descriptions, plan.published],
        [plan.notes, plan.unseeded, plan.searched, plan.curves],
        [measure.step.settings for measure in plan.measures],
        [(_cell_record(quota), quota.pins, quota.shortfall) for quota in quotas],
    ]


def make_record(plan: Plan, quotas: list[Quota], store: Store, command: str) -> Record:
    study, pins = plan.study, joined(quota.pins for quota in quotas)
    read = Selection.pinned(store, pins).read
    parts = find_parts((quota.fits(read) for quota in quotas), plan.estimators)
    record = build_record(
        study,
        plan.measures,
        ((_cell_record(quota), quota.fits(read, parts)) for quota in quotas),
        config=config_of(study),
        factors=plan.factors,
        estimators=plan.estimators,
        published=plan.published,
        parts=parts,
        redraw=Redraws(plan),
        contaminated={
            number
            for number, cell in enumerate(plan.cells)
            if any(each.source.contamination for each in cell.series.values())
        },
        bootstraps=KeptBootstraps(store.root),
        searched=plan.searched,
    )
    record.command, record.pins, record.curves = without_home(command), pins, plan.curves
    record.versions |= _packages(store, pins)
    _describe_steps(plan, record.descriptions)
    notes = [*plan.notes, *(quota.shortfall for quota in quotas if quota.shortfall)]
    notes += idle_estimators(study, method_names(plan.estimators, parts), parts)
    notes += _unseeded(plan, parts) if UNSEEDED not in study.silence else ()
    for quota in quotas if study.downweighted else ():
        with copy_of(plan, quota.cell) as cell:
            notes += notes_on_fits(cell, study.downweighted, record)
    add_notes_to(record, notes)
    return record
