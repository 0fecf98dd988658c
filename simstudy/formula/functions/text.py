"""Functions of text."""

import re
from collections.abc import Callable

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.formula.arguments import Function
from simstudy.formula.values import (
    Labels,
    Numbers,
    as_texts,
    is_missing,
    labels_of,
    logical,
    rounded_text,
)


def _paste(*parts: Labels, sep: str = " ") -> Labels:
    texts = np.broadcast_arrays(
        *(np.where(is_missing(p), "NA", as_texts(_map_text(p, str))).ravel() for p in parts)
    )
    return labels_of([sep.join(row) for row in zip(*texts, strict=True)])


def _paste0(*parts: Labels) -> Labels:
    return _paste(*parts, sep="")


def _map_text(x: Labels, change: Callable[[str], str]) -> Labels:
    return labels_of(x.look_up((change(rounded_text(level)) for level in x.levels), None, object))


def _of_text(change: Callable[[str], str]) -> Function:
    def function(x: Labels) -> Labels:
        return _map_text(x, change)

    return function


def _substr(x: Labels, start: int, stop: int = 1_000_000) -> Labels:
    return _map_text(x, lambda text: text[max(start, 1) - 1 : max(stop, 0)])


def _nchar(x: Labels) -> Numbers:
    return x.look_up(len(rounded_text(level)) for level in x.levels)


def _starts_with(x: Labels, prefix: str) -> Labels:
    starts = x.look_up(rounded_text(level).startswith(prefix) for level in x.levels)
    return logical(starts == 1, is_missing(x))


def _grepl(pattern: str, x: Labels, ignore_case: bool = False, fixed: bool = False) -> Labels:
    if not fixed and re.search(r"[*+?{(]|\[:", pattern):  # they could take for ever
        raise SimstudyError("a pattern may hold only text, ^, $, |, . and [abc]")
    flags = re.IGNORECASE if ignore_case else re.NOFLAG
    found = re.compile(re.escape(pattern) if fixed else pattern, flags)
    return logical(x.look_up(bool(found.search(rounded_text(level))) for level in x.levels) == 1)


FUNCTIONS: dict[str, Function] = {
    "paste": _paste,
    "paste0": _paste0,
    "as.character": _of_text(str),
    "tolower": _of_text(str.lower),
    "toupper": _of_text(str.upper),
    "trimws": _of_text(str.strip),
    "substr": _substr,
    "substring": _substr,
    "nchar": _nchar,
    "grepl": _grepl,
    "startsWith": _starts_with,
}
