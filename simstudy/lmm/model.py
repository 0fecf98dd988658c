"""`fit`, and the fitted model in the user's units."""

import html
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, require_count
from simstudy.formula.design import Design, build_design
from simstudy.lmm.edits import Parameter, Result, warn_of_edits
from simstudy.lmm.fit import Fit


class Model:
    """A fitted y = Xβ + Zb + ε, with var(b) = D and var(ε) = σ²I. Made by `fit`.

    Attributes
    ----------
    formula, reml
        As given.
    beta, standard_errors : pandas.Series
    sigma2 : float
    D : dict of pandas.DataFrame
        One covariance matrix for each random term, keyed as in lme4: ``id``, ``id.1``, ...
    fitted, residuals : pandas.Series
        Xβ̂ + Zb̂ with any offset, and y less that, under the data's own index.
    effects : dict of pandas.DataFrame
        b̂ for each grouping factor, with a row for each of its labels, as lme4's ``ranef``.
    loglik : float
        The restricted log-likelihood under REML.
    singular : bool
        Whether the optimum lies on the boundary, with a singular D.
    n_rows, n_missing : int
        The rows that were used, and those left out for a missing value.
    aliased : list of str
        The fixed columns dropped because earlier ones determine them.
    warnings : list of str
        What looks wrong in the data or the formula, such as the labels Male and MALE.
    """

    def __init__(self, design: Design, reml: bool) -> None:
        self._fit = Fit(design, reml)

    def __copy__(self) -> "Model":
        """Another model of the same fit, which knows nothing of what was done to this one."""
        view = object.__new__(type(self))
        vars(view)["_fit"] = self._fit
        return view

    @Result
    def formula(self) -> str:
        return self._fit.design.formula

    @Result
    def reml(self) -> bool:
        return self._fit.scaled.reml

    @Result
    def sigma2(self) -> float:
        return float(self._fit.sigma2 * self._fit.y_scale**2)

    @Result
    def singular(self) -> bool:
        return self._fit.singular

    @Result
    def n_rows(self) -> int:
        return len(self._fit.design.y)

    @Result
    def n_missing(self) -> int:
        return self._fit.design.missing

    @Result
    def warnings(self) -> list[str]:
        return list(self._fit.design.notes)

    @Result
    def aliased(self) -> list[str]:
        return [name for j, name in enumerate(self._fit.design.X.names) if j not in self._fit.kept]

    @property
    def _names(self) -> list[str]:
        return [self._fit.design.X.names[j] for j in self._fit.kept]

    @Parameter
    def beta(self) -> pd.Series:
        return pd.Series(self._fit.beta.copy(), index=self._names, name="estimate")

    @Result
    def standard_errors(self) -> pd.Series:
        inverse = np.linalg.inv(self._fit.H_root)
        errors = np.sqrt(self.sigma2) * np.linalg.norm(inverse, axis=1)
        return pd.Series(errors, index=self._names, name="std. error")

    @Parameter
    def D(self) -> dict[str, pd.DataFrame]:
        groups: list[str] = []
        matrices = {}
        for term, half in zip(self._fit.design.terms, self._fit.term_roots, strict=True):
            key = f"{term.group}.{groups.count(term.group)}" if term.group in groups else term.group
            matrices[key] = pd.DataFrame(self.sigma2 * half @ half.T, term.names, term.names)
            groups.append(term.group)
        return matrices

    @Result
    def residuals(self) -> pd.Series:
        fit = self._fit
        values = fit.y_scale * fit.in_design_order(fit.e - fit.random_part)
        return pd.Series(values, fit.design.index, name="residual")

    @Result
    def fitted(self) -> pd.Series:
        design = self._fit.design
        return (design.y + design.offset - self.residuals).rename("fitted")

    @Result
    def effects(self) -> dict[str, pd.DataFrame]:
        values = self._fit.effects_of(self.residuals.to_numpy())
        tables: dict[str, list[pd.DataFrame]] = {}
        for term, effects in zip(self._fit.design.terms, values, strict=True):
            codes = term.labels()
            table = pd.DataFrame(effects[codes], codes.index, term.names)
            tables.setdefault(term.group, []).append(table)
        return {group: pd.concat(parts, axis=1) for group, parts in tables.items()}

    @Result
    def loglik(self) -> float:
        freedom = self._fit.degrees_of_freedom
        log_det_V = self._fit.log_det_V
        log_det_H = 2 * np.log(self._fit.H_root.diagonal()).sum() if self.reml else 0.0
        return float(-(log_det_V + log_det_H + freedom * (1 + np.log(2 * np.pi * self.sigma2))) / 2)

    def simulate(self, draws: int = 1, rng: np.random.Generator | int | None = None) -> np.ndarray:
        """New responses, with new random effects and errors: draws × the rows that were fitted.

        `rng` is a generator or a seed. The responses are on the scale of the formula's left side.

        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> model.simulate(3, rng=1).shape
        (3, 1405)
        """
        require_count("draws", draws, 1)
        try:
            fit, rng = fit_of(self), np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise SimstudyError(
                f"rng must be a numpy Generator or a whole number of at least 0, not {rng!r}"
            ) from None
        effects = [
            (term.columns @ root, term.codes)
            for term, root in zip(fit.design.terms, fit.term_roots, strict=True)
        ]
        return fit.fixed_part + np.sqrt(self.sigma2) * draw_deviations(effects, draws, rng)

    def summary(self) -> str:
        """The fit as text, laid out much as lme4 does."""
        groups = {term.group: term.levels for term in fit_of(self).design.terms}
        counts = ", ".join(f"{levels:,} groups of {group}" for group, levels in groups.items())
        lines = [
            f"Linear mixed model fitted by {'REML' if self.reml else 'ML'}",
            f"Formula: {self.formula}",
            f"{self.n_rows:,} rows, {counts}; log-likelihood {self.loglik:.3f}",
        ]
        if self.n_missing:
            lines.append(f"Rows left out for missing values: {self.n_missing:,}")
        if self.aliased:
            lines.append(f"Aliased columns dropped: {', '.join(self.aliased)}")
        if self.singular:
            lines.append("Singular fit: a variance is zero or a correlation is perfect.")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        fixed = pd.concat([self.beta, self.standard_errors], axis=1)
        fixed["t"] = self.beta / self.standard_errors
        number = "{:.5g}".format
        lines += ["", "Random effects:"]
        lines += [self._variances().to_string(index=False, float_format=number)]
        lines += ["", "Fixed effects:"]
        lines += [fixed.to_string(float_format=number) if len(fixed) else "none"]
        return "\n".join(line.rstrip() for line in "\n".join(lines).split("\n"))

    def _variances(self) -> pd.DataFrame:
        rows = []
        for group, D in self.D.items():
            sd = np.sqrt(np.diag(D))
            for i, name in enumerate(D.index):
                earlier = [f"{D.iloc[i, j] / (sd[i] * sd[j]):.2f}" for j in range(i) if sd.all()]
                rows.append((group, name, sd[i] ** 2, sd[i], " ".join(earlier)))
        rows.append(("Residual", "", self.sigma2, np.sqrt(self.sigma2), ""))
        table = pd.DataFrame(rows, columns=["group", "effect", "variance", "sd", "correlation"])
        return table if any(table["correlation"]) else table.drop(columns="correlation")

    def __repr__(self) -> str:
        return f"<Model {self.formula!r}, {self.n_rows} rows>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


