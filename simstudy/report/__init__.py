"""From a stored study to tables, figures and one page (`write`). It runs nothing."""
