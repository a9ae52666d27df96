"""Reading a column as numbers or as categories.

A column that has a type keeps it. Only text is interpreted, and only as far as its use leaves open.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from numbers import Real

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.notes import note
from simstudy.readers.numerals import (
    MISSING,
    SPREADSHEET_ERRORS,
    as_entered,
    decimal_mark,
    is_number,
    parse,
)

# What programs write for a missing value. A person who writes N/A or null may mean a level.
_WRITTEN_BY_PROGRAMS = {"NA", "NaN", "nan", "<NA>", "NULL", "."}
_WRITTEN_BY_PROGRAMS |= {error.upper() for error in SPREADSHEET_ERRORS}
# These could name a category, so they mean "missing" only among numbers.
_MISSING_AMONG_NUMBERS = {"none", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}", "missing", "\\n"}
_TRUTH = {
    **dict.fromkeys(("yes", "y", "true", "t", "ja", "wahr", "oui", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "nein", "falsch", "non", "faux"), 0.0),
}
_NUMERIC_KINDS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal"}
_TIME_KINDS = {"datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period"}
_NUMBER_WITH_UNIT = re.compile(r"[^\w\s]*\s*[-+]?\d[\d.,/: -]*\s*\D{0,8}")
_RANGE = re.compile(
    r"\D*?(\d+(?:\.\d+)?)\D{0,8}?(?:[-\N{EN DASH}]|to|bis)\D{0,3}(\d+(?:\.\d+)?)\D*"
)
_OTHER_BAND = re.compile(
    r"([<>≤≥]=?|under|over|below|above|up to|less than|more than)\D{0,3}\d[\d.,]*\D*"
    r"|\D?\d[\d.,]*\D{0,8}(\+|plus|over|more|older|above|under|less)\D*"
    r"|[\[(].+[,;].+[\])]|\d+(st|nd|rd|th)",
    re.IGNORECASE,
)
_FEW_LEVELS = 12


def place(table: pd.DataFrame, position: int) -> str:
    lines = table.attrs.get("lines")
    within, file = position, ""
    for name, count in table.attrs.get("files", {}).items():  # several, one after another
        if within < count:
            file = f" of {name}"
            break
        within -= count
    return f"line {lines[position]}{file}" if lines else f"row {within + 1}{file}"


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def holds_numbers(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in _NUMERIC_KINDS


def holds_times(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in _TIME_KINDS


def _is_raw(table: pd.DataFrame) -> bool:
    """Whether no program has typed the columns, so that text may stand for anything."""
    kinds = (pd.api.types.infer_dtype(column) for _, column in table.items())
    return "lines" in table.attrs or all(kind == "string" for kind in kinds)


def as_text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def as_label(cell: object) -> str:
    """A level as a person reads it, to whom a non-breaking space is a space."""
    text = unicodedata.normalize("NFC", as_text(as_entered(cell)))
    return re.sub("[\xa0\u2009\u202f]", " ", text).strip(" \u200b\ufeff")


def _as_floats(column: pd.Series) -> pd.Series:
    return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)


def _solid(cells: Collection[str]) -> set[str]:
    """The cells that would not mean "missing" among numbers."""
    return {cell for cell in cells if cell.lower() not in MISSING | _MISSING_AMONG_NUMBERS}


def is_yes_or_no(cells: Collection[str]) -> bool:
    """Y and N are, as are T and F. Together they are the initials of something else."""
    words = {cell.lower() for cell in cells} - {"0", "1", "0.0", "1.0"}
    return words <= _TRUTH.keys() and not ({"y", "t"} <= words or {"n", "f"} <= words)


def _readings(
    table: pd.DataFrame, name: str, decimal: str | None, cells: Collection[str]
) -> dict[str, float | None]:
    """The number that each of a column's cells stands for, if any."""
    if is_yes_or_no(cells):
        return {cell: _TRUTH.get(cell.lower(), parse(cell, ".")) for cell in cells}
    given = {as_text(cell): float(cell) for cell in table[name] if isinstance(cell, Real)}
    mark = decimal or decimal_mark(table, name, set(cells) - given.keys())
    return {cell: given.get(cell, parse(cell, mark)) for cell in cells}


