"""The facts of a paper's simulation section, in the order of ADEMP (Morris et al., 2019)."""

import math
from collections import Counter
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from simstudy.core.factors import label
from simstudy.core.messages import series
from simstudy.measures.cell_fits import method_names
from simstudy.report.names import UNNAMED_ESTIMANDS, Names, counted, levels_of
from simstudy.report.tables import sentences
from simstudy.report.tables.grid import sentence
from simstudy.report.tables.latex_text import escaped, stand_ins, with_commands
from simstudy.report.tables.markdown import paragraph
from simstudy.report.tables.table import Table
from simstudy.store.record import Description, Record

_MOST_LISTED = 12
_RULES = {
    "separate": "A failed fit is left out for its own method only.",
    "drop": "A sample on which {} fails is dropped for all methods.",
    "redraw": "A sample on which {} fails is dropped for all methods, and another is drawn.",
}


class Section(NamedTuple):
    heading: str
    text: str
    items: list[str]


def _listing(texts: list[str], last: str = "and") -> str:
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts):,} in all)"
    return f"{', '.join(texts[:-1])} {last} {texts[-1]}" if texts[1:] else "".join(texts)


def _item(shown: str, function: Description) -> str:
    told = "; ".join(f"{key} = {_listing(own, 'or')}" for key, own in function.values.items())
    purpose = function.purpose.replace("`", "").strip()
    parts = [purpose and sentence(purpose), told and f"Settings: {told}."]
    return f"{shown}: {' '.join(filter(None, parts))}" if any(parts) else f"{shown}."


def _data(record: Record, names: Names) -> Section:
    levels = {
        factor: [
            names.level(factor, text)
            for text in dict.fromkeys(label(cell.factors[factor]) for cell in record.cells)
        ]
        for factor in record.factors
    }
    count = len({tuple(label(cell.factors[f]) for f in record.factors) for cell in record.cells})
    text = f"The design has {counted(count, 'cell')}"
    is_crossed = (
        count == math.prod(map(len, levels.values()))
        and sum(len(own) > 1 for own in levels.values()) > 1
    )
    text += ", in which the factors are fully crossed." if is_crossed else "."
    if record.common:
        common = series(map(names.of, record.common))
        text += f" Cells that differ only in {common} use common random numbers."
    text += "".join(f" {note.text}" for note in record.notes if note.code == "worst_case")
    if record.estimates:
        text += (
            f" The estimates were computed elsewhere, and read from {record.config['estimates']}."
        )
    items = [f"Factor {names.of(factor)}: {_listing(own)}." for factor, own in levels.items()]
    items += (_item(f"Model {each.name}", each) for each in record.descriptions.model)
    items += (
        _item(f"Contamination {each.name}", each) for each in record.descriptions.contamination
    )
    return Section("Data-generating mechanisms", text, items)


def _estimands(table: Table, names: Names) -> Section:
    record, keys = table.record, table.keys.get("coefficient")
    shown = [record.coefficients] if isinstance(record.coefficients, str) else []
    shown += filter(None, keys.texts) if keys else ()
    text = "The methods are judged by their fits as a whole."
    if named := [names.of(name) for name in shown if names.of(name) not in UNNAMED_ESTIMANDS]:
        text = f"Results are reported for {_listing(named)}."
    elif shown:
        text = "There is one estimand."
    items = [
        f"The true {'value' if names.of(name) in UNNAMED_ESTIMANDS else names.of(name)} is {truth}."
        for name, truth in record.truths.items()
    ]
    return Section("Estimands", text, items)


def _methods(record: Record, names: Names) -> Section:
    described = {each.name: each for each in record.descriptions.estimators}
    items, count = [], 0
    for call in record.estimators:
        own = [m for m in method_names([call], record.parts) if m in (record.shown or [m])]
        if own:
            count += len(own)
            items.append(
                _item(series(map(names.of, own)), described.get(call, Description(call, "", "")))
            )
    return Section("Methods", f"The study has {counted(count, 'method')}.", items)


