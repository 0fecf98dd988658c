"""A report as plain content, and its HTML, Markdown, LaTeX and CSV forms.

All text is escaped here, on the way out, so users' labels stay text.
"""

import base64
import re
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    folded: bool = False  # closed at first, where the format allows


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    title: str
    alerts: list[str]
    sections: list[Section]


def to_html(document: Document) -> str:
    return _render("page.html.jinja", document, autoescape=True)


def to_markdown(document: Document) -> str:
    return _render("report.md.jinja", document, finalize=_escape_markdown)


def _render(template: str, document: Document, **escaping: Any) -> str:
    loader = jinja2.PackageLoader("simstudy.report", ".")
    environment = jinja2.Environment(
        loader=loader, trim_blocks=True, lstrip_blocks=True, **escaping
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template(template).render(document=document)


def _escape_markdown(value: Any) -> str:
    text = " ".join(str(value).split())
    # An underscore inside a word is no emphasis, and n_i reads better without a backslash.
    text = re.sub(r"[\\`*\[\]<>|&$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return re.sub(r"^([-+=]) |^(\d+)([.)] )", _escape_list_mark, text)


def _escape_list_mark(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[1] else f"{match[2]}\\{match[3]}"


_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ these two would be read as its arguments
    "*": "{*}",
    "α": r"$\alpha$",
}


def to_latex(document: Document) -> str:
    """The tables alone, to \\input in a document that uses booktabs and longtable."""

    def escape(text: str) -> str:
        return " ".join(text.split()).translate(str.maketrans(_LATEX))

    def row(cells: list[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs,longtable}. The widest tables need a landscape page."]
    lines += [rf"\textbf{{{escape(alert)}}}\par" for alert in document.alerts]
    for section in document.sections:
        for table in section.tables:
            lines += [
                r"{\scriptsize\setlength{\tabcolsep}{3pt}",
                rf"\begin{{longtable}}{{{'r' * len(table.header)}}}",
                rf"\caption{{{escape(section.title)}. {escape(table.caption)}}} \\",
                *(r"\toprule", row(table.header), r"\midrule\endhead"),
                *map(row, table.rows),
                *(r"\bottomrule", r"\end{longtable}}", ""),
            ]
    return "\n".join(lines)


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    words = table.select_dtypes(exclude="number")
    safe = table.assign(**{name: words[name].map(as_text) for name in words})
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
