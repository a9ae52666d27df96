"""The caption of a table, and the notes under it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from simstudy.core.messages import series
from simstudy.core.sections import Layout
from simstudy.measures.cell_fits import method_names
from simstudy.measures.summary.marks import BEST_RULE, BOUND_RULE, NOMINAL_RULE, WITHHELD
from simstudy.report.names import UNNAMED_ESTIMANDS, Levels, Names, capitalised, counted
from simstudy.report.tables.numbers import largest_error
from simstudy.store.record import MeasureRecord, Record, Row

_MOST_LISTED = 4
_SUBJECTS = {"estimator": "the method", "coefficient": "the estimand"}
_FATES = {
    "separate": "left out for that estimator",
    "drop": "such samples may be dropped for all",
    "redraw": "such samples are redrawn",
}


def has_title(record: Record) -> bool:
    return record.title != record.name or bool(record.config.get("title"))


def title(record: Record, keys: Mapping[str, Levels], names: Names) -> str:
    """The study's own, or else what the table shows."""
    measures, estimators = keys["measure"].texts, keys["estimator"].texts
    if has_title(record) or not measures:
        return record.title
    what, whose = "Performance", counted(len(estimators), "method")
    if len(measures) <= _MOST_LISTED:
        what = series(map(names.measure, measures))
    if len(estimators) <= _MOST_LISTED:
        whose = series(map(names.of, estimators))
    return f"{capitalised(what) if names.words else what} of {whose}"


def _constant_clauses(constants: Mapping[str, str], names: Names) -> Iterator[str]:
    for key, value in constants.items():
        if key == "measure" or (key == "coefficient" and names.of(value) in UNNAMED_ESTIMANDS):
            continue
        if key in _SUBJECTS:
            yield f"{_SUBJECTS[key]} is {names.level(key, value)}"
        elif f"{key}={value}" in names.labels:
            yield f"the setting is {names.level(key, value)}"
        else:
            yield names.setting(key, value)


def caption(record: Record, constants: Mapping[str, str], layout: Layout, names: Names) -> str:
    """`constants` are the keys with one value, which have no place in the table."""
    sentences = []
    if "measure" in constants:
        measure = names.level("measure", constants["measure"])
        article = "the " if measure[:1].isalpha() else ""
        sentences.append(f"Each entry is {article}{measure}.")
    if clauses := list(_constant_clauses(constants, names)):
        sentences.append(f"Throughout, {series(clauses)}.")
    if not record.exact and record.cells:
        wanted = [cell.wanted for cell in record.cells]
        count = counted(max(wanted), "replication")
        if min(wanted) < max(wanted):
            count = f"{min(wanted):,} to {count}"
        errors = ", with Monte Carlo errors in parentheses" if layout.mcse else ""
        sentences.append(f"Results are from {count}{errors}.")
        if record.common:
            factors = series(map(names.of, record.common))
            sentences.append(f"Cells that differ only in {factors} use common random numbers.")
    if layout.printed:
        sentences.append("Printed values are in brackets.")
    return " ".join(sentences)


def largest_errors(summary: pd.DataFrame, measures: Levels, names: Names) -> Iterator[str]:
    value, mcse = summary["value"].to_numpy(float), summary["mcse"].to_numpy(float)
    parts = []
    for code, name in enumerate(measures.texts):
        own = measures.codes == code
        if largest := largest_error(value[own], mcse[own]):
            parts.append(f"{largest} for {names.level('measure', name)}")
    if parts:
        yield f"The largest Monte Carlo error is {series(parts)}."


def left_out(shown: list[str], count: int) -> str:
    return (
        f"These are {len(shown)} of the {count:,} estimands. summary.csv has them all, and "
        "results.select(coefficient=...) shows others."
    )


def across(record: Record, measures: Levels, names: Names, has_places: bool) -> Iterator[str]:
    said = [
        f"{names.measure(name)} is {what}."
        for name in measures.texts
        if (what := record.measures.get(name, MeasureRecord()).across)
    ]
    if said or has_places:
        yield " ".join(said + ["After 'at' comes where it is reached."] * has_places)


def references(summary: pd.DataFrame, markings: pd.DataFrame, names: Names) -> Iterator[str]:
    paired = (markings["reference"] != "").to_numpy()
    by_reference = summary["measure"][paired].groupby(markings["reference"].to_numpy()[paired])
    for reference, measures in by_reference:
        listed = series(map(names.measure, measures.unique()))
        yield f"The reference for {listed} is {names.of(str(reference))}."


def _withheld(summary: pd.DataFrame, markings: pd.DataFrame, names: Names) -> Iterator[str]:
    """One sentence for the measures in which the same methods go unmarked for the same reason."""
    rows = summary[["measure", "estimator"]].assign(reason=markings["withheld"]).drop_duplicates()
    alike = defaultdict(list)
    for (reason, measure), own in rows[rows["reason"] != ""].groupby(
        ["reason", "measure"], sort=False
    ):
        alike[reason, series(map(names.of, own["estimator"]))].append(names.measure(measure))
    for (reason, methods), measures in alike.items():
        note = WITHHELD[reason].format(measures=series(measures), methods=methods)
        yield capitalised(note) if names.words else note


