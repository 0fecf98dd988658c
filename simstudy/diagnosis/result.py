"""What `diagnose` returns."""

import html
import math
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.findings import Family
from simstudy.diagnosis.verdict import first_cure, list_warnings, word_verdict
from simstudy.errors import require_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """One model's verdict, and the tests behind it. Made by `diagnose`.

    Attributes
    ----------
    p_value : float
        The smallest adjusted p-value: the model is rejected if this is at most α.
    table : pandas.DataFrame
        Columns part, test, variable, p_value and p_adjusted; with several factors, also group.
    left_out : dict
        The reason for each test that has nothing to measure.
    warnings : list of str
        What weakens the verdict, such as dropout or few units.
    model, draws, seed
        What was run.
    """

    def __init__(self, analysis: Analysis, family: Family, draws: int, seed: int) -> None:
        self._analysis, self._findings = analysis, family.findings
        self.model, self.draws, self.seed = analysis.model, draws, seed
        self.p_value = min((finding.p_adjusted for finding in family.findings), default=math.nan)
        self.left_out = {f"{test.part}: {test}": why for test, why in family.left_out.items()}
        self.warnings = list_warnings(analysis)
        rows = [(*f.test[:3], f.p_value, f.p_adjusted, f.test.group) for f in family.findings]
        columns = ["part", "test", "variable", "p_value", "p_adjusted", "group"]
        self.table = pd.DataFrame(rows, columns=columns).iloc[:, : 5 + (len(analysis.factors) > 1)]

    def verdict(self, alpha: float = 0.05) -> str:
        """The overall p-value, the part at fault and what to try, in plain words."""
        require_level("alpha", alpha)
        lines = word_verdict(self._analysis, self._findings, self.draws, alpha)
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def suggestion(self, alpha: float = 0.05) -> str | None:
        """The formula to fit next, if the verdict has one."""
        require_level("alpha", alpha)
        cure = first_cure(self._analysis, self._findings, alpha)
        return cure.formula if cure else None

    def plot(self, alpha: float = 0.05) -> "Figure":
        """The most telling test over its null draws, the residuals behind it, and QQ plots."""
        from simstudy.diagnosis.plot import plot_diagnosis

        require_level("alpha", alpha)
        return plot_diagnosis(self._analysis, self._findings, self.seed, alpha)

    def summary(self, alpha: float = 0.05) -> str:
        """Every test, and the verdict, as text."""
        lines = [f"Diagnosis: {self.draws:,} draws, seed {self.seed}"]
        if len(self.table):
            shown = self.table.to_string(index=False, float_format="{:.3f}".format)
            lines += [line.rstrip() for line in shown.split("\n")]
        lines += [f"Left out, {test}: {why}." for test, why in self.left_out.items()]
        return "\n".join([*lines, "", self.verdict(alpha)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, float_format="{:.3f}".format, border=0)
        return f'<pre style="white-space: pre-wrap">{html.escape(self.verdict())}</pre>{table}'
