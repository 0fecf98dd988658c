"""The sentences of a report, and how its numbers and names are written."""
