"""Sphinx's settings. scripts/manual builds the manual with them.

The pages are plain Markdown, so that they read well in the repository. The two things that Sphinx
needs beyond that are added here: a table of contents, and pages for the READMEs outside docs/.
"""

import os
import re
import shutil
from importlib import metadata
from pathlib import Path

project = "simstudy"
author = "The simstudy developers"
project_copyright = f"2026, {author}"
release = metadata.version("simstudy")

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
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
templates_path = ["_templates"]

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
COPIES = DOCS / "_readmes"
READMES = {
    COPIES / f"{'-'.join(path.relative_to(ROOT).parts)}": path
    for pattern in (
        "README.md",
        "reports/*/README.md",
        "reports/*/analyses/README.md",
        "*/data/README.md",
    )
    for path in ROOT.glob(pattern)
}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")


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


def setup(app):
    app.connect("builder-inited", copy_readmes)
    app.connect("source-read", adapt_page)
    app.connect("build-finished", lambda *_: shutil.rmtree(COPIES, ignore_errors=True))
