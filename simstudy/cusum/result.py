"""What `gof_test` returns."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy.cusum.options import STATISTICS
from simstudy.cusum.tests import Outcome
from simstudy.cusum.verdict import word_verdict
from simstudy.errors import require_level
from simstudy.lmm.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GofResult:
    """The cusum tests of one model. Made by `gof_test`.

    Attributes
    ----------
    table : pandas.DataFrame
        Columns process, statistic, value and p_value; with several subsets, also subset.
        A process that cannot be tested has no p-value.
    untestable : dict
        The reason for each such process.
    failed_refits, singular_refits : int
        Among the draws. A failed refit counts as at least as extreme as the data.
    model, scheme, draws, seed
        What was run.
    """

    def __init__(
        self,
        model: Model,
        scheme: str,
        draws: int,
        seed: int,
        outcome: Outcome,
        notes: Sequence[str] = (),
    ) -> None:
        self._outcome, self._notes = outcome, notes
        self.model, self.scheme, self.draws, self.seed = model, scheme, draws, seed
        self.failed_refits = int(outcome.failed.sum())
        self.singular_refits = int(outcome.singular.sum())
        self.untestable = {
            process.label: reason
            for process, reason in zip(outcome.processes, outcome.untestable, strict=True)
            if reason
        }
        processes = [process for process in outcome.processes for _ in STATISTICS]
        self.table = pd.DataFrame(
            {
                "process": [process.name for process in processes],
                "statistic": STATISTICS * len(outcome.processes),
                "value": outcome.observed.values.ravel(),
                "p_value": outcome.p_values.ravel(),
            }
        )
        if sum(process.name == "Fs" for process in outcome.processes) > 1:
            self.table["subset"] = [",".join(process.subset) for process in processes]

    def verdict(self, alpha: float = 0.05) -> str:
        """Which part of the model the CvM tests give evidence against, in plain words."""
        require_level("alpha", alpha)
        return word_verdict(self._outcome, alpha)

    def plot(self, axes: Any = None) -> "Figure":
        """Draw each observed process over its null draws: in a new figure, or one in each axes."""
        from simstudy.cusum.plot import plot_processes

        return plot_processes(self._outcome, axes)

    def summary(self, alpha: float = 0.05) -> str:
        """The p-values, anything that qualifies them, and the verdict, as text."""
        shown = self.table.assign(
            value=self.table["value"].round(10).map("{:.5g}".format),
            p_value=self.table["p_value"].map("{:.4f}".format).replace("nan", "not testable"),
        )
        lines = [f"Cusum tests: scheme {self.scheme}, {self.draws:,} draws, seed {self.seed}"]
        lines += [line.rstrip() for line in shown.to_string(index=False).split("\n")]
        lines += [f"{name} is not testable: {reason}." for name, reason in self.untestable.items()]
        if self._outcome.refitted:
            lines.append(
                f"Refits: {self.singular_refits:,} singular, {self.failed_refits:,} failed"
                + (" (each counts as at least as extreme as the data)" * bool(self.failed_refits))
            )
        return "\n".join([*lines, *self._notes, "", self.verdict(alpha)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'
