"""A fitted model as the truth: whole clusters are resampled, and given new responses."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import SimstudyError, require_count
from simstudy.formula.design import RandomTerm, level_codes
from simstudy.formula.syntax import parse
from simstudy.formula.terms import Formula, parse_formula
from simstudy.lmm.model import Model, draw_deviations, fit_of


class Resampler:
    """A generator whose one parameter, `n`, is the number of clusters.

    The clusters are the levels of the outermost factor, or with crossed factors of the first.
    Factors that are nested in them get new levels in each copy, and the others keep theirs.
    """

    def __init__(self, model: Model, tested: str | None = None) -> None:
        fit, truth = fit_of(model), parse_formula(model.formula)
        design, other = fit.design, parse_formula(tested or model.formula)
        if other.response.name != truth.response.name:
            raise SimstudyError(
                f"formula must have the model's own response, {truth.response.name}"
            )
        table, columns = design.frame.to_pandas().iloc[design.kept], tuple(design.frame.names)
        if other.has_dot and len(table.columns) > len(columns):  # the index has become columns
            other = parse_formula(_without_dot(other, columns))
        self._response, node = truth.response.name, other.response.node
        self.formula = other.text
        if truth.response.node.kind != "name":  # it is simulated on the scale of, say, log(y)
            self.formula = f"`{self._response}`{other.text[node.stop :]}"
            inputs = {name for v in other.variables[1:] for name in v.columns}
            table = table.drop(columns=list(truth.response.columns - inputs), errors="ignore")
        self._table = table

        cluster = _cluster_term(design.terms)
        self.clusters, order = cluster.levels, np.argsort(cluster.codes, kind="stable")
        self._rows = np.split(order, np.cumsum(np.bincount(cluster.codes))[:-1])
        self._mean, self._sigma = fit.fixed_part, np.sqrt(model.sigma2)
        self._terms = [
            (term.columns @ root, term.codes, _is_nested(term.codes, cluster.codes))
            for term, root in zip(design.terms, fit.term_roots, strict=True)
        ]
        parts = (*truth.random, *other.random)
        names = {name for part in parts for v in part.grouping for name in v.columns}
        groups = {name: pd.factorize(table[name])[0] for name in sorted(names) if name in table}
        self._renamed = {k: v for k, v in groups.items() if _is_nested(v, cluster.codes)}
        covariates = {name for v in other.measured for name in v.columns}
        if not self._renamed.keys() & cluster.grouping.keys():  # as in (1 | site:number)
            finest = max(
                groups,
                key=lambda k: (k in cluster.grouping, k not in covariates, groups[k].max()),
            )
            self._renamed[finest] = groups[finest]
        if both := sorted(covariates & self._renamed.keys()):
            raise SimstudyError(
                f"{both[0]!r} is a covariate, but also names groups, which get new labels when "
                "they are resampled: group by a copy of that column"
            )

    def __call__(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        require_count("n", n, 2)
        chosen = [self._rows[i] for i in rng.integers(self.clusters, size=n)]
        rows, copy = np.concatenate(chosen), np.arange(n).repeat([len(each) for each in chosen])
        effects = [
            (columns[rows], level_codes([copy, codes[rows]]) if nested else codes[rows])
            for columns, codes, nested in self._terms
        ]
        new: dict[str, Any] = {k: level_codes([copy, v[rows]]) for k, v in self._renamed.items()}
        new[self._response] = self._mean[rows] + self._sigma * draw_deviations(effects, 1, rng)[0]
        data = self._table.iloc[rows].reset_index(drop=True)
        for name, values in new.items():
            data[name] = values
        return data


def _without_dot(formula: Formula, columns: tuple[str, ...]) -> str:
    names = " + ".join(f"`{name}`" for name in columns if name not in formula.response.columns)
    text = formula.text
    dots = [node for node in parse(text).walk() if (node.kind, node.word) == ("name", ".")]
    for dot in reversed(dots):
        text = f"{text[: dot.start]}({names}){text[dot.stop :]}"
    return text


def _cluster_term(terms: list[RandomTerm]) -> RandomTerm:
    holding_first = [term for term in terms if _is_nested(terms[0].codes, term.codes)]
    return min(holding_first, key=lambda term: term.levels)


def _is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    return bool(inner.min() >= 0 and level_codes([inner, outer]).max() == inner.max())
