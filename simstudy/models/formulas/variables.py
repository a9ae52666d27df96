"""Reading each column as a formula uses it, in the data to fit and again in new rows."""

from contextlib import suppress

import pandas as pd

from simstudy.core.errors import StudyError, unknown
from simstudy.core.notes import note
from simstudy.models.formulas.syntax import ColumnUse, Role
from simstudy.readers.columns import (
    as_text,
    check_spellings,
    holds_numbers,
    holds_times,
    is_categorical,
    is_yes_or_no,
    label_column,
    number_column,
    place,
    truth_values,
    typed_column,
)
from simstudy.readers.numerals import MISSING

_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:.*)?"


def read_variable(table: pd.DataFrame, variable: ColumnUse, decimal: str | None) -> pd.Series:
    name = variable.column
    if variable.use is Role.RESPONSE:
        return read_response(table, name, decimal)
    if variable.use in (Role.TERM, Role.CATEGORIES):
        try:
            return typed_column(table, name, decimal, as_category=variable.use is Role.CATEGORIES)
        except StudyError:
            _refuse_times(table, name)
            raise
    if variable.use is Role.TIMES or holds_times(table[name]):
        return _time_column(table, name)
    if variable.use is Role.NUMBERS:
        return number_column(table, name, decimal)
    labels = label_column(table, name, variable.labels)
    if variable.sought:
        _check_sought(name, variable.sought, sorted(labels.dropna().unique()))
    check_spellings(table, name, labels, refuse=bool(variable.sought))
    # Plain text, unlike a category, can be compared with any other.
    return labels if is_categorical(table[name]) else labels.astype(object)


def _present_text(column: pd.Series) -> pd.Series:
    """The cells that are not missing, by their positions."""
    text = pd.Series([as_text(cell) for cell in column], dtype=object)
    return text[~text.str.lower().isin(MISSING)]


def _time_column(table: pd.DataFrame, name: str) -> pd.Series:
    """With a type that has `.dt`, from dates, durations, times of day, or dates as text."""
    column = table[name]
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind == "timedelta":
        return pd.to_timedelta(column)
    text = _present_text(column)
    dates = "1970-01-01 " + text if kind == "time" else text
    times = pd.to_datetime(
        dates.where(dates.str.fullmatch(_DATE)), format="ISO8601", errors="coerce"
    )
    for position in times.index[times.isna()]:
        raise StudyError(
            f"column '{name}', {place(table, position)}: '{text[position]}' is not a date such "
            "as 2020-12-31"
        )
    return times.reindex(range(len(column)))


def _refuse_times(table: pd.DataFrame, name: str) -> None:
    """If the column holds dates or times, with the advice that suits its kind."""
    column = table[name]
    if holds_times(column) or _present_text(column).str.fullmatch(_DATE).all():
        kind = pd.api.types.infer_dtype(column)
        part = "days" if kind.startswith("timedelta") else "hour" if kind == "time" else "year"
        written = name if name.isidentifier() else f"`{name}`"
        raise StudyError(
            f"column '{name}' holds dates or times, and such a value is not a number. Make numbers "
            f"of them, as with {written}.dt.{part}, or categories with C({written})"
        ) from None


def _check_sought(name: str, sought: set[str], levels: list[str]) -> None:
    absent = sorted(sought.difference(levels))
    if len(absent) == len(sought):
        raise unknown(f"value of column {name}", absent[0], levels)
    for label in absent:
        note("absent_level", f"No row of column '{name}' is '{label}'.")


def read_response(table: pd.DataFrame, name: str, decimal: str | None = None) -> pd.Series:
    """Numbers or yes/no as they are. Of two categories the second is the event, as in R."""
    column = table[name]
    if is_categorical(column):
        column = column.cat.remove_unused_categories()
        levels, values = list(column.cat.categories), truth_values(column)
        codes = table.attrs.get("codes", {}).get(name, {})
        if values is None and codes and set(codes.values()) <= {0, 1}:
            values = [codes[level] for level in levels]
        if values is None and len(levels) == 2:
            note("event", f"The event is {name} = '{levels[1]}', the second of its two levels.")
            values = [0.0, 1.0]
        if values is not None:
            return column.map(dict(zip(levels, values, strict=True))).astype(float)
    try:
        return number_column(table, name, decimal)
    except StudyError:
        common = [label for label in column.map(as_text).value_counts().index if label]
        if is_yes_or_no(common[:2]):  # a slip, which the error points to
            raise
        raise StudyError(
            f"the response must be 0/1, yes/no, true/false or numbers, but {name} holds "
            f"{', '.join(map(repr, common[:4]))}. A formula such as I({name} == {common[0]!r}) ~ x "
            "recodes it"
        ) from None


def read_like(
    known: pd.Series, table: pd.DataFrame, variable: ColumnUse, decimal: str | None
) -> pd.Series:
    """A column of new rows, with the type and the levels that it had in the fitted data."""
    name = variable.column
    codes = table.attrs.get("codes", {}).get(name, {})
    if holds_times(known):
        return _time_column(table, name)
    if holds_numbers(known):
        return number_column(table, name, decimal)
    if is_categorical(known) and truth_values(known) == [0, 1]:  # in any spelling
        with suppress(StudyError):
            values = number_column(table, name, decimal)
            if values.dropna().isin([0, 1]).all():
                return values.map(dict(enumerate(known.cat.categories))).astype(known.dtype)
    labels = label_column(table, name, set(map(as_text, known.unique()))).astype(object)
    if not is_categorical(known):
        return labels
    levels = {as_text(level): level for level in known.cat.categories}
    coded = {as_text(code): label for label, code in codes.items() if label in levels}
    for position, label in enumerate(labels):
        if not pd.isna(label) and label not in levels and label not in coded:
            raise StudyError(
                f"column '{name}', {place(table, position)}: the fitted data have no level "
                f"'{label}', only {', '.join(levels)}"
            )
    return labels.map(coded | levels).astype(known.dtype)
