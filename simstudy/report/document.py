"""A report as plain content, and its HTML and Markdown forms.

All text is escaped here, on the way out, so users' labels stay text.
"""

import base64
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2


class Column(NamedTuple):
    heading: str
    methods: tuple[str, ...] = ()  # it is hidden with any of them
    is_label: bool = False  # repeated in each part of a table that is too wide for paper


class Row(NamedTuple):
    entries: list[str]
    level: float | None = None
    methods: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    columns: list[Column]
    rows: list[Row]
    folded: bool = True
    statistic: str | None = None  # on the page, it gives way to the table of the other one
    page_only: bool = False


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    files: dict[str, bytes]  # by suffix
    folded: bool = False


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


@dataclass(frozen=True)
class View:
    """The first screen, for one choice of level and statistic."""

    level: float
    statistic: str
    title: str
    sentences: list[str]
    table: Table | None
    picture: Picture | None


@dataclass(frozen=True)
class Document:
    title: str
    alerts: list[str]
    levels: dict[float, str]  # these two with their labels
    methods: dict[str, str]
    views: list[View]  # the page opens at the first, and the other formats have no other
    sections: list[Section]


def to_html(document: Document) -> str:
    """The script and the classes that it switches hold numbers only, never a user's text."""
    levels, methods = list(document.levels), list(document.methods)
    environment = _environment(autoescape=True)
    environment.filters |= {
        "base64": lambda content: base64.b64encode(content).decode(),
        "level_number": levels.index,
        "method_classes": lambda names: " ".join(f"m{methods.index(name)}" for name in names),
        "inline_svg": _inline_svg,
    }
    return environment.get_template("page.html.jinja").render(document=document)


def _inline_svg(file: bytes) -> str:
    """matplotlib has escaped the text. It can give ids only, and a method needs a class."""
    svg = file.decode()
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r'<g id="(m\d+)-\d+"', r'<g class="\1"', svg[svg.index("<svg") :])
    return re.sub(r'<g id="[^"]*"', "<g", svg)


def to_markdown(document: Document) -> str:
    environment = _environment(finalize=_escape_markdown)
    return environment.get_template("report.md.jinja").render(document=document)


def _environment(**escaping: Any) -> jinja2.Environment:
    loader = jinja2.PackageLoader("simstudy.report", ".")
    return jinja2.Environment(loader=loader, trim_blocks=True, lstrip_blocks=True, **escaping)


def _escape_markdown(value: Any) -> str:
    text = " ".join(str(value).split())
    # An underscore inside a word is no emphasis, and n_i reads better without a backslash.
    text = re.sub(r"[\\`*\[\]<>|&$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return re.sub(r"^([-+=]) |^(\d+)([.)] )", _escape_list_mark, text)


def _escape_list_mark(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[1] else f"{match[2]}\\{match[3]}"