def _directions(summary: pd.DataFrame, markings: pd.DataFrame, names: Names) -> str:
    ways = defaultdict[str, dict[str, None]](dict)
    targets = markings["target"].groupby(summary["measure"]).nunique()
    for measure, better, target in zip(
        summary["measure"], markings["better"], markings["target"], strict=True
    ):
        if better != "at_most":
            goal = "its target" if targets[measure] > 1 else f"{target:g}"
            way = f"closer to {goal}" if better == "closer" else better
            ways[way][names.measure(measure)] = None
    return f"Better is {'; '.join(f'{way} for {series(own)}' for way, own in ways.items())}."


def inert(text: str) -> str:
    """As part of a template."""
    return re.sub("[{}]", r"\g<0>\g<0>", text)


def key_to_marks(markings: pd.DataFrame) -> Iterator[str]:
    meanings = {
        "{best}: best": markings["mark"] == "best",
        "{tied}: not significantly worse": markings["mark"] == "tied",
        "{off_nominal}: off the nominal level": markings["off_nominal"],
    }
    if used := [meaning for meaning, rows in meanings.items() if rows.any()]:
        yield f"{'; '.join(used)}."
    if markings["withheld"].isin(["size", "coverage", "error_rate", "failures"]).any():
        yield "Invalid methods are not ranked."


def legend(summary: pd.DataFrame, markings: pd.DataFrame, names: Names) -> list[str]:
    """A note on each kind of mark, as a template with the fields of `Marks` in braces."""
    notes, ranked = [], markings["better"] != ""
    if (markings["mark"] != "").any():
        meaning = "{best} marks the best method, and {tied} those that cannot be told from it."
        if (markings["reference"][ranked] != "").any():
            meaning += " A reference, which has no entry, may itself be the best."
        ways = inert(_directions(summary[ranked], markings[ranked], names))
        notes.append(f"{meaning} {ways} {BEST_RULE}")
    notes += (inert(note) for note in _withheld(summary, markings, names))
    bounded = (markings["better"] == "at_most")[markings["nominal"].notna()]
    rules = [rule for rule, own in ((NOMINAL_RULE, ~bounded), (BOUND_RULE, bounded)) if own.any()]
    if markings["off_nominal"].any():
        notes.append(
            " ".join(["{off_nominal} marks a value that is off its nominal level.", *rules])
        )
    elif rules:
        notes.append(" ".join(["No value is off its nominal level.", *rules]))
    return notes


def agreement(comparison: pd.DataFrame) -> Iterator[str]:
    if len(comparison):
        agree = int(comparison["agrees"].sum())
        verdict = f"{agree} of {len(comparison)} cells agree with the printed table"
        yield f"{verdict}." if agree == len(comparison) else f"{verdict}; * marks the others."
        yield from filter(None, comparison["note"][comparison["agrees"]].unique())


def _messages(rows: Sequence[Row]) -> dict[str, str]:
    """Each estimator's message in the cell with the most."""
    explained = [row for row in rows if row["message"]]
    ordered = sorted(explained, key=lambda row: row["count"])
    commonest = {row["estimator"]: row["message"] for row in ordered}
    return {row["estimator"]: commonest[row["estimator"]] for row in explained}


def samples_drawn(record: Record) -> Counter[str]:
    """By method, over all cells."""
    drawn: Counter[str] = Counter()
    methods = {call: {call, *method_names([call], record.parts)} for call in record.parts}
    for cell in record.cells:
        for call in cell.addresses:
            for name in methods.get(call, [call]):
                drawn[name] += cell.drawn
    return drawn


def _warnings(record: Record, names: Names) -> Iterator[str]:
    warned: Counter[str] = Counter()
    for row in record.warnings:
        warned[row["estimator"]] += row["count"]
    drawn, messages = samples_drawn(record), _messages(record.warnings)
    for name, count in warned.items():
        example = f" ({messages[name].removesuffix('.')})" if name in messages else ""
        yield f"{names.of(name)} {count:,} of {drawn[name]:,}{example}"


def failures_in_brief(record: Record, names: Names) -> Iterator[str]:
    failed: Counter[str] = Counter()
    for row in record.failures:
        failed[row["estimator"]] += row["count"]
    if failed:
        drawn = samples_drawn(record)
        name = max(failed, key=lambda name: failed[name] / drawn[name])
        share = f"{100 * failed[name] / drawn[name]:.2g}".replace("1e+02", "100")
        yield f"Failed fits are left out: at most {share}% of a method's ({names.of(name)})."
    for method, other in record.failure_rule.fallback.items():
        yield f"Where {names.of(method)} fails it takes the fit of {names.of(other)}."


def failures(record: Record, names: Names) -> Iterator[str]:
    failed: Counter[tuple[str, str]] = Counter()
    for row in record.failures:
        failed[names.of(row["estimator"]), row["status"].replace("_", " ")] += row["count"]
    if failed:
        causes = "; ".join(f"{name} {count:,} ({cause})" for (name, cause), count in failed.items())
        fate = "" if record.exact else f", {_FATES[record.failure_rule.rule]}"
        yield f"Failed fits{fate}: {causes}."
        for name, message in _messages(record.failures).items():
            yield f"{names.of(name)}: {message}"
    if record.warnings:
        yield f"Fits with a warning, used all the same: {'; '.join(_warnings(record, names))}."
