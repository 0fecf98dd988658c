"""`gof_test`"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

from simstudy.cusum.multipliers import check_responses
from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Subset
from simstudy.cusum.result import GofResult
from simstudy.cusum.schemes import NullScheme, declaration_of, default_scheme
from simstudy.cusum.tests import PLOTTED_DRAWS, CusumResult, CusumTests
from simstudy.cusum.units import notes_on_units
from simstudy.errors import Notice, require_draws
from simstudy.lanes.number import Floats
from simstudy.lanes.streams import random_stream
from simstudy.model.bootstrap import choose_seed
from simstudy.model.from_statsmodels import as_model
from simstudy.model.generalised import by_quadrature
from simstudy.model.model import Model
from simstudy.model.normal import fitted_of

PLOT_POINTS = 1500  # longer processes are thinned for the plot
# Keeping the null paths would double a small test's time, so a plot draws them again.
MOST_ROWS_TO_DRAW_AGAIN = 10_000


def gof_test(
    model: Any,
    scheme: str | NullScheme | None = None,
    draws: int = 500,
    seed: int | None = None,
    subset: str | Sequence[str] | Sequence[Sequence[str]] | None = None,
    residuals: str = "individual",
    *,
    transform: str = "block",
    root: str = "symmetric",
    rank: str = "fitted",
    multiplier: str | None = None,
    window: float | None = None,
    unit: str | None = None,
) -> GofResult:
    """Test a mixed model's functional form with cumulative sums of its residuals.

    The process O tests the whole model, F its fixed part, and Fs some of the fixed terms. These
    are the paper's tests, with unadjusted p-values: `diagnose` gives one verdict at a known level.
    A generalised model has F and Fs alone, and takes none of `residuals`, `transform`, `root` and
    `rank`.

    Parameters
    ----------
    model : Model or statsmodels MixedLMResults
        From `fit`, or a fitted statsmodels MixedLM, whose design is then fitted again.
    scheme : {"sf", "sim", "pan", "exact", "wild", "parametric"} or callable, optional
        How the null data sets are drawn. "sf" gives each decorrelated residual a random sign, and
        refits the model each time. "sim" multiplies it by a normal number, and "pan" gives one such
        number to all residuals of a cluster; neither refits. "exact" tests O alone, and takes no
        option but `window`. "wild" tests F and Fs alone, with one sign for each unit, and so holds
        its level even if the covariance is wrong. "parametric" draws new responses from the fit,
        and refits. So does a function ``scheme(model, draws, rng)``, which returns draws × rows of
        null responses.

        The default for a normal model is "sf". A generalised model takes "wild", "pan",
        "parametric" or a function. Its default is "wild", or "parametric" if several factors leave
        fewer than ten independent blocks, as crossed ones do, or one with most of the rows. Its
        "pan" fits by quadrature.
    draws : int
        How many null data sets the test simulates for its p-values (M in the paper). The smallest
        possible p-value is 1 / (M + 1).
    seed : int, optional
        Fixes the null draws. Without one, a seed is drawn and kept in the result.
    subset : str, list of str or list of such lists, optional
        The variables whose fixed terms together order Fs. A list of lists gives one Fs for each.
        With weights, ``sigma()`` or ``ar()``, Fs also rejects if the mean is wrong in another
        variable: `diagnose` tells them apart.
    residuals : {"individual", "cluster"}
        Whether F and Fs sum y − Xβ̂ − Zb̂ or y − Xβ̂.
    transform : {"block", "full", "none"}
        The form of the matrix J, which makes O's residuals uncorrelated with its ordering.
    root : {"symmetric", "cholesky"}
        Which square root of V̂ decorrelates the residuals in "sim", "sf" and "wild".
    rank : {"fitted", "design"}
        Whether J follows the rank of each fitted D, or always removes all of Z.
    multiplier : {"normal", "rademacher", "mammen"}, optional
        The distribution of the random multipliers. By default it is normal for "pan" and "sim",
        and rademacher (a random sign) for "sf" and "wild".
    window : float, optional
        Sum the residuals only over (t − window, t], in the units of the fitted values, or of a
        generalised model's linear predictor.
    unit : str, optional
        The factor whose rows share a sign in "wild". By default each factor takes its turn, and
        the largest p-value counts. In a generalised model each independent block has a sign, and a
        unit must hold whole blocks.

    Returns
    -------
    GofResult
        Its `table` has a Kolmogorov-Smirnov (KS) and a Cramér-von Mises (CvM) test of each
        process. Printing it adds a verdict, and its `plot` shows the processes.

    See Also
    --------
    diagnose : One verdict at a known level, with advice.

    Notes
    -----
    1. The rows are ordered by their fitted values: with the random effects for O, without them
       for F, and from the subset's terms alone for Fs.
    2. The standardised residuals are summed in that order. If the model is right, the running sum
       stays near zero. KS is its largest absolute value, and CvM its sum of squares.
    3. The scheme draws M null data sets, and their residuals are summed in the same order.
    4. The p-value is (1 + the number of null statistics at least as large) / (M + 1).

    References
    ----------
    Blagus and Peterlin, Goodness-of-fit tests for functional form of Linear Mixed effects Models,
    arXiv:1912.04089.

    Examples
    --------
    The data below follow a parabola, so the test of the fixed part rejects a straight line.

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(1)
    >>> cluster, x = np.arange(50).repeat(10), rng.random(500)
    >>> y = 6 * x**2 + rng.normal(size=50)[cluster] + rng.normal(size=500)
    >>> model = simstudy.fit("y ~ x + (1 | id)", {"y": y, "x": x, "id": cluster})
    >>> result = simstudy.gof_test(model, draws=499, seed=1)
    >>> result.table.query("process == 'F'")[["statistic", "p_value"]]
      statistic  p_value
    2        KS    0.002
    3       CvM    0.002
    """
    require_draws("draws", draws)
    seed = choose_seed(seed)
    options = Options(residuals, transform, root, rank, multiplier, window, unit)
    subsets = _subsets(subset)
    fitted = as_model(model)
    fit = fitted_of(fitted)  # which warns of edits: the copies below know nothing of them
    scheme = default_scheme(fit, unit) if scheme is None else scheme
    declared = declaration_of(scheme, fitted.family)
    declared.check_options(options, options.changed() + (["subset"] if subsets else []))
    notes = list(notes_on_units(fit, unit)) if "unit" in declared.reads else []
    name = scheme if isinstance(scheme, str) else getattr(scheme, "__name__", "function")
    tested = by_quadrature(copy(fitted)) if declared.needs_quadrature else copy(fitted)
    if tested.nodes != fitted.nodes:
        text = f"For these tests, the model was refitted by quadrature with {tested.nodes} nodes."
        notes.append(Notice("more_nodes", text))

    plotted_scheme = scheme
    if callable(scheme):  # a user's function is called only once
        given = scheme(copy(fitted), draws, random_stream(seed))
        responses = check_responses(given, draws, fit)
        scheme = partial(_given, responses)
        plotted_scheme = partial(_given, responses[:PLOTTED_DRAWS].copy())
    run = partial(_run, tested, options, subsets, seed)
    if fitted.n_rows > MOST_ROWS_TO_DRAW_AGAIN or (declared.is_generalised and declared.refits):
        outcome, draw_paths = run(scheme, draws, PLOT_POINTS), None
    else:
        outcome = run(scheme, draws, 0)
        draw_paths = partial(run, plotted_scheme, min(draws, PLOTTED_DRAWS), PLOT_POINTS)
    return GofResult(fitted, name, int(draws), seed, outcome, notes, draw_paths)


def _run(
    model: Model,
    options: Options,
    subsets: list[Subset],
    seed: int,
    scheme: str | NullScheme,
    draws: int,
    plot_points: int,
) -> CusumResult:
    tests = CusumTests(model, options, subsets, plot_points, most_at_once=PLOTTED_DRAWS)
    return tests.test(scheme, draws, random_stream(seed))


def _given(responses: Floats, *_: Any) -> Floats:
    return responses


def _subsets(subset: Any) -> list[Subset]:
    if subset is None:
        return []
    items = [subset] if isinstance(subset, str) else list(subset)
    if all(isinstance(item, str) for item in items):
        return [tuple(items)] if items else []
    return list(dict.fromkeys(each for item in items for each in _subsets(item)))