def draw_deviations(
    effects: list[tuple[np.ndarray, np.ndarray]], draws: int, rng: np.random.Generator
) -> np.ndarray:
    """(Zb + ε) / σ, given for each term its columns of ZΛ and each row's level."""
    deviations = rng.standard_normal((draws, len(effects[0][1])))
    for columns, codes in effects:
        for column in columns.T:
            deviations += column * rng.standard_normal((draws, codes.max() + 1))[:, codes]
    return deviations


def fit_of(model: Model) -> Fit:
    """The door for other folders, kept off the public class."""
    warn_of_edits(model)
    return model._fit  # noqa: SLF001


def fit(formula: str, data: Any, reml: bool = True) -> Model:
    """Fit a linear mixed model.

    Parameters
    ----------
    formula
        In lme4's notation, such as ``"y ~ x + (x | id)"``.
    data
        A pandas, polars or Arrow table, or a dict of columns. Rows in which a variable of the
        formula is missing are left out and counted.
    reml
        False asks for maximum likelihood.

    Raises
    ------
    SimstudyError
        If the formula or the data are unusable, or the fit does not converge.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ time + (time | id)", simstudy.load_cd4())
    >>> list(model.beta.index), model.singular
    (['(Intercept)', 'time'], False)
    """
    return Model(build_design(formula, data), reml)
