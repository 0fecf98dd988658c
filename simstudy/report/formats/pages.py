"""A report as an HTML page and as Markdown."""

import base64
import re
from typing import Any

import jinja2

from simstudy.report.document import Document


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
    loader = jinja2.PackageLoader("simstudy.report.formats", ".")
    return jinja2.Environment(loader=loader, trim_blocks=True, lstrip_blocks=True, **escaping)


def _escape_markdown(value: Any) -> str:
    text = " ".join(str(value).split())
    # An underscore inside a word is no emphasis, and n_i reads better without a backslash.
    text = re.sub(r"[\\`*\[\]<>|&$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return re.sub(r"^([-+=]) |^(\d+)([.)] )", _escape_list_mark, text)


def _escape_list_mark(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[1] else f"{match[2]}\\{match[3]}"
