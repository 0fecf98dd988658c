"""`${scenario.grid.KEY}` in a scenario stands for each cell's own value.

OmegaConf would fill it in before there are cells. So it is first turned into `grid.KEY` in
backquotes, which is a name to the expression language, and filled in for each cell.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_WRITTEN = re.compile(r"(?<!\\)\$\{\s*(?:scenario\.|\.+)?grid(?:\.(\w+)|\[(\w+)\])\s*\}")
_KEPT = re.compile(r"`grid\.(\w+)`")


def keep_references(values: Any) -> Any:
    return map_texts(values, lambda text: _WRITTEN.sub(r"`grid.\1\2`", text))


def referenced_keys(values: Any) -> set[str]:
    return {key for text in texts_in(values) for key in _KEPT.findall(text)}


def fill_in(values: Any, parameters: Mapping[str, Any]) -> Any:
    def filled(text: str) -> Any:
        if whole := _KEPT.fullmatch(text):
            return parameters.get(whole[1], text)
        return _KEPT.sub(lambda match: str(parameters.get(match[1], match[0])), text)

    return map_texts(values, filled)


def texts_in(values: Any) -> Iterator[str]:
    if isinstance(values, str):
        yield values
    elif isinstance(values, dict | list):
        for value in values.values() if isinstance(values, dict) else values:
            yield from texts_in(value)


def map_texts(values: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(values, dict):
        return {key: map_texts(value, change) for key, value in values.items()}
    if isinstance(values, list):
        return [map_texts(value, change) for value in values]
    return change(values) if isinstance(values, str) else values
