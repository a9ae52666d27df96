"""Common random numbers: stream keys that leave out the factors named in `Study.common`."""

from collections.abc import Collection, Mapping
from typing import Any

from simstudy.core.factors import check_keys, listed
from simstudy.study.description import Study
from simstudy.study.keys import stream_text


def common_factors(study: Study, factors: Collection[str]) -> list[str]:
    names = sorted(set(listed(study.common)))
    check_keys(names, factors, "factor in common")
    return names


def common_stream(seed: int, common: Collection[str], values: Mapping[str, Any]) -> str:
    """The stream key of whatever depends on `values`, but for those of the `common` factors.

    An ordinary key is made of functions and their settings. This one is made of factors, since a
    level may change any setting, or the function itself, or switch the contamination off. It names
    the common factors too, so that fits drawn under another choice of them are stored apart.
    """
    others = {name: value for name, value in values.items() if name not in common}
    return f"{seed}|common{stream_text(list(common))}|{stream_text(others)}"