def number_column(
    table: pd.DataFrame, name: str, decimal: str | None = None, in_formula: bool = True
) -> pd.Series:
    """The column as floats, with yes and no as 1 and 0. Other text is refused."""
    column = table[name]
    if holds_numbers(column):
        return _as_floats(column)
    text = [as_text(cell) for cell in column]
    cells = set(text)
    codes = table.attrs.get("codes", {}).get(name, {})
    values = _readings(table, name, decimal, _solid(cells) - codes.keys()) | codes
    if unread := {cell for cell, value in values.items() if value is None}:
        unread = {cell for cell in unread if cell.lower() not in _TRUTH} or unread
        position = next(i for i, cell in enumerate(text) if cell in unread)
        otherwise = "leave the cell empty"
        if in_formula:
            otherwise = f"write C({name}) in the formula if the column holds categories"
        raise StudyError(
            f"column '{name}', {place(table, position)}: '{text[position]}' is not a number. "
            f"Correct it, or {otherwise}"
        )
    for cell in sorted(cells - values.keys()):
        if in_formula and cell.lower() == "none":
            note(
                "missing_values",
                f"Column '{name}': '{cell}' counts as missing. In C({name}) it would be a level.",
            )
    return pd.Series([values.get(cell, np.nan) for cell in text], table.index, float)


def _meaning_missing(table: pd.DataFrame, name: str, cells: set[str], literal: bool) -> set[str]:
    """Raw text has no way to say "missing" but NA and its like. A typed table has."""
    markers = {cell for cell in cells if cell and cell.lower() in MISSING}
    missing = markers - table.attrs.get("quoted", {}).get(name, set()) if _is_raw(table) else set()
    among_words = not all(map(is_number, _solid(cells)))
    if literal and among_words:
        missing &= _WRITTEN_BY_PROGRAMS
    for marker in sorted(markers - missing):
        note(
            "missing_values", f"Column '{name}': '{marker}' counts as a level, and not as missing."
        )
    if missing and among_words:
        note(
            "missing_values",
            f"Column '{name}': '{min(missing)}' counts as missing. If it is a level, list it in "
            f"C({name}, levels=[...]).",
        )
    return missing


def label_column(
    table: pd.DataFrame, name: str, named: Collection[str] = (), literal: bool = False
) -> pd.Series:
    """The column as categories of text, just as they are written.

    Args:
        named: Labels that are known to be levels, even if they look like missing values.
        literal: Whether the user has said that the column holds labels.
    """
    column = table[name]
    text = [as_text(cell) for cell in column]
    if is_categorical(column):
        order = dict.fromkeys(map(as_text, column.cat.categories))
        kind = pd.CategoricalDtype([label for label in order if label], column.cat.ordered)
        return pd.Series([cell or None for cell in text], table.index, kind)
    missing = {"", *_meaning_missing(table, name, set(text).difference(named), literal)}
    return pd.Series([None if cell in missing else cell for cell in text], table.index, "category")


