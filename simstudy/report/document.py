"""A report as plain content, which every format can print."""

from dataclasses import dataclass, field
from typing import NamedTuple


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
