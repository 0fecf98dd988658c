"""A report as HTML, Markdown, LaTeX and CSV. Users' text is escaped here, on the way out."""
