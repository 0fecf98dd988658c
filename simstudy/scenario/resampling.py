"""A fitted model as the truth: whole clusters are resampled, and given new responses."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, require_count, unknown
from simstudy.formula.design import RandomTerm, is_nested, level_codes
from simstudy.formula.matrices import Matrix
from simstudy.formula.syntax import parse
from simstudy.formula.terms import Formula, parse_formula
from simstudy.model.estimates import as_normal
from simstudy.model.inference import variance_parameters
from simstudy.model.model import Model, design_for, fit_of, spec_of
from simstudy.scenario.response import PilotResponse

Noise = Callable[[tuple[int, ...]], np.ndarray]  # of a shape, with mean 0 and variance 1


class Resampler:
    """A generator of data sets with `n` clusters.

    The clusters are the levels of the outermost factor, or with crossed factors of the first.
    Factors that are nested in them get new levels in each copy, and the others keep theirs.
    """

    def __init__(self, model: Model, tested: str | None = None, strata: Sequence[str] = ()) -> None:
        fit = fit_of(model)
        design = fit.design
        self._truth = truth = parse_formula(model.formula)
        self.table = self._whole_table = design.frame.to_pandas().iloc[design.kept]
        self._columns = tuple(design.frame.names)
        self._spec, self._response = spec_of(model), PilotResponse(truth.response, model.weights)
        other = self._without_dot(parse_formula(tested or model.formula))
        self._require_same_response(other)
        inputs = {name for variable in other.variables[1:] for name in variable.columns}
        if outdated := self._response.outdated - inputs:
            self.table = self.table.drop(columns=list(outdated), errors="ignore")

        cluster = _cluster_term(design.terms)
        self.clusters, self._cluster_of_row = cluster.levels, cluster.codes
        self.factor = cluster.group
        self.crossed = {
            t.group: t.levels for t in design.terms if not is_nested(t.codes, cluster.codes)
        }
        order = np.argsort(cluster.codes, kind="stable")
        self._rows = np.split(order, np.cumsum(np.bincount(cluster.codes))[:-1])
        self._strata = self._clusters_by(strata)
        self._renamed = self._groups_to_rename(other, cluster)
        self.formula = self.adapt(other.text)

        self._mean, self._sigma = fit.fixed_part, fit.sigma
        self._family, self._shape = fit.family, model.shape or np.inf
        self._errors = None if fit.family else as_normal(fit).errors
        self._observed, self._trials = design.response, design.trials
        self._beta = dict(zip(fit.names, fit.beta.tolist(), strict=True))
        self._X = design.X.values[:, fit.kept]
        self._terms = [
            (term.columns @ root, term.codes, is_nested(term.codes, cluster.codes))
            for term, root in zip(design.terms, fit.term_roots, strict=True)
        ]

    def __call__(
        self,
        rng: np.random.Generator,
        n: int,
        beta: Mapping[str, float] | None = None,
        noise: Noise | None = None,
    ) -> pd.DataFrame:
        """`beta` replaces some coefficients, and `noise` the normal distribution."""
        require_count("n", n, 2)
        rows, copy = self._rows_of(self._draw_clusters(rng, n))
        noise = noise or rng.standard_normal
        deviations = np.zeros(len(rows))
        if self._errors is not None:
            deviations = self._errors.resampled(rows, copy).colour(noise((len(rows),)))
        for columns, codes, is_in_cluster in self._terms:
            levels = level_codes([copy, codes[rows]]) if is_in_cluster else codes[rows]
            for column in columns[rows].T:
                deviations += column * noise((levels.max() + 1,))[levels]
        mean = self._mean[rows]
        for name, value in (beta or {}).items():
            column = self._X[rows, list(self._beta).index(name)]
            mean = mean + (value - self._beta[name]) * column
        response = mean + self._sigma * deviations
        if family := self._family:  # then that was the linear predictor
            trials = 1 if self._trials is None else self._trials[rows]
            response = family.draw(rng, family.link.mean(response), trials, self._shape)
        return self._resampled(self.table, rows, copy, response)

    def adapt(self, text: str) -> str:
        """A formula for the pilot's table, as it must be written for the resampled ones."""
        formula, response = self._without_dot(parse_formula(text)), self._truth.response
        self._require_same_response(formula)
        for name, codes in self._groups_of(formula).items():
            if name not in self._renamed and is_nested(codes, self._cluster_of_row):
                raise SimstudyError(
                    f"two copies of a cluster would share their levels of {name}: group by it in "
                    "the study's formula too"
                )
        if response.node.kind == "name" or formula.response.node.kind == "name":
            return formula.text
        return f"{self._response.written}{formula.text[formula.response.node.stop :]}"

    def true_values(self, model: Model) -> dict[str, float]:
        """The model's parameters, but for those whose meaning changes from sample to sample.

        The columns of `scale(x)` or `poly(x, 2)` are made from each data set anew.
        """
        fit = fit_of(model)
        uneven = np.concatenate([np.arange(self.clusters), np.arange(0, self.clusters, 3)])
        rows, copy = self._rows_of(uneven)
        table = self._resampled(self._whole_table, rows, copy, self._observed[rows])
        before = fit.design.take(rows)
        after = design_for(self._spec._replace(formula=self.adapt(model.formula)), table)
        changing = _changing_coefficients(before.X, after.X)
        pairs = [(x.columns, y.columns) for x, y in zip(before.terms, after.terms, strict=True)]
        if before.sigma and after.sigma:
            pairs.append((before.sigma.values, after.sigma.values))
        values = {name: value for name, value in self._beta.items() if name not in changing}
        if all(_are_equal(*pair) for pair in pairs):
            values |= variance_parameters(fit)
        return {name: value for name, value in values.items() if np.isfinite(value)}

    def redefined(self, formula: str) -> list[str]:
        """The coefficients that keep their names in this adapted formula, but not their meaning.

        In `0 + arm`, `armB` is a mean and no longer a contrast. A term that is merely left out
        redefines nothing: the bias that follows is what such a study is about.
        """
        rows, copy = self._rows_of(np.arange(self.clusters))
        table = self._resampled(self.table, rows, copy, self._observed[rows])
        design = design_for(self._spec._replace(formula=formula), table)
        own, other = self._X[rows][design.kept], design.X.values
        lengths = np.linalg.norm(other, axis=0)
        if not lengths.all() or np.linalg.matrix_rank(other / lengths) < len(lengths):
            return []
        # Each of the model's columns as a sum of the formula's, less its namesake among those.
        parts = np.linalg.lstsq(other / lengths, own, rcond=None)[0]
        noise = 1e-6 * np.linalg.norm(own, axis=0)
        is_spanned = np.linalg.norm(other / lengths @ parts - own, axis=0) <= noise
        parts -= lengths[:, None] * np.equal.outer(design.X.names, list(self._beta))
        has_others = (np.abs(parts) > noise)[:, is_spanned].any(axis=1)
        return [name for name in compress(design.X.names, has_others) if name in self._beta]

    def _require_same_response(self, formula: Formula) -> None:
        """No other is simulated."""
        own = self._truth.response.name
        is_adapted = formula.response.node.written == self._response.written
        if formula.response.name.strip("`") != own.strip("`") and not is_adapted:
            raise SimstudyError(f"formula must have the model's own response, {own}")

    def _draw_clusters(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Each stratum keeps its share of the clusters, as nearly as whole numbers allow."""
        shares = np.array([n * len(clusters) for clusters in self._strata])
        counts, remainders = np.divmod(shares, self.clusters)
        counts[np.argsort(-remainders, kind="stable")[: n - counts.sum()]] += 1
        if not counts.all():
            raise SimstudyError(f"n={n} leaves a stratum without clusters: raise n")
        drawn = [
            clusters[rng.integers(len(clusters), size=count)]
            for clusters, count in zip(self._strata, counts, strict=True)
        ]
        return np.concatenate(drawn)

    def _rows_of(self, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their rows, and for each row the place of its cluster among them."""
        chosen = [self._rows[cluster] for cluster in clusters]
        return np.concatenate(chosen), np.arange(len(chosen)).repeat(list(map(len, chosen)))

    def _resampled(
        self, table: pd.DataFrame, rows: np.ndarray, copy: np.ndarray, response: np.ndarray
    ) -> pd.DataFrame:
        data = table.iloc[rows].reset_index(drop=True)
        for name, codes in self._renamed.items():
            data[name] = level_codes([copy, codes[rows]])
        trials = None if self._trials is None else self._trials[rows]
        for name, values in self._response.columns(response, trials).items():
            data[name] = values
        return data

    def _clusters_by(self, strata: Sequence[str]) -> list[np.ndarray]:
        columns = [np.zeros(len(self.table), np.int64)]
        for name in strata:
            if name not in self.table:
                raise unknown("column in strata", name, self.table)
            columns.append(pd.factorize(self.table[name], use_na_sentinel=False)[0])
            if not is_nested(self._cluster_of_row, columns[-1]):
                raise SimstudyError(
                    f"{name} varies within clusters, and whole clusters are drawn: "
                    "strata must be constant in each, as a trial's arms are"
                )
        stratum = level_codes(columns)[[rows[0] for rows in self._rows]]
        return [np.flatnonzero(stratum == code) for code in range(stratum.max() + 1)]

    def _groups_of(self, *formulas: Formula) -> dict[str, np.ndarray]:
        """The codes of each column that names groups."""
        names = {name for each in formulas for group in each.grouping for name in group.columns}
        return {k: pd.factorize(self.table[k])[0] for k in sorted(names) if k in self.table}

    def _groups_to_rename(self, tested: Formula, cluster: RandomTerm) -> dict[str, np.ndarray]:
        groups = self._groups_of(self._truth, tested)
        renamed = {name: codes for name, codes in groups.items() if is_nested(codes, cluster.codes)}
        covariates = {name for variable in tested.measured for name in variable.columns}
        if not renamed.keys() & cluster.grouping.keys():  # as in (1 | site:number)
            finest = max(
                groups,
                key=lambda k: (k in cluster.grouping, k not in covariates, groups[k].max()),
            )
            renamed[finest] = groups[finest]
        if both := sorted(covariates & renamed.keys()):
            raise SimstudyError(
                f"{both[0]!r} is a covariate, but also names groups, which get new labels when "
                "they are resampled: group by a copy of that column"
            )
        return renamed

    def _without_dot(self, formula: Formula) -> Formula:
        """The resampled table has the index as columns too, which a dot must not take in."""
        if not formula.has_dot or set(self.table.columns) <= set(self._columns):
            return formula
        others = [name for name in self._columns if name not in formula.response.columns]
        names = " + ".join(f"`{name}`" for name in others)
        text = formula.text
        dots = [node for node in parse(text).walk() if (node.kind, node.word) == ("name", ".")]
        for dot in reversed(dots):
            text = f"{text[: dot.start]}({names}){text[dot.stop :]}"
        return parse_formula(text)


def _cluster_term(terms: list[RandomTerm]) -> RandomTerm:
    holding_first = [term for term in terms if is_nested(terms[0].codes, term.codes)]
    return min(holding_first, key=lambda term: term.levels)


def _changing_coefficients(before: Matrix, after: Matrix) -> set[str]:
    """Those whose columns differ, and those that are marginal to one, such as the intercept."""
    new = dict(zip(after.names, after.values.T, strict=True))
    changed = {
        name: variables
        for name, column, variables in zip(
            before.names, before.values.T, before.variables, strict=True
        )
        if name not in new or not _are_equal(column, new[name])
    }
    return {
        name
        for name, variables in zip(before.names, before.variables, strict=True)
        if name in changed or any(variables <= others for others in changed.values())
    }


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
