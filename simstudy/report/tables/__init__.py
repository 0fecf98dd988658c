"""The tables of a report, as rows of text that any format can print."""