def spelt_alike(labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs that differ only in case, spacing, the form of a letter or a last period."""
    spellings: dict[str, str] = {}
    for label in labels:
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if (other := spellings.setdefault(plain, label)) != label:
            yield other, label


def check_spellings(table: pd.DataFrame, name: str, labels: pd.Series, refuse: bool) -> None:
    """A typing slip makes a category of its own, and so a different model."""
    if is_categorical(table[name]):
        return
    for other, label in spelt_alike(labels.cat.categories):
        if refuse and _is_raw(table):
            raise StudyError(
                f"column '{name}' has both {other!r} and {label!r}; use one spelling, or write "
                f"C({name}) in the formula if they differ"
            )
        note(
            "spellings",
            f"Column '{name}' has both {other!r} and {label!r}, which count as different levels.",
        )


def _remark_on_rare(name: str, labels: pd.Series) -> None:
    counts = labels.value_counts(sort=False)
    if rare := list(counts.index[counts == 1]):
        note(
            "rare_levels",
            f"Column '{name}' has {len(rare)} value(s) in one row only, such as {rare[0]!r}.",
        )


def _are_bands(cells: set[str]) -> bool:
    """Whether the cells are such as 0, 1-2 and 3+, and not numbers with a slip or a limit."""
    numbers = [float(cell) for cell in cells if cell.isdecimal()]
    for cell in cells:
        if limits := _RANGE.fullmatch(cell):
            low, high = float(limits[1]), float(limits[2])
            if low >= high or any(low < number < high for number in numbers):
                return False
        elif not cell.isdecimal() and not _OTHER_BAND.fullmatch(cell):
            return False
    return len(numbers) < min(len(cells), _FEW_LEVELS)


def _are_codes(cells: set[str], rows: int) -> bool:
    """Whether text in a typed table was meant as text, and is not numbers that failed to parse."""
    solid = _solid(cells)
    if all(map(str.isdecimal, solid)) and any(re.match(r"0\d", cell) for cell in solid):
        return True
    marked = any(cell.lower() not in ("", "none") for cell in cells - solid)
    if (marked or any("," in cell for cell in solid)) and all(map(is_number, solid)):
        return False
    return len(solid) <= min(_FEW_LEVELS, rows / 2)


def _means_numbers(table: pd.DataFrame, name: str) -> bool:
    """Whether a column of text stands for numbers. If so, any that is not one is a mistake."""
    cells = set(map(as_text, table[name]))
    solid, raw = _solid(cells), _is_raw(table)
    if is_yes_or_no(solid):
        return raw or "none" not in map(str.lower, cells)
    numbers = sum(map(is_number, solid))
    if _are_bands(solid) or (not raw and _are_codes(cells, len(table))):
        if numbers:
            note(
                "column_type",
                f"Column '{name}' is text, so its numbers too are taken for categories.",
            )
        return False
    if not raw and numbers == len(solid):
        note(
            "column_type",
            f"Column '{name}' is text, but is read as numbers. C({name}) would make categories.",
        )
    tolerated = 0 if raw else len(solid) / 2
    return numbers > tolerated or all(map(_NUMBER_WITH_UNIT.fullmatch, solid))


def _numbered(table: pd.DataFrame, name: str, decimal: str | None, labels: pd.Series) -> pd.Series:
    """Levels that are all different numbers become those numbers, and so take their order."""
    cells = list(labels.cat.categories)
    try:
        values = _readings(table, name, decimal, cells)
    except StudyError:  # the decimal mark is unclear, which does not matter to a label
        return labels
    if None in values.values() or len(set(values.values())) < len(cells):
        return labels
    return labels.map(values).astype(float)


def typed_column(
    table: pd.DataFrame, name: str, decimal: str | None, as_category: bool
) -> pd.Series:
    """Floats or categories, as the column's type or else its text suggests.

    With `as_category`, values that are written differently stay different.
    """
    column = table[name]
    if is_categorical(column):
        if as_category and name not in table.attrs.get("codes", {}):
            # Inside C(), numbers name their dummies alike whether or not they came as categories.
            numbered = _numbered(table, name, decimal, label_column(table, name))
            in_order = numbered.iloc[np.argsort(column.cat.codes.to_numpy())].dropna()
            if not is_categorical(numbered) and in_order.is_monotonic_increasing:
                return numbered
        return column  # its order of levels decides the baseline
    if holds_numbers(column):
        return _as_floats(column)
    if holds_times(column) and not as_category:
        raise StudyError(
            f"column '{name}' holds dates or times. Make numbers of them, as with {name}.dt.year, "
            f"or categories with C({name})"
        )
    if not as_category and _means_numbers(table, name):
        return number_column(table, name, decimal)
    labels = label_column(table, name, literal=as_category)
    typed = _numbered(table, name, decimal, labels) if as_category else labels
    if is_categorical(typed):
        check_spellings(table, name, labels, refuse=not as_category)
        _remark_on_rare(name, labels)
    return typed


def truth_values(column: pd.Series) -> list[float] | None:
    """0 or 1 for each level of a categorical column, if that is what its labels say."""
    labels = [as_text(level).lower() for level in column.cat.categories]
    if not is_yes_or_no(labels):
        return None
    return [_TRUTH[label] if label in _TRUTH else float(label) for label in labels]
