"""Commands as they are typed on this system."""

import os
import re
import shlex
from collections.abc import Iterable


def typed(words: Iterable[str]) -> str:
    """On Windows, in the double quotes that its two shells agree on."""
    if os.name != "nt":
        return shlex.join(words)
    quoted = ('"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", word) + '"' for word in words)
    return " ".join(re.sub(r'^"([\w=./\\:+-]+)"$', r"\1", word) for word in quoted)


def words_of(command: str) -> list[str]:
    """The inverse of `typed`."""
    if os.name != "nt":
        return shlex.split(command)
    words = re.findall(r'(?:"[^"]*"|[^\s"])+', command)
    return [re.sub(r'(\\*)\1"("?)', r"\1\2", word.removeprefix('"')) for word in words]
