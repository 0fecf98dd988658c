"""`gof_test`"""

import secrets
from collections.abc import Sequence
from typing import Any

from simstudy.cusum.options import Options
from simstudy.cusum.ordering import Subset
from simstudy.cusum.result import GofResult
from simstudy.cusum.schemes import GIVEN_RESPONSES, SCHEMES, NullScheme
from simstudy.cusum.tests import CusumTests
from simstudy.cusum.units import describe_units
from simstudy.errors import require_count, require_draws, unknown
from simstudy.lanes.streams import random_stream
from simstudy.lmm.from_statsmodels import as_model
from simstudy.lmm.model import fit_of

PLOT_POINTS = 1500  # longer processes are thinned for the plot


def gof_test(
    model: Any,
    scheme: str | NullScheme = "sf",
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
    """Test a linear mixed model's functional form with cumulative sums of its residuals.

    The process O tests the whole model, F its fixed part, and Fs some of the fixed terms. These
    are the paper's tests, with unadjusted p-values: `diagnose` gives one verdict at a known level.

    Parameters
    ----------
    model
        From `fit`, or a fitted statsmodels MixedLM, whose design is then fitted again.
    scheme : {"sf", "sim", "pan", "exact", "wild"} or callable
        How null processes are drawn. "sf" flips signs and refits the model for every draw.
        "exact" tests O alone, and takes no option but `window`. "wild" tests F and Fs alone, with
        one sign for each unit, and so holds its level even if the covariance is wrong.
        A function ``scheme(model, draws, rng)`` returns draws × rows of null responses, such as
        ``model.simulate(draws, rng)``, and each is refitted.
    draws
        The number of null processes, M. The smallest p-value is 1 / (M + 1).
    seed
        Without one, a seed is drawn and kept in the result.
    subset
        A variable, or a list of them, whose terms together order Fs. A list of such lists gives
        one Fs for each.
    residuals : {"individual", "cluster"}
        Whether F and Fs sum y − Xβ̂ − Zb̂ or y − Xβ̂.
    transform : {"block", "full", "none"}
        The form of J, which makes O's residuals uncorrelated with its ordering.
    root : {"symmetric", "cholesky"}
        The square root of V̂ in "sim" and "sf".
    rank : {"fitted", "design"}
        Whether J follows the rank of each fitted D, or always removes all of Z.
    multiplier : {"normal", "rademacher", "mammen"}
        By default normal for "pan" and "sim", and rademacher for "sf" and "wild".
    window
        Sum only over (t − window, t], in the response's units.
    unit
        The factor whose rows share a sign in "wild". By default each takes its turn, and the
        largest p-value counts.

    References
    ----------
    Blagus and Peterlin, Goodness-of-fit tests for functional form of Linear Mixed effects Models,
    arXiv:1912.04089.

    Examples
    --------
    >>> import simstudy
    >>> model = simstudy.fit("cd4 ~ no_aids + time + (1 | id)", simstudy.load_cd4())
    >>> result = simstudy.gof_test(model, seed=1, subset="time")
    >>> list(result.table["process"].unique())
    ['O', 'F', 'Fs']
    """
    if not callable(scheme) and scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    require_draws("draws", draws)
    seed = secrets.randbelow(10**9) if seed is None else seed
    require_count("seed", seed, 0)
    options = Options(residuals, transform, root, rank, multiplier, window, unit)
    subsets = _subsets(subset)
    declared = GIVEN_RESPONSES if callable(scheme) else SCHEMES[scheme]
    declared.check_options(options, options.changed() + (["subset"] if subsets else []))
    fitted = as_model(model)
    outcome = CusumTests(fitted, options, subsets, PLOT_POINTS).test(
        scheme, draws, random_stream(seed)
    )
    notes = describe_units(fit_of(fitted).design, unit) if "unit" in declared.reads else []
    name = scheme if isinstance(scheme, str) else getattr(scheme, "__name__", "function")
    return GofResult(fitted, name, int(draws), int(seed), outcome, notes)


def _subsets(subset: Any) -> list[Subset]:
    if subset is None:
        return []
    items = [subset] if isinstance(subset, str) else list(subset)
    if all(isinstance(item, str) for item in items):
        return [tuple(items)] if items else []
    return list(dict.fromkeys(each for item in items for each in _subsets(item)))
