"""The combined summary that ends a sweep."""

from dataclasses import replace
from itertools import chain

import msgspec
import pandas as pd

from simstudy.api.records import remarks_on_print
from simstudy.api.results import Results
from simstudy.cli.invocation import Invocation
from simstudy.core.factors import describe, label
from simstudy.core.messages import say
from simstudy.core.sections import Layout
from simstudy.measures.summary.frames import VALUE_COLUMNS, plain
from simstudy.report.csv import write_csv
from simstudy.report.tables.latex import latex
from simstudy.report.tables.markdown import markdown
from simstudy.report.tables.table import Table
from simstudy.report.tables.text import text
from simstudy.store.files import write_atomically
from simstudy.store.folders import Folders
from simstudy.store.record import Record


def _notes(record: Record) -> list[str]:
    """The combined table shows no printed values, and so has no notes on them."""
    on_print = set(remarks_on_print(record))
    return [note for note in record.notes if note not in on_print]


def _placed(sentences: list[list[str]], jobs: list[str]) -> list[list[str]]:
    """Each job's sentences, which name the job unless they hold for all."""
    shared = set.intersection(*map(set, sentences))
    return [
        [text if text in shared else f"With {job}: {text}" for text in own]
        for own, job in zip(sentences, jobs, strict=True)
    ]


def combine(finished: list[tuple[Invocation, Results]], width: int) -> None:
    settings = [
        {"experiment": job.name, **{override.target: override.value for override in job.overrides}}
        for job, _ in finished
    ]
    # With hydra.sweeper.params, each experiment may sweep keys of its own.
    keys = dict.fromkeys((key for own in settings for key in own), "")
    settings = [keys | own for own in settings]
    values = {key: list(dict.fromkeys(label(s[key]) for s in settings)) for key in keys}
    # A swept factor is a column already.
    swept = [key for key in values if len(values[key]) > 1 and not key.startswith("design.")]
    frame = pd.concat(
        [
            results.summary.assign(**{key: plain(own[key]) for key in swept})
            for own, (_, results) in zip(settings, finished, strict=True)
        ],
        ignore_index=True,
    )
    last = [key for key in ("coefficient", "estimator", "measure", *VALUE_COLUMNS) if key in frame]
    frame = frame[[*swept, *(key for key in frame if key not in swept + last), *last]]
    records = [results.record for _, results in finished]
    jobs = [describe({key: own[key] for key in values if len(values[key]) > 1}) for own in settings]
    notes = _placed(list(map(_notes, records)), jobs)
    found = [results.checks for _, results in finished]
    messages = _placed([own["message"].tolist() for own in found], jobs)
    record = msgspec.structs.replace(
        records[0],
        title=f"All {len(finished)} jobs of the sweep",
        layout=Layout() if "experiment" in swept else replace(records[0].layout, printed=False),
        exact=all(own.exact for own in records),
        cells=[cell for own in records for cell in own.cells],
        failures=[row for own in records for row in own.failures],
        warnings=[row for own in records for row in own.warnings],
        common=[key for key in records[0].common if all(key in own.common for own in records)],
        notes=list(dict.fromkeys(chain(*notes))),
    )
    markings = pd.concat([results.markings for _, results in finished], ignore_index=True)
    checks = pd.concat(found, ignore_index=True).assign(message=list(chain(*messages)))
    table = Table(record, frame, markings, checks=checks)
    name = ",".join(f"{key}={'+'.join(own)}" for key, own in values.items())
    config = finished[0][0].config
    folder = config.folders.sweep or Folders(config.execution.root).claim(f"sweep,{name}")
    write_csv(folder / "summary.csv", frame)
    write_atomically(folder / "table.md", markdown(table.grid()))
    write_atomically(folder / "table.tex", latex(table.grid(in_words=True)))
    print(text(table.grid(), width), flush=True)
    say(f"The combined summary is in {folder}")
