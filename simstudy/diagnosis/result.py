"""What `diagnose` returns."""

import copy
import html
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.display.verdict import show_tests, show_verdict, show_warnings
from simstudy.diagnosis.tests.results import Battery
from simstudy.diagnosis.verdict import Verdict
from simstudy.errors import require_level
from simstudy.model.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """One model's verdict, and the tests behind it. Made by `diagnose`.

    Cures are fitted when the verdict, the suggestion, `impact` or the figure is first asked for.

    Attributes
    ----------
    p_value : float
        The smallest adjusted p-value: the model is rejected if this is at most α.
    table : pandas.DataFrame
        A row for each test, with its part, test, variable, p_value and p_adjusted. A model with
        several grouping factors also has the column group.
    left_out : dict
        The reason for each test that was not run.
    model : Model
        The model that was diagnosed.
    draws, seed : int
        Give them to `diagnose` to get the same p-values again.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ no_aids + factor(time) + (1 | id)", simstudy.load_cd4())
    >>> found = simstudy.diagnose(model, seed=1, tests="slope")
    >>> found.p_value < 0.05
    True
    >>> list(found.impact)
    ['estimate', 'se', 'robust_se', 'suggested_estimate', 'suggested_se']
    """

    def __init__(self, analysis: Analysis, battery: Battery, draws: int, seed: int) -> None:
        self._analysis, self._battery = analysis, battery
        self._verdicts: dict[float, Verdict] = {}
        self.model, self.draws, self.seed = analysis.model, draws, seed
        self.p_value = battery.p_value
        self.left_out = {f"{test.part}: {test}": why.text for test, why in battery.left_out.items()}
        rows = [
            result.test._asdict() | {"p_value": result.p_value, "p_adjusted": result.p_adjusted}
            for result in battery.results
        ]
        columns = ["part", "test", "variable", "p_value", "p_adjusted"]
        if len(analysis.factors) > 1:
            columns.append("group")
        self.table = pd.DataFrame(rows, columns=columns)

    @property
    def warnings(self) -> list[str]:
        """What the p-value does not cover, such as outliers, dropout or a 0/1 response."""
        return show_warnings(verdict_of(self))

    @property
    def impact(self) -> pd.DataFrame:
        """A row for each coefficient, which shows whether the faults matter.

        ``estimate`` and ``se`` are the model's, and ``robust_se`` is cluster-robust.
        ``suggested_estimate`` and ``suggested_se`` are those of `suggestion`, on the scale of its
        response and its link. A value is NaN if there is no suggestion, if a model lacks that
        coefficient, or, for ``robust_se``, if it cannot be trusted. The verdict then says why.
        """
        return verdict_of(self).impact.table.copy()

    def verdict(self, alpha: float = 0.05) -> str:
        """The faults and their sizes, the best cure, what it changes, and the warnings.

        Parameters
        ----------
        alpha : float
            The chance of finding a fault in a correct model.

        Returns
        -------
        str
            The verdict on its first line, and the rest below it.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ factor(time) + (1 | id)", simstudy.load_cd4())
        >>> found = simstudy.diagnose(model, seed=1, tests="slope")
        >>> found.verdict().split(" (")[0]
        'Verdict at level 0.05: the random effects are at fault'
        """
        return show_verdict(verdict_of(self, alpha))

    def suggestion(self, alpha: float = 0.05) -> str | None:
        """The formula to fit next, with the cures that lower the BIC most.

        Parameters
        ----------
        alpha : float
            The level at which faults are found.

        Returns
        -------
        str or None
            None if there is no fault, if no cure beats the model, or if the model came from
            statsmodels. The verdict says which. Fit it with the same weights as the model. The cure
            of a generalised model may also change the family, the link or the nodes, and may leave
            the formula as it is: see `suggested_model`.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ factor(time) + (1 | id)", simstudy.load_cd4())
        >>> found = simstudy.diagnose(model, seed=1, tests="slope")
        >>> found.suggestion()
        'cd4 ~ factor(time) + (time | id)'
        """
        cured = verdict_of(self, alpha).advice.cured
        return cured.formula if cured and self._analysis.formula else None

    def suggested_model(self, alpha: float = 0.05) -> Model | None:
        """The cure, fitted to the same rows. It may have another family, link or nodes.

        A normal model of a binary, proportion or count response gets the model of the right
        family, if that can be fitted, even where no test rejects.

        Parameters
        ----------
        alpha : float
            The level at which faults are found.

        Returns
        -------
        Model or None
            None if there is no fault, or if no cure beats the model.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ factor(time) + (1 | id)", simstudy.load_cd4())
        >>> found = simstudy.diagnose(model, seed=1, tests="slope")
        >>> found.suggested_model().formula
        'cd4 ~ factor(time) + (time | id)'
        """
        return copy.copy(verdict_of(self, alpha).suggested)

    def plot(self, alpha: float = 0.05) -> "Figure":
        """Draw the verdict's first fault over its null draws, its residuals, and QQ plots.

        Parameters
        ----------
        alpha : float
            The level at which faults are found. With none, the smallest p-value's test is drawn.

        Returns
        -------
        matplotlib.figure.Figure
            The test and its residuals above, and QQ plots of residuals and effects below. A
            generalised model has binned residuals in place of its residuals, and counts also have
            a rootogram.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ factor(time) + (1 | id)", simstudy.load_cd4())
        >>> found = simstudy.diagnose(model, seed=1, tests="slope")
        >>> found.plot().axes[1].get_title()
        'Residuals against time'
        """
        from simstudy.diagnosis.display.plot import plot_diagnosis

        by_p_value = sorted(self._battery.results, key=lambda f: (f.p_adjusted, f.p_value))
        verdict = verdict_of(self, alpha)
        return plot_diagnosis(verdict, next(iter(verdict.advice.faults or by_p_value), None))

    def summary(self, alpha: float = 0.05) -> str:
        """Every test, and the verdict.

        Parameters
        ----------
        alpha : float
            The level of the verdict.

        Returns
        -------
        str
            The text that printing the diagnosis shows.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ factor(time) + (1 | id)", simstudy.load_cd4())
        >>> found = simstudy.diagnose(model, seed=1, tests="slope")
        >>> found.summary().splitlines()[0]
        'Diagnosis: 999 draws, seed 1'
        """
        tests = show_tests(self.table, self.left_out, self.draws, self.seed)
        return f"{tests}\n\n{self.verdict(alpha)}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        """The verdict comes first. Its lines are short, and wrapping would break its tables."""
        tests = show_tests(self.table, self.left_out, self.draws, self.seed)
        text = html.escape(f"{self.verdict()}\n\n{tests}")
        return f'<pre style="white-space: pre; overflow-x: auto">{text}</pre>'


def verdict_of(diagnosis: Diagnosis, alpha: float = 0.05) -> Verdict:
    """The records behind a diagnosis. Other folders may use them, but users should not see them."""
    require_level("alpha", alpha)
    own = diagnosis._analysis, diagnosis._battery, diagnosis.draws, diagnosis.seed  # noqa: SLF001
    return diagnosis._verdicts.setdefault(alpha, Verdict(*own, alpha))  # noqa: SLF001
