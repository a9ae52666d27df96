"""What a string in the user's code may refer to: variables, as a formula does, or files."""

import ast
import re
import warnings
from functools import lru_cache

_LONGEST = 10_000
_WORD = re.compile(r"[^\W\d]\w*")
_CALLED = re.compile(r"[^\W\d][\w.]*\(")
# A bare - or / is likelier to be part of a path.
_OPERATOR = re.compile(r"[+*@<>=^(\[]| [-/] ")
# Files of the kinds that compiled code, R or Stan opens, which Python is not told of.
_FOREIGN_FILE = re.compile(
    r"(?<![\w./\\:-])[\w./\\:-]+\."
    r"(?:arrow|csv|dll|duckdb|dylib|feather|h5|hdf5|jl|nc|parquet|r|rdata|rds|so|stan|tsv)\b",
    re.IGNORECASE,
)


def _is_expression(text: str) -> bool:
    """In Python, or as the right side of a formula or a query of pandas would have it."""
    if not _OPERATOR.search(text):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(re.sub(r"[@{}`]", "", text).replace(":", "*").strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    return True


@lru_cache(maxsize=4096)
def formula_names(text: str) -> frozenset[str]:
    """The names that a library may look up among its caller's, if the text is code."""
    if "~" not in text and len(text) > _LONGEST:
        return frozenset()
    if "~" not in text and not _is_expression(text):
        # It may be a piece of a formula, as in f"0 + helper({column})".
        text = " ".join(_CALLED.findall(text))
    return frozenset(_WORD.findall(text))


def foreign_files(text: str) -> set[str]:
    """The files that a text names, alone or within a line of SQL or R."""
    found = _FOREIGN_FILE.findall(text)
    return {text, *found} if found else set()  # the whole text too, as a name may have spaces
