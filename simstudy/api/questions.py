"""Asking more of a finished run, from its stored fits: a part of it, or other measures."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from simstudy.api.records import describe_measures, measure_records
from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import check_keys, describe, is_among, label, listed, matches
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.core.steps import named_specs
from simstudy.core.vectors import entries_of
from simstudy.measures.cell_fits import in_failures, method_names
from simstudy.measures.checks.audit import OF_MEASURES
from simstudy.measures.definition import (
    Measure,
    check_references,
    define_measures,
    with_printed_categories,
)
from simstudy.measures.published.printed import printed_table
from simstudy.measures.summary.frames import MARKING, REACHED_AT, VALUE_COLUMNS, row_key
from simstudy.measures.summary.marks import Marking, Score, marks
from simstudy.measures.summary.notes import CODES
from simstudy.measures.summary.summary import Summary
from simstudy.measures.traits import BUILT_IN, Goal
from simstudy.store.record import Description, Descriptions, Record, Row


def defined(record: Record, specs: Any) -> list[Measure]:
    calls, losses = record.estimators, record.config.get("losses", ())
    measures = define_measures(specs, record.factors, calls, losses)
    check_references(measures, list(dict.fromkeys(calls + method_names(calls, record.parts))))
    return measures


def own_measures(record: Record, held: Sequence[Measure], names: Iterable[str]) -> list[Measure]:
    """Those of the named ones that can be computed again: the `held`, and the built-in."""
    found = []
    for name in names:
        if live := [measure for measure in held if measure.name == name]:
            found += live
            continue
        for spec in record.measures[name].specs:
            if spec.get("_target_") in BUILT_IN:  # a record names nothing else to be called
                found += defined(record, {name: spec})
    return with_printed_categories(
        found, printed_table(record.published) if record.published else None
    )


def asked_for(record: Record, held: Sequence[Measure], specs: Any) -> list[Measure]:
    """As in a study, where a name that the study has given to a measure stands for that one."""
    found = []
    for name, spec in named_specs(specs, "measures").items():
        if name in record.measures and name not in BUILT_IN and spec in ({}, {"_target_": name}):
            found += needed(record, held, name)
        else:
            found += defined(record, {name: spec})
    return found or defined(record, specs)


def needed(record: Record, held: Sequence[Measure], name: str) -> list[Measure]:
    if measures := own_measures(record, held, [name]):
        return measures
    raise StudyError(
        f"the folder does not hold the definition of {name}, so it cannot be computed again. Give "
        f"the function itself, as in results.measure({{{name!r}: function}})"
    )


def _levels(record: Record, key: str, wanted: Any) -> list[Any]:
    """Those of a key that are wanted. The name of a call or a block stands for all that it has."""
    if key in record.factors:
        known = list({label(c.factors[key]): c.factors[key] for c in record.cells}.values())
    else:
        known = list(dict.fromkeys(row[key] for row in record.summary if _applies(row.get(key))))
    if key == "estimator":
        known = record.shown or [
            *dict.fromkeys(known + method_names(record.estimators, record.parts))
        ]
        names = ([n] if n in known else method_names([n], record.parts) for n in listed(wanted))
        wanted = [name for own in names for name in own]
    if key == "coefficient":
        wanted = entries_of(list(map(label, listed(wanted))), tuple(known))
    if not isinstance(wanted, str) and (
        whole := [v for v in known if isinstance(v, list | tuple) and is_among(v, [wanted])]
    ):
        return whole
    found = []
    for value in listed(wanted):
        own = [value] if isinstance(value, str) and value in known else []
        if not (own := own or [level for level in known if is_among(level, [value])]):
            raise unknown(f"level of {key}", label(value), list(map(label, known)))
        found += own
    return found


def _applies(level: Any) -> bool:
    return level is not None and level == level


def _at_levels(functions: list[Description], levels: Mapping[str, set[str]]) -> list[Description]:
    """Of the values that a factor gave to a setting, only those of the selected cells."""

    def kept(key: str, values: list[str]) -> list[str]:
        is_of_factor = key in levels and levels[key] <= set(values)
        return [value for value in values if value in levels[key]] if is_of_factor else values

    return [
        Description.of(f.name, f.purpose, {key: kept(key, own) for key, own in f.values.items()})
        for f in functions
    ]


def narrowed(record: Record, where: Mapping[str, Any]) -> Record:
    """The record of a selection, with its rows as they were. A key that a row lacks keeps it."""
    keys = dict.fromkeys([*record.factors, *(key for row in record.summary for key in row)])
    valid = [key for key in keys if key not in (*VALUE_COLUMNS, MARKING, REACHED_AT)]
    check_keys(where, valid, "factor or column")
    chosen = {key: _levels(record, key, wanted) for key, wanted in where.items()}
    labels = {key: set(map(label, levels)) for key, levels in chosen.items()}

    def kept(rows: list[Row], column: Callable[[str], str] = str) -> list[Row]:
        wanted = {column(key): own for key, own in labels.items()}
        return [
            row
            for row in rows
            if all(label(row[k]) in own for k, own in wanted.items() if _applies(row.get(k)))
        ]

    of_cells = {key: levels for key, levels in chosen.items() if key in record.factors}
    numbers = [n for n, cell in enumerate(record.cells) if matches(of_cells, cell.factors)]
    rows, shown = kept(record.summary), chosen.get("estimator", record.shown)
    if not numbers or not rows:
        raise StudyError(f"no results have {describe(where)}")
    names = dict.fromkeys(chosen.get("measure", record.measures))
    cells, steps = [record.cells[number] for number in numbers], record.descriptions
    levels = {key: {label(cell.factors[key]) for cell in cells} for key in record.factors}
    described = {each.name: each for each in steps.measures}
    coefficients = record.coefficients
    if "coefficient" in chosen and not isinstance(coefficients, str):
        coefficients = chosen["coefficient"]
    return replace(
        record,
        cells=cells,
        summary=rows,
        failures=kept(record.failures, in_failures),
        warnings=kept(record.warnings, in_failures),
        notes=list(_notes_on(record.notes, numbers, shown)),
        measures={name: record.measures[name] for name in names},
        descriptions=Descriptions(
            model=_at_levels(steps.model, levels),
            contamination=_at_levels(steps.contamination, levels),
            estimators=_at_levels(steps.estimators, levels),
            losses=_at_levels(steps.losses, levels),
            measures=_at_levels([described[name] for name in names if name in described], levels),
        ),
        coefficients=coefficients,
        shown=shown,
        plots=None,
        curves=kept(record.curves),
    )


def one_row(record: Record, where: Mapping[str, Any], name: str) -> Row:
    rows = narrowed(record, where).summary
    if varying := [
        key
        for key in rows[0]
        if key not in (*VALUE_COLUMNS, MARKING, REACHED_AT)
        and len({label(row.get(key)) for row in rows}) > 1
    ]:
        raise StudyError(f"{name} could be any of {len(rows)} values: choose one {series(varying)}")
    if any(key in record.factors and not _applies(rows[0][key]) for key in where):
        raise StudyError(
            f"{name}: {rows[0]['measure']} is over all levels of a factor that is chosen"
        )
    return rows[0]


def _notes_on(notes: list[Note], numbers: list[int], methods: list[str]) -> Iterator[Note]:
    renumbered = {old: new for new, old in enumerate(numbers)}
    for note in notes:
        where = tuple(
            (renumbered[cell], method)
            for cell, method in note.where
            if cell in renumbered and (not methods or method in (None, *methods))
        )
        is_of_others = methods and note.methods and set(methods).isdisjoint(note.methods)
        if (where or not note.where) and not is_of_others:
            yield note._replace(where=where)


def _marked_apart(rows: list[Row]) -> Iterator[Row]:
    """Among fewer rivals, from the values and errors alone, as if they had no samples in common."""
    contests = defaultdict(list)
    for row in rows:
        contests[row_key(row | {"estimator": ""})].append(row)
    for rivals in contests.values():
        old = [Marking(*row[MARKING]) for row in rivals]
        scores = [Score(r["value"], r["mcse"], r["n_used"], None, r["mcse"] ** 2) for r in rivals]
        is_ranked = old[0].better not in ("", "at_most") and not old[0].reference
        verdicts: Any = [("", "")] * len(rivals)
        if is_ranked and len(rivals) > 1 and all(_applies(s.value + s.mcse) for s in scores):
            verdicts = marks(scores, Goal(*old[0][:3]), [each.withheld for each in old])
        for row, marking, (mark, withheld) in zip(rivals, old, verdicts, strict=True):
            yield row | {MARKING: marking._replace(mark=mark, withheld=withheld)}


def _with_notes(record: Record, notes: list[Note]) -> list[Note]:
    """Those that come of summarising give way to the new ones."""
    kept = (note for note in record.notes if note.code not in (*CODES, *OF_MEASURES))
    return list({note.text: note for note in (*kept, *notes)}.values())


def refreshed(
    record: Record, summary: Summary, measures: Sequence[Measure], where: Mapping[str, Any]
) -> Record:
    """A selection with the rows and the notes of the `measures` that were computed again."""
    again = {measure.name for measure in measures}
    others = [row for row in record.summary if row["measure"] not in again]
    for row in others:
        if spanned := [key for key in where if key in record.factors and not _applies(row[key])]:
            raise StudyError(
                f"{row['measure']} is over all of {spanned[0]}, and the folder does not hold its "
                "definition. Select other measures, or give its function to results.measure"
            )
    rows = [*(_marked_apart(others) if "estimator" in where else others), *summary.rows]
    fresh = {row_key(row): row for row in rows}
    notes = _with_notes(record, summary.notes)
    return replace(
        record,
        summary=[fresh[key] for row in record.summary if (key := row_key(row)) in fresh],
        notes=list({note.text: note for note in (*record.notes, *notes)}.values())
        if others
        else notes,
    )


def remeasured(record: Record, summary: Summary, measures: list[Measure]) -> Record:
    notes = [note for note in _with_notes(record, summary.notes) if note.code != "printed"]
    return replace(
        record,
        summary=summary.rows,
        notes=notes,
        measures=measure_records(measures, record.labels),
        descriptions=replace(
            record.descriptions, measures=describe_measures(measures, summary.rows)
        ),
        digits={each.name: each.digits for each in measures if each.digits is not None},
        layout=dataclasses.replace(record.layout, digits=None, printed=False),
        published=None,
        curves=[],
        plots=None,
    )
