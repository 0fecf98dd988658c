"""Where a pilot's simulated response goes among its columns, and how a formula then names it."""

import numpy as np

from simstudy.formula.terms import Variable
from simstudy.scenario.models import is_pair, total_in


class PilotResponse:
    """A response such as log(y) is simulated on its own scale, and gets a column of that name.

    In cbind(ill, n - ill), the column ill is simulated and n is kept.
    """

    def __init__(self, response: Variable, weights: str | None) -> None:
        node = response.node
        self._is_proportion = weights is not None
        self._events: str | None = response.name  # the names of the columns that are simulated
        self._others: str | None = None
        self.written = node.written if node.kind == "name" else f"`{response.name}`"
        self.outdated = frozenset() if node.kind == "name" else response.columns - {weights}
        if is_pair(node):
            yes, no = node.children
            self._events, self._others = (
                part.word if part.kind == "name" else part.written for part in node.children
            )
            self.written = node.written
            if yes.kind == "name" and total_in(no, yes):
                self._others, self.outdated = None, frozenset()
            elif no.kind == "name" and total_in(yes, no):
                self._events, self.outdated = None, frozenset()
            elif {yes.kind, no.kind} != {"name"}:
                self.written = f"cbind(`{self._events}`, `{self._others}`)"

    def columns(self, values: np.ndarray, trials: np.ndarray | None) -> dict[str, np.ndarray]:
        """With `trials`, the values count events."""
        found = {}
        if self._events:
            is_share = self._is_proportion and trials is not None
            found[self._events] = values / trials if is_share else values
        if self._others and trials is not None:
            found[self._others] = trials - values
        return found