def _measures(table: Table, names: Names) -> Section:
    descriptions = table.record.descriptions
    items = [_item(names.measure(each.name), each) for each in descriptions.measures]
    items += (_item(f"Loss {names.of(each.name)}", each) for each in descriptions.losses)
    levels = (names.spelt_out(note.text) for note in table.record.notes if note.code == "level")
    return Section("Performance measures", " ".join(levels), items)


def _replications(table: Table, names: Names) -> Section:
    record, wanted = table.record, [cell.wanted for cell in table.record.cells]
    if record.exact:
        return Section("Replications", "The values are exact, with no Monte Carlo error.", [])
    count = counted(max(wanted), "replication")
    if min(wanted) < max(wanted):
        count = f"from {min(wanted):,} to {count}"
    aim = ", as many as a target for its precision took" if record.config.get("precision") else ""
    errors = sentences.largest_errors(table.whole, levels_of(table.whole["measure"]), names)
    return Section("Replications", " ".join([f"Each cell has {count}{aim}.", *errors]), [])


def _failures(record: Record, names: Names) -> Section:
    rule, drawn = record.failure_rule, sentences.samples_drawn(record)
    judges = " or ".join(map(names.of, rule.decided_by or ["any method"]))
    text = [_RULES[rule.rule].format(judges)]
    text += (
        f"Where {names.of(a)} fails it takes the fit of {names.of(b)}."
        for a, b in rule.fallback.items()
    )
    counts: Counter[tuple[str, str]] = Counter()
    for row in record.failures:
        counts[row["estimator"], f"failed ({row['status'].replace('_', ' ')})"] += row["count"]
    for row in record.warnings:
        counts[row["estimator"], "gave a warning and were used"] += row["count"]
    if not record.failures:
        text.append("No other fit failed." if rule.fallback else "No fit failed.")
    items = [
        f"{names.of(name)}: {n:,} of {drawn[name]:,} fits {what}."
        for (name, what), n in counts.items()
    ]
    return Section("Failures", " ".join(text), items)


def _software(record: Record) -> Section:
    versions = series(
        f"{name.replace('python', 'Python')} {own}" for name, own in record.versions.items()
    )
    seed = f"The seed is {record.config['seed']}. " if "seed" in record.config else ""
    what = "summarised" if record.estimates else "run"
    return Section("Software", f"{seed}The study was {what} with {versions}.", [])


def sections(table: Table) -> list[Section]:
    record, names = table.record, table.names()
    return [
        Section("Aims", record.aims or "To compare methods by the measures below.", []),
        _data(record, names),
        _estimands(table, names),
        _methods(record, names),
        _measures(table, names),
        _replications(table, names),
        _failures(record, names),
        _software(record),
    ]


def _markdown(section: Section) -> Iterator[str]:
    yield f"**{section.heading}.** {paragraph(section.text)}".rstrip() + "\n"
    yield from (f"- {paragraph(item)}" for item in section.items)
    yield from [""] * bool(section.items)


def _html(section: Section) -> Iterator[str]:
    yield f"<h3>{section.heading}</h3>"
    if section.text:
        yield f"<p>{escape(section.text)}</p>"
    if section.items:
        yield from ["<ul>", *(f"<li>{escape(item)}</li>" for item in section.items), "</ul>"]


def design_text(table: Table, format: str, escape: bool = True) -> str:
    if format != "latex":
        lines = _html if format == "html" else _markdown
        return "\n".join(line for section in sections(table) for line in lines(section))
    written = escaped if escape else with_commands
    source = "\n\n".join(
        rf"\paragraph{{{heading}.}} " + written(" ".join(filter(None, [text, *items])))
        for heading, text, items in sections(table)
    )
    # Settings have long words, which a narrow column cannot otherwise break around.
    return "\n".join([*stand_ins(source), r"\begin{sloppypar}", source, r"\end{sloppypar}", ""])
