"""`fit`, and the fitted model in the user's units."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.errors import Notice, SimstudyError, require_count
from simstudy.formula.design import Design, build_design
from simstudy.formula.response import ResponseKind
from simstudy.lmm.errors.model import error_parameters, error_variance
from simstudy.model.edits import Parameter, ReadOnly, warn_of_edits
from simstudy.model.estimates import (
    Estimates,
    as_generalised,
    as_normal,
    estimate,
    response_residuals,
)
from simstudy.model.hypotheses import anova_table, contrast_table
from simstudy.model.inference import (
    aliased_columns,
    covariance_root,
    covariances_of_effects,
    infer,
    information_criteria,
    log_likelihood,
    standard_errors,
    with_clusters,
)
from simstudy.model.means import means_table
from simstudy.model.notices import list_notices
from simstudy.model.page import as_html, as_text
from simstudy.model.predictions import predictions
from simstudy.model.printing import describe
from simstudy.model.ratios import as_ratios
from simstudy.model.refitters import refitter_for
from simstudy.model.spec import GAUSSIAN, ModelSpec
from simstudy.model.variances import variance_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model:
    """A fitted mixed model, made by `fit`.

    A normal model is y = Xβ + Zb + ε, with var(b) = D. In the other families, Xβ + Zb is the link
    of the response's mean, so `beta`, `D` and `effects` are on the scale of the link.

    A model never changes. It keeps its own copy of the data, and each attribute gives a copy of
    the result. To simulate with other coefficients, see `beta` in `run_study`.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
    >>> model.n_rows, list(model.D), len(model.effects["id"])
    (1405, ['id'], 467)
    """

    def __init__(self, design: Design, spec: ModelSpec) -> None:
        self._spec = spec.settled()
        self._fit = estimate(design, self._spec)

    def __copy__(self) -> "Model":
        """Another model of the same fit, which knows nothing of what was done to this one."""
        view = object.__new__(type(self))
        vars(view).update(_spec=self._spec, _fit=self._fit)
        return view

    @ReadOnly
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._fit.design.formula

    @ReadOnly
    def reml(self) -> bool:
        """True for a fit by REML, and False for one by ML. Only a normal model has REML."""
        return self._spec.reml

    @ReadOnly
    def family(self) -> str:
        """One of "gaussian", "binomial", "poisson" and "negative_binomial"."""
        return self._spec.family

    @ReadOnly
    def link(self) -> str:
        """The name of the link. A normal model has "identity"."""
        return self._spec.link or "identity"

    @ReadOnly
    def nodes(self) -> int:
        """The number of quadrature nodes for each effect. 1 is Laplace's approximation."""
        return self._spec.nodes

    @ReadOnly
    def shape(self) -> float | None:
        """The negative binomial's, whose variance is μ + μ²/shape. It may be infinite.

        The other families have None.
        """
        family = self._fit.family
        return as_generalised(self._fit).shape if family and family.has_shape else None

    @ReadOnly
    def weights(self) -> str | None:
        """The name of the column of weights, if there is one."""
        return self._spec.weights

    @ReadOnly
    def n_rows(self) -> int:
        """The number of rows that were fitted."""
        return len(self._fit.design.y)

    @ReadOnly
    def n_missing(self) -> int:
        """The number of rows that were left out for a missing value."""
        return self._fit.design.missing

    @ReadOnly
    def aliased(self) -> list[str]:
        """The fixed columns that were dropped because earlier ones determine them."""
        return aliased_columns(self._fit)

    @ReadOnly
    def singular(self) -> bool:
        """Whether D is singular at the optimum: a variance is zero, or a correlation perfect."""
        return self._fit.singular

    @ReadOnly
    def warnings(self) -> list[str]:
        """What looks wrong in the data or the fit, such as the labels Male and MALE."""
        return [notice.text for notice in notices_of(self)]

    @Parameter
    def beta(self) -> pd.Series:
        """The fixed effects, named as in lme4."""
        return pd.Series(self._fit.beta.copy(), self._fit.names, name="estimate")

    @ReadOnly
    def standard_errors(self) -> pd.Series:
        """The standard errors of `beta`, if the model is right."""
        return pd.Series(standard_errors(self._fit), self._fit.names, name="std. error")

    @ReadOnly
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `beta`, if the model is right."""
        root = covariance_root(self._fit)
        return pd.DataFrame(root @ root.T, self._fit.names, self._fit.names)

    @Parameter
    def D(self) -> dict[str, pd.DataFrame]:
        """A covariance matrix for each random term, keyed as in lme4: ``id``, ``id.1``, ..."""
        matrices = covariances_of_effects(self._fit).items()
        return {
            key: pd.DataFrame(D, term.names, term.names)
            for term, (key, D) in zip(self._fit.design.terms, matrices, strict=True)
        }

    @ReadOnly
    def sigma2(self) -> float:
        """The errors' variance, in a row whose weight is 1 and whose terms in sigma() are 0.

        The other families have no such parameter, and give 1, as lme4 does.
        """
        return 1.0 if self._fit.family else error_variance(as_normal(self._fit))

    @Parameter
    def error_parameters(self) -> pd.Series:
        """The coefficients of sigma(), on the scale of the log standard deviation, and ``rho``."""
        found = {} if self._fit.family else error_parameters(as_normal(self._fit))
        return pd.Series(found, dtype=float, name="estimate")

    @ReadOnly
    def residuals(self) -> pd.Series:
        """The response less `fitted`, under the data's own index.

        A binomial response is taken as a proportion. In lme4 these are ``type = "response"``.
        """
        return pd.Series(response_residuals(self._fit), self._fit.design.index, name="residual")

    @ReadOnly
    def fitted(self) -> pd.Series:
        """Each row's mean, given its random effects and any offset, under the data's own index.

        In a binomial model it is the probability of the event.
        """
        fit = self._fit
        means = fit.family.link.mean(fit.predictor) if fit.family else fit.predictor
        return pd.Series(means, fit.design.index, name="fitted")

    @ReadOnly
    def effects(self) -> dict[str, pd.DataFrame]:
        """The predicted random effects of each factor, a row for each group, as lme4's ranef."""
        tables: dict[str, list[pd.DataFrame]] = {}
        for term, effects in zip(self._fit.design.terms, self._fit.effects, strict=True):
            codes = term.labels()
            table = pd.DataFrame(effects[codes], codes.index, term.names)
            tables.setdefault(term.group, []).append(table)
        return {group: pd.concat(parts, axis=1) for group, parts in tables.items()}

    @ReadOnly
    def loglik(self) -> float:
        """The log-likelihood. Under REML it is the restricted one."""
        return log_likelihood(self._fit)

    @ReadOnly
    def aic(self) -> float:
        """Akaike's information criterion, from `loglik`, as lme4 counts it."""
        return information_criteria(self._fit)[0]

    @ReadOnly
    def bic(self) -> float:
        """The Bayesian information criterion, from `loglik` and `n_rows`, as lme4 counts it."""
        return information_criteria(self._fit)[1]

    def coefficients(
        self, inference: str | None = None, level: float = 0.95, ratios: bool = False
    ) -> pd.DataFrame:
        """Test each fixed effect against zero, and give its confidence interval.

        Parameters
        ----------
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}
            "satterthwaite" uses the model's standard errors and a t distribution, as lmerTest
            does. "kenward-roger" also enlarges the standard errors for the uncertainty of the
            variances, as pbkrtest does. It does not take sigma() or ar(). "robust" uses
            cluster-robust (CR2) standard errors with Bell and McCaffrey's degrees of freedom, which
            hold even if the random effects or the errors are modelled wrongly. It needs independent
            clusters, which crossed factors seldom leave. "wald" uses the model's standard errors
            and the normal distribution, which needs many groups.

            The default is "satterthwaite" in a normal model, and "wald" in the other families.
            Their only other choice is "robust", which is then the plain sandwich, with one degree
            of freedom fewer than there are clusters.
        level : float
            The confidence level of the intervals.
        ratios : bool
            True gives odds ratios under the link "logit", rate ratios under "log", and hazard
            ratios under "cloglog". ``estimate``, ``lower`` and ``upper`` are exponentiated, ``se``
            is the delta method's, and the tests stay. A column ``measure`` says what each row is,
            since an intercept gives the odds or the rate itself.

        Returns
        -------
        pandas.DataFrame
            A row for each name in `beta`, with ``estimate``, ``se``, ``df``, ``t``, the two-sided
            ``p_value``, and the limits ``lower`` and ``upper``. With "robust", ``clusters`` is the
            number of independent clusters.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (time | id)", simstudy.load_cd4())
        >>> model.coefficients().loc[["time"], ["estimate", "lower", "upper"]].round(2)
              estimate  lower  upper
        time     -0.15  -0.18  -0.12
        """
        fit = fit_of(self)
        table = infer(fit, inference, level).table()
        if ratios:
            table = as_ratios(table, fit, np.eye(len(table)))
        return with_clusters(table, fit, inference)

    def anova(self, inference: str | None = None, type: int = 3) -> pd.DataFrame:
        """Test each term of the fixed part as a whole, with an F test, as lmerTest does.

        Parameters
        ----------
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}
            See `coefficients`.
        type : {3, 2}
            Type 3 tests a term with equal weights on the levels of the factors that it interacts
            with. Type 2 tests it after all the terms that do not contain it. In ``arm * time``,
            both test ``arm`` where the covariate ``time`` is 0.

        Returns
        -------
        pandas.DataFrame
            A row for each term, under its name, with ``F``, its degrees of freedom ``df1`` and
            ``df2``, ``p_value``, and a ``note`` where the test needs one.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ drug * factor(time) + (1 | id)", simstudy.load_cd4())
        >>> int(model.anova().loc["drug:factor(time)", "df1"])
        4
        """
        return anova_table(fit_of(self), inference, type)

    def contrast(
        self,
        weights: Mapping[str, Any] | Sequence[Mapping[str, float]],
        null: float | Sequence[float] = 0.0,
        inference: str | None = None,
        level: float = 0.95,
        joint: bool = False,
        ratios: bool = False,
    ) -> pd.DataFrame:
        """Estimate and test weighted sums of the fixed effects.

        Parameters
        ----------
        weights : dict, or list or dict of dicts
            A weight for some of the names in `beta`. The others have the weight 0. To name the
            sums, give a dict of such dicts.
        null : float, or list of floats
            The value that is tested: one for all the sums, or one for each.
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}
            See `coefficients`.
        level : float
            The confidence level of the intervals.
        joint : bool
            True asks for one F test of all the sums together.
        ratios : bool
            True exponentiates each sum, as in `coefficients`, and tests it against 1.

        Returns
        -------
        pandas.DataFrame
            A row for each sum, with the columns of `coefficients`. The p-values are not adjusted
            for their number. With `joint`, there is one row, with the columns of `anova`.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ drug * time + (time | id)", simstudy.load_cd4())
        >>> at_one_year = model.contrast({"drugddI": 1, "drugddI:time": 12})
        >>> at_one_year["estimate"].round(2).tolist()
        [0.73]
        """
        return contrast_table(fit_of(self), weights, null, inference, level, joint, ratios)

    def means(
        self,
        variables: str | Sequence[str],
        at: Mapping[str, Any] | None = None,
        pairs: bool = False,
        inference: str | None = None,
        level: float = 0.95,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Estimate marginal means, or compare them in pairs, as emmeans does.

        A mean gives equal weights to the levels of the other factors, and holds each covariate at
        its mean in the fitted rows, as it does an offset. A covariate with only two values counts
        as a factor. The means are on the scale of the formula's left side, so those of ``log(y)``
        are logs.

        A generalised model's means are averaged on the scale of the link, and then transformed.
        They are those of a typical cluster, whose random effects are 0, and are not averaged over
        clusters. A binomial mean is a probability. For rates, give the exposure in `at`.

        Parameters
        ----------
        variables : str, or list of str
            Columns of the data that the fixed part uses: ``"time"``, and not ``"factor(time)"``.
            There is a mean for each combination of their values.
        at : dict, optional
            A value or a list of values for some columns, as in ``{"time": [0, 12]}``. The means are
            given at each of them.
        pairs : bool
            True asks for the difference of each pair of means, within each setting of the other
            columns in `at`.
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}, optional
            See `coefficients`.
        level : float
            The confidence level of the intervals.
        scale : {"response", "link"}
            On the response's scale, pairs are odds ratios under the logit link and rate ratios
            under the log link, named as in "a / b". Under the other links they are differences of
            probabilities. In a normal model the two scales are the same.

        Returns
        -------
        pandas.DataFrame
            The variables, and then ``estimate``, ``se``, ``df``, ``lower`` and ``upper``. With
            `pairs`, ``contrast`` names each difference, as in "a - b", and ``p_value`` tests it.
            Both the p-values and the limits then have Tukey's adjustment, within each setting.

            With "robust", ``clusters`` is the number of independent clusters. What cannot be
            estimated is missing, and the table then has a column ``note`` that says why. If a
            variable has the name of one of these columns, ours gets a trailing underscore.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ drug * time + (time | id)", simstudy.load_cd4())
        >>> model.means("drug", at={"time": 12})[["drug", "time", "estimate", "se"]].round(2)
          drug  time  estimate    se
        0  ddC  12.0      5.03  0.36
        1  ddI  12.0      5.77  0.37
        >>> model.means("drug", at={"time": 12}, pairs=True)[["contrast", "p_value"]].round(2)
            contrast  p_value
        0  ddC - ddI     0.15
        """
        return means_table(fit_of(self), variables, at, pairs, inference, level, scale)

    def predict(self, new: Any = None, effects: bool = True, scale: str = "response") -> pd.Series:
        """Predict the response in new rows, which keep the fit's knots, centres and coding.

        A transformed response is predicted on its transformed scale: ``log(y) ~ ...`` gives logs.

        Parameters
        ----------
        new : table, optional
            Any kind of table that `fit` takes. By default, the rows that were fitted.
        effects : bool
            True adds each group's predicted random effects, which are 0 for a group that was not
            fitted. False gives the fixed part and any offset, and needs no grouping column. In a
            generalised model, effects of 0 give a typical cluster, not the average over clusters.
        scale : {"response", "link"}
            "response" gives a generalised model's probability or expected count, and "link" its
            linear predictor. The rows need neither the response nor the trials.

        Returns
        -------
        pandas.Series
            A value for each row, under the table's own index. It is NaN if the row lacks a value
            that is needed, or if the design cannot estimate it, as in an empty cell.

        Raises
        ------
        SimstudyError
            If a factor other than a grouping factor has a level that was not fitted, or if a term
            such as ``rank(x)`` depends on the other rows.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (time | id)", simstudy.load_cd4())
        >>> model.predict({"time": [12, 12], "id": [1, 9999]}).round(2).tolist()
        [8.61, 5.39]
        """
        return predictions(fit_of(self), new, effects, scale)

    def plot(
        self,
        x: str,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        inference: str | None = None,
        level: float = 0.95,
    ) -> "Figure":
        """Draw the marginal means along a variable, with their confidence limits, over the data.

        The limits hold at each point, and not for a whole curve. The points are the observed
        responses, which are not adjusted for the other variables.

        A generalised model's means are probabilities or counts in a typical cluster, whose random
        effects are 0. Its points are observed proportions or rates, pooled over the clusters.

        Parameters
        ----------
        x : str
            The column on the horizontal axis. A covariate gives curves with bands, and a factor
            gives points with bars.
        by : str, optional
            A column with a line for each of its levels, or for each of its values in `at`.
        at : dict, optional
            As in `means`. Values for a covariate `x` give the ends of its curves. Each setting of
            the columns other than `x` and `by` has a panel.
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}, optional
            See `coefficients`.
        level : float
            The confidence level of the limits.

        Returns
        -------
        matplotlib.figure.Figure
            Change its labels through ``figure.axes``, and write it with ``figure.savefig``.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ drug * time + (time | id)", simstudy.load_cd4())
        >>> figure = model.plot("time", by="drug")
        >>> len(figure.axes[0].lines)
        2
        """
        from simstudy.model.plot import lay_out, plot_means  # matplotlib is slow to import

        fit = fit_of(self)
        return plot_means(fit, lay_out(fit.design, x, by, at), inference, level)

    def variances(
        self, level: float = 0.95, draws: int = 999, seed: int | None = None
    ) -> pd.DataFrame:
        """Give each variance, correlation and ICC, with limits from a parametric bootstrap.

        Parameters
        ----------
        level : float
            The confidence level of the limits, which are percentiles of the refits.
        draws : int
            How many responses are drawn from the fit, and fitted again.
        seed : int, optional
            By default a new one is chosen, and given in the table.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with ``estimate``, ``lower``, ``upper``, ``draws`` and
            ``seed``. The limits leave out the ``failed_refits``, and keep the ``singular_refits``.
            A correlation's also leave out the ``undefined_refits``, in which one of its variances
            is 0. There is an ICC only if all rows have the same variance. A binomial model has
            ``latent_icc``, on the scale of the link, and counts have none. The negative binomial's
            ``shape`` and its limits may be infinite.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> list(model.variances(draws=99, seed=1).index)
        ['var(1 | id)', 'sigma2', 'icc(id)']
        """
        return variance_table(fit_of(self), level, draws, seed)

    def simulate(self, draws: int = 1, rng: np.random.Generator | int | None = None) -> np.ndarray:
        """Draw new responses from the fitted model, with new random effects and new errors.

        Parameters
        ----------
        draws : int
            How many sets of responses to draw.
        rng : numpy.random.Generator or int, optional
            A generator, or a seed.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each row that was fitted. The values are on the
            scale of the formula's left side. A binomial model gives the number of events among each
            row's trials, even if its response was a factor or a proportion.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> model.simulate(3, rng=1).shape
        (3, 1405)
        """
        require_count("draws", draws, 1)
        try:
            rng = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise SimstudyError(
                f"rng must be a numpy Generator or a whole number of at least 0, not {rng!r}"
            ) from None
        return refitter_for(fit_of(self)).simulate(draws, rng)

    def summary(self, inference: str | None = None, level: float = 0.95) -> str:
        """Describe the fit in text, laid out much as lme4 does.

        Parameters
        ----------
        inference : {"satterthwaite", "kenward-roger", "robust", "wald"}
            How the fixed effects are tested: see `coefficients`.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        str
            The variances, the model of the errors, the fixed effects, and any warnings.

        Examples
        --------
        >>> import simstudy
        >>> model = simstudy.fit("cd4 ~ time + (1 | id)", simstudy.load_cd4())
        >>> model.summary().splitlines()[0]
        'Linear mixed model fitted by REML'
        """
        return as_text(describe(fit_of(self), inference, level))

    def __repr__(self) -> str:
        return f"<Model {self.formula!r}, {self.n_rows} rows>"

    def _repr_html_(self) -> str:
        return as_html(describe(fit_of(self)))


def fit_of(model: Model) -> Estimates:
    """The fit behind a model. Other folders may use it, but users should not see it."""
    warn_of_edits(model)
    return model._fit  # noqa: SLF001


def spec_of(model: Model) -> ModelSpec:
    return model._spec  # noqa: SLF001


def notices_of(model: Model) -> list[Notice]:
    """Every warning of the fit. `aliased`, `n_missing` and `singular` are facts, not warnings."""
    return list_notices(model._fit)  # noqa: SLF001


def design_for(spec: ModelSpec, data: Any, only: np.ndarray | None = None) -> Design:
    """What `Model` takes. `only` lists the positions of the rows that may be used."""
    if not isinstance(spec.formula, str):
        raise SimstudyError("the formula comes first, as text: fit('y ~ x + (1 | id)', data)")
    return build_design(spec.formula, data, spec.weights, only, _response_kind(spec.settled()))


def _response_kind(spec: ModelSpec) -> ResponseKind:
    family = spec.law()
    return "numbers" if family is None else "events" if family.has_trials else "counts"


def refit(
    model: Model, formula: str | None = None, *, rows: np.ndarray | None = None, **changes: Any
) -> Model:
    """Fit again to the model's own rows, or to those at these positions among them.

    The spec stays the model's, but for the formula and the other fields that are given. Another
    family has its own default link, and one node.
    """
    design, old = fit_of(model).design, spec_of(model)
    if changes.get("family", old.family) != old.family:
        changes = {"link": None, "nodes": 1} | changes
    spec = old._replace(formula=formula or old.formula, **changes)
    if formula or spec.weights != old.weights or _response_kind(spec) != _response_kind(old):
        design = design_for(spec, design.frame, design.kept if rows is None else design.kept[rows])
    elif rows is not None:
        design = design.take(rows)
    return Model(design, spec)


def fit(
    formula: str,
    data: Any,
    reml: bool = True,
    weights: str | None = None,
    family: str = GAUSSIAN,
    link: str | None = None,
    nodes: int = 1,
) -> Model:
    """Fit a mixed model to a normal, binary or count response.

    Parameters
    ----------
    formula : str
        In lme4's notation, such as ``"y ~ x + (x | id)"``. Add ``sigma(sex)`` to let the errors'
        variance differ by sex, and ``ar(time | id)`` to let them follow AR(1) within each id.
    data : table
        A pandas, polars or Arrow table, or a dict of columns. Rows in which a variable of the
        model is missing are left out and counted.
    reml : bool
        False asks for maximum likelihood, which every family but the normal has in any case.
    weights : str, optional
        The name of a column of positive weights. As in lme4, a row's error has the variance σ²
        divided by its weight. In a binomial model they are the trials behind a proportion. They
        are not sampling weights.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}
        A binomial response is 0 or 1, true or false, a factor whose second level is the event,
        ``cbind(yes, no)``, or a proportion with `weights`.
    link : {"logit", "probit", "cloglog"}, optional
        For the binomial family, whose default is "logit". Counts have the link "log".
    nodes : int
        1 is Laplace's approximation. More ask for adaptive Gauss-Hermite quadrature, which needs
        one grouping factor with up to three effects.

    Returns
    -------
    Model
        The fitted model, with its own copy of the data.

    Raises
    ------
    SimstudyError
        If the formula or the data are unusable, or the fit does not converge.

    Examples
    --------
    >>> import simstudy
    >>> data = simstudy.load_cd4()
    >>> model = simstudy.fit("cd4 ~ time + (time | id)", data)
    >>> list(model.beta.index), model.singular
    (['(Intercept)', 'time'], False)
    >>> formula = "cd4 ~ no_aids + time + (1 | id) + sigma(no_aids + time) + ar(time | id)"
    >>> float(simstudy.fit(formula, data).error_parameters["rho"].round(2))
    0.74
    >>> low = simstudy.fit("I(cd4 < 7) ~ time + (1 | id)", data, family="binomial", nodes=15)
    >>> low.link, low.reml
    ('logit', False)
    """
    if isinstance(reml, str) and reml.upper() not in ("REML", "TRUE"):  # any text would be true
        raise SimstudyError(
            f"reml must be True or False, not {reml!r}. Weights go by name, as in weights='w'"
        )
    spec = ModelSpec(formula, weights, bool(reml), family, link, nodes)
    return Model(design_for(spec, data), spec)
