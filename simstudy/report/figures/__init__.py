"""The figures of a report: which are chosen, and how each kind is drawn."""
