"""Sphinx's settings. scripts/manual builds the manual with them.

The pages are plain Markdown, so that they read well in the repository. What Sphinx needs beyond
that is added here: a table of contents, pages for the READMEs outside docs/, and MathML.
"""

import os
import re
import shutil
from importlib import metadata
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

project = "simstudy"
author = "The simstudy developers"
project_copyright = f"2026, {author}"
release = metadata.version("simstudy")

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "from $5 to $6" is not a formula
default_role = "code"  # as `name` means in Markdown
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "simstudy"
html_show_sourcelink = False
html_sidebars = {"**": ["contents"]}
html_theme_options = {"navbar_center": []}
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
templates_path = ["_templates"]

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
COPIES = DOCS / "_readmes"
READMES = {
    COPIES / f"{'-'.join(path.relative_to(ROOT).parts)}": path
    for pattern in (
        "README.md",
        "reports/*/README.md",
        "reports/validity/generalised.md",
        "reports/*/analyses/*.md",
        "*/data/README.md",
    )
    for path in ROOT.glob(pattern)
}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")
FLAG = re.compile(r'(?<=<span class="w"> </span>)--?\w[\w-]*')  # in highlighted code


def copy_readmes(app):
    shutil.rmtree(COPIES, ignore_errors=True)
    COPIES.mkdir()
    for copy, original in READMES.items():
        copy.write_text("---\norphan: true\n---\n" + original.read_text("utf-8"), "utf-8")


def adapt_page(app, name, source):
    page = DOCS / f"{name}.md"
    source[0] = LINK.sub(lambda link: relinked(page, *link.groups("")), source[0])
    if name == "index":
        source[0] += table_of_contents(source[0])


def relinked(page, image_mark, text, address, anchor):
    """A link to a README goes to its copy. One to another page outside docs/ becomes its path."""
    target = (READMES.get(page, page).parent / address).resolve()
    target = next((copy for copy in READMES if READMES[copy] == target), target)
    is_page = target.suffix == ".md" or target.is_dir()
    if is_page and target.exists() and DOCS not in target.parents:
        return f"{text} (`{target.relative_to(ROOT).as_posix()}` in the repository)"
    return f"{image_mark}[{text}]({Path(os.path.relpath(target, page.parent)).as_posix()}{anchor})"


def table_of_contents(index):
    """A list of pages for each section of the index. Sphinx warns of a page that is in none."""
    lists = []
    for heading, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        links = [(text, address) for _, text, address, _ in LINK.findall(section)]
        pages = "\n".join(f"{text} <{page}>" for text, page in links if page.endswith(".md"))
        lists.append(f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n")
    return "".join(lists)


def write_formula(writer, node):
    """Browsers typeset MathML themselves, so the manual needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=is_block)
        writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    except LatexError as error:
        logging.getLogger(__name__).warning(str(error), location=node)
    raise nodes.SkipNode


def keep_flags_whole(app, name, template, context, doctree):
    """A command that wraps must not break between `--` and `plot`."""
    if "body" in context:
        context["body"] = FLAG.sub(r'<span class="pre">\g<0></span>', context["body"])


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("builder-inited", copy_readmes)
    app.connect("source-read", adapt_page)
    app.connect("html-page-context", keep_flags_whole)
    app.connect("build-finished", lambda *_: shutil.rmtree(COPIES, ignore_errors=True))
