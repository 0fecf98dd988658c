"""A report's tables, to \\input in a document that uses booktabs and longtable."""

import re
import unicodedata
from collections.abc import Iterator

from simstudy.report.document import Column, Document, Table

PAGE_WIDTH, DIGIT_WIDTH, COLUMN_GAP = 450, 4, 6  # in points: 16 cm, and \scriptsize

_PREAMBLE = r"""% Needs \usepackage{booktabs,longtable}, and a text width of 16 cm.
% A letter that pdflatex lacks shows as its code point. lualatex and xelatex take it as it is.
\providecommand{\simstudyletter}[2]{\ifdefined\Umathchar#2\else{[U+#1]}\fi}"""
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
        upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_SPECIAL = (
    {character: "\\" + character for character in "#$%&_{}"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"[": "{[}", "*": "{*}"}  # after \\ these two would be read as its arguments
    | {"≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "×": r"$\times$", "–": "--", "`": "{}`"}
)


def to_latex(document: Document) -> str:
    lines = [_PREAMBLE, *(rf"\textbf{{{_escape(alert)}}}\par" for alert in document.alerts)]
    if summary := document.views[0].table:
        lines += _tables(summary, summary.caption)
    for section in document.sections:
        for table in (table for table in section.tables if not table.page_only):
            lines += _tables(table, f"{section.title}. {table.caption}")
    return "\n".join(lines) + "\n"


def _tables(table: Table, caption: str) -> Iterator[str]:
    parts = _split(table)
    for number, places in enumerate(parts, 1):
        part = f" (part {number} of {len(parts)})" if len(parts) > 1 else ""
        label = table.name + (f"-{number}" if number > 1 else "")
        headings = " & ".join(_heading(table.columns[place]) for place in places)
        head = rf"\toprule {headings} \\ \midrule"
        yield r"{\scriptsize\setlength{\tabcolsep}{3pt}\setlength{\LTcapwidth}{\textwidth}"
        yield rf"\begin{{longtable}}{{{'r' * len(places)}}}"
        yield rf"\caption{{{_escape(caption + part)}}}\label{{tab:{label}}} \\"
        yield from (rf"{head}\endfirsthead", rf"{head}\endhead", r"\bottomrule\endfoot")
        for before, row in zip([*table.rows[:1], *table.rows], table.rows, strict=False):
            space = "\\addlinespace\n" if row.level != before.level else ""
            yield space + " & ".join(_entry(row.entries[place]) for place in places) + r" \\"
        yield "\\end{longtable}}\n"


def _split(table: Table) -> list[list[int]]:
    """The columns of each part, so that every part fits the page and has the labels."""
    texts = zip([c.heading for c in table.columns], *(r.entries for r in table.rows), strict=True)
    widths = [max(map(_width, column)) + COLUMN_GAP for column in texts]
    labels = [place for place, column in enumerate(table.columns) if column.is_label]
    parts = [labels.copy()]
    for place in (place for place in range(len(widths)) if place not in labels):
        if parts[-1] != labels and sum(widths[p] for p in (*parts[-1], place)) > PAGE_WIDTH:
            parts.append(labels.copy())
        parts[-1].append(place)
    return parts


def _width(text: str) -> float:
    """Roughly, in points."""
    wide = sum(c.isupper() or c in "mw+-%&#<>" for c in text)
    spelled = sum(_letter(c).startswith(r"\simstudyletter") for c in text if not c.isascii())
    return DIGIT_WIDTH * (
        len(text) - 0.3 * sum(map(text.count, " .,()[]")) + 0.6 * wide + 8 * spelled
    )


def _heading(column: Column) -> str:
    """Grid keys such as n_i and beta3 are set as the symbols that they spell."""
    names = "|".join(_GREEK.values())
    symbol = re.fullmatch(rf"({names}|[A-Za-z])(?:_?(\d+)|_([A-Za-z]))?", column.heading)
    if not (symbol and column.is_label):
        return re.sub(r"(?<=[: ])Fs$", r"F$_s$", _escape(column.heading)).replace(" - ", " $-$ ")
    letter, index = symbol[1], symbol[2] or symbol[3]
    return "$" + "\\" * (len(letter) > 1) + letter + (f"_{{{index}}}" if index else "") + "$"


def _entry(text: str) -> str:
    is_numbers = re.fullmatch(r"[-+\d.,/()\[\] ]*", text) and not re.search(r"\d-|--", text)
    return _escape(text.replace("-", "−") if is_numbers else text)


def _escape(text: str) -> str:
    letters = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(_letter(letter) for letter in re.sub("-(?=-)", "-\0", letters))


def _letter(letter: str) -> str:
    if not letter.isprintable():
        return "{}"  # which also keeps two hyphens from becoming a dash
    if letter.isascii() or letter in _SPECIAL:
        return _SPECIAL.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return rf"\simstudyletter{{{ord(letter):04X}}}{{{letter}}}"
