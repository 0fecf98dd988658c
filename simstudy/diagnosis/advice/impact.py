"""Whether a fault matters: what changes in the coefficients under a cure, or with robust errors."""

import warnings
from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from simstudy.diagnosis.advice.choice import Advice
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.changes import Comparison, of_interest, variables_of_coefficients
from simstudy.diagnosis.notes import Note
from simstudy.errors import SimstudyWarning
from simstudy.model.model import fit_of
from simstudy.model.sandwich import why_untrusted


class Impact:
    """The coefficients as fitted, with robust standard errors, and under the best cure."""

    def __init__(self, analysis: Analysis, advice: Advice, alpha: float) -> None:
        self._analysis, self._advice, self._alpha = analysis, advice, alpha
        self._present, self._names = analysis.model.coefficients(), of_interest(analysis)
        self.clusters = len(analysis.fit.block_sizes)
        self._robust: pd.DataFrame | None = None
        self.why_not_robust = self._doubt_robust_errors()
        if not self.why_not_robust:
            try:
                with warnings.catch_warnings(action="error", category=SimstudyWarning):
                    self._robust = analysis.model.coefficients("robust")
            except SimstudyWarning:
                self.why_not_robust = Note("robust_from_one_cluster")

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self._present[["estimate", "se"]].copy()
        table["robust_se"] = np.nan if self._robust is None else self._robust["se"]
        if self._advice.cured is None:
            return table.assign(suggested_estimate=np.nan, suggested_se=np.nan)
        table = table.reindex(table.index.union(self._cured.index, sort=False))
        return table.assign(
            suggested_estimate=self._cured["estimate"], suggested_se=self._cured["se"]
        )

    @cached_property
    def under_cure(self) -> Comparison | None:
        if not self._advice.advised:
            return None
        kept = self._cured.loc[[name for name in self._names if name not in self.redefined]]
        same_scale = all(trial.cure.mends != "scale" for trial in self._advice.advised)
        return Comparison(self._present, kept, self._alpha, same_scale)

    @cached_property
    def with_robust_errors(self) -> Comparison | None:
        if self._robust is None:
            return None
        return Comparison(self._present, self._robust.loc[self._names], self._alpha)

    @cached_property
    def redefined(self) -> list[str]:
        """The coefficients that the cure drops, or to which it gives another meaning.

        Beside x:z, that of z is its effect where x is 0. Beside ns(x, 3):z, it is not.
        """
        cures = [trial.cure for trial in self._advice.advised]
        variables = variables_of_coefficients(self._analysis)
        changed = [cure.redefines for cure in cures if cure.redefines]
        changed += [variables[name] for name in self._names if name not in self._cured.index]
        moved = _baselines(self._analysis) if any(cure.changes_mean for cure in cures) else []
        return [
            name
            for name in self._names
            if name in moved or any(variables[name] <= each for each in changed)
        ]

    def _doubt_robust_errors(self) -> Note | None:
        if groups := [f.test.variable for f in self._advice.faults if f.test.test == "group"]:
            return Note("robust_misses_factor", factors=groups)
        if (doubt := why_untrusted(fit_of(self._analysis.model))) is None:
            return None
        if doubt.kind == "joined_clusters":
            return Note("robust_crossed")
        return Note("robust_untrusted", reason=doubt.text)

    @cached_property
    def _cured(self) -> pd.DataFrame:
        """Under the model's own names, which differ from ours if it came from statsmodels."""
        cured, own = self._advice.cured, self._analysis.in_own_notation
        assert cured is not None and own is not None
        ours, theirs = own.design.X, self._analysis.design.X
        if ours is theirs:
            return cured.coefficients()
        names = {
            name: other
            for name, column in zip(ours.names, ours.values.T, strict=True)
            for other, values in zip(theirs.names, theirs.values.T, strict=True)
            if np.allclose(column, values, rtol=1e-12, atol=1e-12 * np.ptp(values))
        }
        return cured.coefficients().rename(index=names)


def _baselines(analysis: Analysis) -> list[str]:
    """The intercept, or the means in 0 + g. They hold where all other columns are 0."""
    X, places = analysis.design.X, defaultdict(list)
    for j, variables in enumerate(analysis.in_column):
        places[variables].append(j)
    adding_to_one = (own for own in places.values() if np.allclose(X.values[:, own].sum(axis=1), 1))
    return [X.names[j] for own in adding_to_one for j in own]
