"""What a run's files never hold: the text of an environment variable, and the home folder."""

import re
from pathlib import Path

# A shorter value would be found in messages by chance.
_SHORTEST_SECRET = 4
_secrets: dict[str, str] = {}


class FromEnvironment(str):
    """Text that came from `${oc.env:...}`. Functions get its value, and files get `written`."""

    written: str
    variables: dict[str, str]

    def __new__(cls, text: str, variables: dict[str, str]) -> "FromEnvironment":
        """`variables` has the interpolation that gave each value within the text."""
        self = super().__new__(cls, text)
        self.written, self.variables = _replaced(text, variables), variables
        _secrets.update({v: w for v, w in variables.items() if len(v) >= _SHORTEST_SECRET})
        return self

    def __reduce__(self) -> tuple[type, tuple[str, dict[str, str]]]:
        return FromEnvironment, (str(self), self.variables)


def _replaced(text: str, replacements: dict[str, str]) -> str:
    longest_first = sorted(replacements, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda m: replacements[m[0]], text)


def without_home(text: str) -> str:
    """With ~ for the user's home folder."""
    if "/" not in text and "\\" not in text:
        return text
    home = Path.home()
    if home == home.parent:
        return text
    for spelling in {str(home), home.as_posix()}:
        if spelling in text:
            text = re.sub(rf"(?<![\w.~-]){re.escape(spelling)}(?![\w-]|\.\w)", "~", text)
    return text


def as_recorded(text: str) -> str:
    """A setting, as a run's files show it."""
    return without_home(text.written if isinstance(text, FromEnvironment) else str(text))


def scrubbed(message: str) -> str:
    """Text that may quote a setting, such as an exception's."""
    return without_home(_replaced(message, _secrets) if _secrets else message)
