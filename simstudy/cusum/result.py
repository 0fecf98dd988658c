"""What `gof_test` returns."""

import html
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from simstudy.cusum.options import STATISTICS
from simstudy.cusum.tests import CusumResult
from simstudy.cusum.verdict import word_verdict
from simstudy.errors import Notice, require_level
from simstudy.model.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GofResult:
    """The cusum tests of one model. It is made by `gof_test`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each test, with the columns process, statistic, value and p_value. With several
        subsets there is also a column subset. A process that cannot be tested has no p-value.
    untestable : dict
        The reason for each such process.
    failed_refits, singular_refits : int
        How many of the draws' refits failed, or were singular. A failed refit counts as at least
        as extreme as the data.
    notes : list of str
        What qualifies the tests, such as too few units, or a refit by quadrature.
    model, scheme, draws, seed
        What was run.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ no_aids + time + (1 | id)", simstudy.load_cd4())
    >>> result = simstudy.gof_test(model, seed=1, subset="time")
    >>> result.table["process"].tolist()
    ['O', 'O', 'F', 'F', 'Fs', 'Fs']
    >>> result.draws, result.failed_refits
    (500, 0)
    """

    def __init__(
        self,
        model: Model,
        scheme: str,
        draws: int,
        seed: int,
        outcome: CusumResult,
        notes: Sequence[Notice] = (),
        draw_paths: Callable[[], CusumResult] | None = None,  # if the outcome has none
    ) -> None:
        self._outcome, self._notes, self._draw_paths = outcome, notes, draw_paths
        self.model, self.scheme, self.draws, self.seed = model, scheme, draws, seed
        self.notes = [note.text for note in notes]
        self.failed_refits = int(outcome.failed.sum())
        self.singular_refits = int(outcome.singular.sum())
        self.untestable = {
            process.label: reason
            for process, reason in zip(outcome.processes, outcome.untestable, strict=True)
            if reason
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """The value and p-value of each process's two statistics."""
        outcome = self._outcome
        of_each_row = [process for process in outcome.processes for _ in STATISTICS]
        columns = {
            "process": [process.name for process in of_each_row],
            "statistic": STATISTICS * len(outcome.processes),
            "value": outcome.observed.values.ravel(),
            "p_value": outcome.p_values.ravel(),
        }
        if sum(process.name == "Fs" for process in outcome.processes) > 1:
            columns["subset"] = [",".join(process.subset) for process in of_each_row]
        return pd.DataFrame(columns)

    def verdict(self, alpha: float = 0.05) -> str:
        """Say which part of the model the CvM tests give evidence against.

        Parameters
        ----------
        alpha : float
            The level of each test. It is not adjusted for their number.

        Returns
        -------
        str
            A few plain sentences, the fixed part first.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> simstudy.gof_test(model, draws=9, seed=1).verdict()
        'No verdict: so few draws cannot give a p-value of 0.05 or less. Use more.'
        """
        require_level("alpha", alpha)
        return word_verdict(self._outcome, alpha)

    def plot(self, axes: Any = None) -> "Figure":
        """Draw each observed process in black, over the first 512 null processes in grey.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            One for each process. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> figure = simstudy.gof_test(model, draws=99, seed=1).plot()
        >>> len(figure.axes)
        2
        """
        from simstudy.cusum.plot import plot_processes

        with_paths = self._draw_paths() if self._draw_paths else self._outcome
        return plot_processes(with_paths, self._outcome.p_values, axes)

    def summary(self, alpha: float = 0.05) -> str:
        """Give the p-values, anything that qualifies them, and the verdict.

        Parameters
        ----------
        alpha : float
            The level of each test in the verdict.

        Returns
        -------
        str
            The text that printing the result shows.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> simstudy.gof_test(model, draws=99, seed=1).summary().splitlines()[0]
        'Cusum tests: scheme sf, 99 draws, seed 1'
        """
        shown = self.table.assign(
            value=self.table["value"].round(10).map("{:.5g}".format),
            p_value=self.table["p_value"].map("{:.4f}".format).replace("nan", "not testable"),
        )
        lines = [f"Cusum tests: scheme {self.scheme}, {self.draws:,} draws, seed {self.seed}"]
        lines += [line.rstrip() for line in shown.to_string(index=False).split("\n")]
        lines += [f"{name} is not testable: {reason}." for name, reason in self.untestable.items()]
        if self._outcome.scheme.refits:
            refits = f"Refits: {self.singular_refits:,} singular, {self.failed_refits:,} failed"
            if self.failed_refits:
                refits += " (each counts as at least as extreme as the data)"
            lines.append(refits)
        return "\n".join([*lines, *self.notes, "", self.verdict(alpha)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'
