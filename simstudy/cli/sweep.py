"""The run that ends a sweep: all its jobs as one study, with the swept keys as factors."""

import math
from dataclasses import replace
from typing import Any

import msgspec

from simstudy.api.folder import write_files
from simstudy.api.records import as_data
from simstudy.api.results import Results
from simstudy.cli.invocation import SWEEP, Invocation
from simstudy.core.factors import describe, label
from simstudy.core.notes import Note
from simstudy.core.sections import Layout
from simstudy.measures.cell_fits import in_failures
from simstudy.measures.summary.frames import plain
from simstudy.store.files import digest
from simstudy.store.folders import Folders, link
from simstudy.store.record import Descriptions, MeasureRecord, Record
from simstudy.store.selection import joined
from simstudy.store.store import Store


def _notes(records: list[Record], jobs: list[str]) -> list[Note]:
    """Each names its job unless it holds for all. The combined table shows no printed values."""
    shared = set.intersection(*({note.text for note in own.notes} for own in records))
    places: dict[tuple[str, str], list[tuple[int, str | None]]] = {}
    first = 0
    for record, job in zip(records, jobs, strict=True):
        for code, text, where, _ in (note for note in record.notes if note.code != "printed"):
            key = code, text if text in shared else f"With {job}: {text}"
            places.setdefault(key, []).extend((first + cell, method) for cell, method in where)
        first += len(record.cells)
    return [Note(*key, tuple(where)) for key, where in places.items()]


def _each_once(lists: Any) -> list[Any]:
    return list({repr(item): item for own in lists for item in own}.values())


def _measures(records: list[Record]) -> dict[str, MeasureRecord]:
    """A scale that is swept has a column, and is no part of the measure's heading."""
    found: dict[str, MeasureRecord] = {}
    for name, own in (item for record in records for item in record.measures.items()):
        if found.setdefault(name, own).scale != own.scale:
            found[name] = msgspec.structs.replace(own, scale=1.0, whole=None, specs=[])
        # Defined once for all jobs, it would not be what each of them reported.
        if found[name].specs != own.specs or own.across:
            found[name] = msgspec.structs.replace(found[name], specs=[])
    return found


def _merged(records: list[Record], levels: list[dict[str, Any]], jobs: list[str]) -> Record:
    """`levels` has each job's values of the swept keys, and `jobs` the words that name it."""
    first, factors = records[0], _each_once([levels[0], *(own.factors for own in records)])
    is_alike = all(own.coefficients == first.coefficients for own in records)
    merged = msgspec.structs.replace(
        first,
        name=SWEEP,
        title=f"All {len(records)} jobs of the sweep",
        command="\n".join(own.command for own in records),
        factors=factors,
        coefficients=first.coefficients if is_alike else None,
        published=None,
        layout=Layout() if "experiment" in factors else replace(first.layout, printed=False),
        plots=None,
        exact=all(own.exact for own in records),
        common=[key for key in first.common if all(key in own.common for own in records)],
        notes=_notes(records, jobs),
        estimators=_each_once(own.estimators for own in records),
        parts={call: parts for own in records for call, parts in own.parts.items()},
        measures=_measures(records),
        pins=joined(own.pins for own in records),
        descriptions=Descriptions(
            *map(
                _each_once,
                zip(*(msgspec.structs.astuple(r.descriptions) for r in records), strict=True),
            )
        ),
        **{name: [] for name in ("cells", "summary", "failures", "warnings")},
    )
    for own, swept in zip(records, levels, strict=True):
        absent = dict.fromkeys(factors, math.nan) | swept
        merged.cells += (
            msgspec.structs.replace(c, factors=absent | c.factors, failure_rule=own.failure_rule)
            for c in own.cells
        )
        merged.summary += (absent | row for row in own.summary)
        absent = {in_failures(name): level for name, level in absent.items()}
        merged.failures += (absent | row for row in own.failures)
        merged.warnings += (absent | row for row in own.warnings)
    return merged


def combine(finished: list[tuple[Invocation, Results]]) -> Results:
    settings = [
        as_data({"experiment": job.name} | {each.target: each.value for each in job.overrides})
        for job, _ in finished
    ]
    # With hydra.sweeper.params, each experiment may sweep keys of its own.
    keys = dict.fromkeys((key for own in settings for key in own), "")
    settings = [keys | own for own in settings]
    values = {key: list(dict.fromkeys(label(own[key]) for own in settings)) for key in keys}
    varied = [{key: own[key] for key in values if len(values[key]) > 1} for own in settings]
    # A swept factor is a column already.
    levels = [
        {k: plain(v) for k, v in own.items() if not k.startswith("design.")} for own in varied
    ]
    record = _merged([results.record for _, results in finished], levels, [*map(describe, varied)])
    record.origin = digest(*sorted({job.origin for job, _ in finished}))

    name = ",".join(f"{key}={'+'.join(own)}" for key, own in values.items())
    config = finished[0][0].config
    runs = config.execution.root
    folder = config.folders.sweep or Folders(runs).claim(f"{SWEEP},{name}", record.origin)
    link(folder, runs)
    for _, results in finished:
        Store(runs, results.folder).copy_into(folder, results.record.pins)
    combined = Results(record, folder)
    write_files(combined)
    return combined
