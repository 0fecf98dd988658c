"""The null schemes. All that the package knows of a scheme is declared here.

Commands and stored studies read these declarations too, and must start quickly. So numpy and the
kernels are imported only where a scheme draws.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from simstudy.cusum.options import Options
from simstudy.errors import SimstudyError, unknown, warn

if TYPE_CHECKING:
    from simstudy.lanes.number import Floats
    from simstudy.model.fitted import AnyFit, Null, ResidualBatches, Wanted

# A user's scheme: (model, draws, rng) → draws × rows of responses.
NullScheme = Callable[[Any, int, Any], Any]


@dataclass(frozen=True)
class Scheme:
    name: str
    label: str  # as reports print it
    sentence: str  # what it does, for the reader of a report
    stream: int  # its random numbers in a study: never reuse or change one (0 and 6 are taken)
    # Where there are several, each gives a p-value, and the largest counts.
    null_draws: Callable[[AnyFit, Options], list[Null]]
    # Their distribution, unless the user chooses another. None for responses drawn from the fit.
    multiplier: str | None
    reads: tuple[str, ...]  # the options that change its p-values
    refits: bool = False
    # "exact" is O alone, from the direction of y's residual on [X, Z]. "fixed" is all but O.
    # So are the last two, which name the residuals of a generalised model.
    tests: Literal["all", "exact", "fixed", "score", "marginal"] = "all"
    trusts_covariance: bool = True
    reserves_name: bool = True  # False if users' methods could have that name before it came

    @property
    def is_generalised(self) -> bool:
        return self.tests in ("score", "marginal")

    @property
    def needs_quadrature(self) -> bool:
        return self.tests == "marginal"

    def for_family(self, family: str) -> Scheme:
        if family == "gaussian":
            return self
        if self.name not in _GENERALISED:
            raise SimstudyError(
                f"the scheme {self.name} tests only normal models, and this one is {family}: "
                "use wild, pan or parametric",
                kind="not_for_family",
            )
        return _GENERALISED[self.name]

    def processes(self, subset: Collection[str]) -> list[str]:
        """The names of the processes that it tests."""
        if self.tests == "exact":
            return ["O"]
        of_fixed_part = ["F", "Fs"] if subset else ["F"]
        return ["O", *of_fixed_part] if self.tests == "all" else of_fixed_part

    def unread(self, options: Options, chosen: Collection[str]) -> list[str]:
        """Those of the chosen options that cannot change its p-values."""
        read = set(self.reads)
        if options.transform == "none":
            read.discard("rank")  # which is that of J
        return [name for name in chosen if name not in read]

    def check_options(self, options: Options, chosen: Collection[str]) -> None:
        """An option that the scheme never reads would give its results a false label."""
        unread = self.unread(options, chosen)
        if unread and self.is_generalised:
            raise SimstudyError(
                f"{unread[0]} has no meaning for a generalised model under {self.name}, whose "
                f"options are {', '.join(self.reads)}: leave it out",
                kind="not_for_family" if unread[0] in NORMAL_OPTIONS else "unread_option",
            )
        if unread and self.tests == "exact":
            raise SimstudyError(
                "the exact scheme tests O alone and takes no option but window: "
                "leave out the others, or use sf",
                kind="unread_option",
            )
        if "unit" in unread:
            raise SimstudyError(
                "unit says whose rows share a sign in the wild scheme: leave it out",
                kind="unread_option",
            )
        if self is GIVEN_RESPONSES and {"root", "multiplier"} & set(unread):
            raise SimstudyError(
                "a function draws its own responses: leave out root and multiplier",
                kind="unread_option",
            )
        for name in unread:
            warn(
                "unread_option",
                f"{name}={getattr(options, name)} changes nothing in this test under "
                f"{self.name}, so its p-values are those without that option",
                stacklevel=3,
            )


def _scale_blocks(fit: AnyFit, options: Options) -> list[Null]:
    """e* = m_i e_i"""
    from simstudy.model.fitted import blocks_of

    if len(fit.block_sizes) == 1:
        raise SimstudyError(
            "the pan scheme draws one multiplier for each independent block, and crossed "
            "factors leave only one: use sim or sf",
            kind="one_block",
        )
    return [fit.multiplied(None, blocks_of(fit))]


def _scale_whitened_rows(fit: AnyFit, options: Options) -> list[Null]:
    """e* = L Π L⁻¹ e"""
    return [fit.multiplied(options.root)]


def _scale_whitened_units(fit: AnyFit, options: Options) -> list[Null]:
    """The same, with one multiplier in Π for all rows of a unit."""
    from simstudy.cusum.units import choose_units

    return [fit.multiplied(options.root, u.codes) for u in choose_units(fit.design, options.unit)]


def _sign_scores(fit: AnyFit, options: Options) -> list[Null]:
    """One sign for each of n units, times √(n / (n − 1)), as residuals vary less than errors."""
    from simstudy.cusum.units import signed_blocks

    units = signed_blocks(fit, options.unit)
    null, factor = fit.multiplied(None, units.codes), (units.levels / (units.levels - 1)) ** 0.5

    def residuals(signs: Floats, wanted: Wanted, refits: int) -> ResidualBatches:
        return null.residuals(factor * signs, wanted, refits)

    return [null._replace(residuals=residuals)]


_OF_F = ("subset", "residuals", "window")
_OF_O_AND_F = (*_OF_F, "transform", "rank")
_BUILT_IN = [
    Scheme(
        name="pan",
        label="Pan",
        sentence="multiplies all residuals of a cluster by one random number, without refitting",
        stream=1,
        null_draws=_scale_blocks,
        multiplier="normal",
        reads=(*_OF_O_AND_F, "multiplier"),
    ),
    Scheme(
        name="sim",
        label="Sim",
        sentence="multiplies each decorrelated residual by a random number, without refitting",
        stream=2,
        null_draws=_scale_whitened_rows,
        multiplier="normal",
        reads=(*_OF_O_AND_F, "multiplier", "root"),
    ),
    Scheme(
        name="sf",
        label="SF",
        sentence="gives each decorrelated residual a random sign, and refits the model each time",
        stream=3,
        null_draws=_scale_whitened_rows,
        multiplier="rademacher",
        reads=(*_OF_O_AND_F, "multiplier", "root"),
        refits=True,
    ),
    Scheme(
        name="exact",
        label="Exact",
        sentence="draws from the distribution that the residuals have under normal errors",
        stream=4,
        null_draws=lambda fit, _: [fit.given()],
        multiplier="normal",
        reads=("window",),
        tests="exact",
    ),
    Scheme(
        name="wild",
        label="Wild",
        sentence="gives all residuals of a unit one random sign, and tests the fixed part alone",
        stream=5,
        null_draws=_scale_whitened_units,
        multiplier="rademacher",
        reads=(*_OF_F, "multiplier", "root", "unit"),
        tests="fixed",
        trusts_covariance=False,
    ),
    Scheme(
        name="parametric",
        label="Parametric",
        sentence="draws new responses from the fitted model, and refits the model each time",
        stream=7,
        null_draws=lambda fit, _: [fit.given(as_responses=True)],
        multiplier=None,
        reads=_OF_O_AND_F,
        refits=True,
        reserves_name=False,
    ),
]
SCHEMES = {scheme.name: scheme for scheme in _BUILT_IN}
GIVEN_RESPONSES = replace(
    SCHEMES["parametric"],
    name="a function",
    sentence="takes its null responses from the user's function, and refits the model each time",
)

_OF_SCORES = ("subset", "window")
# What becomes of a scheme in a generalised model. The others need residuals that it does not have.
_GENERALISED = {
    "wild": replace(
        SCHEMES["wild"],
        sentence="sums the score residuals, and gives all those of an independent cluster one "
        "random sign, without refitting",
        null_draws=_sign_scores,
        reads=(*_OF_SCORES, "multiplier", "unit"),
        tests="score",
    ),
    "pan": replace(
        SCHEMES["pan"],
        sentence="sums the responses less their means over the random effects, and multiplies all "
        "those of a cluster by one random number. It first fits the model by quadrature, with as "
        "many nodes as that needs",
        reads=(*_OF_SCORES, "multiplier"),
        tests="marginal",
        trusts_covariance=False,
    ),
    "parametric": replace(
        SCHEMES["parametric"],
        sentence="sums the score residuals, and refits the model to new responses drawn from it",
        reads=_OF_SCORES,
        tests="score",
    ),
    GIVEN_RESPONSES.name: replace(
        GIVEN_RESPONSES,
        sentence="sums the score residuals, and refits the model to null responses from the "
        "user's function",
        reads=_OF_SCORES,
        tests="score",
    ),
}
NORMAL_OPTIONS = ("residuals", "transform", "root", "rank")


def declaration_of(chosen: str | NullScheme, family: str) -> Scheme:
    if not callable(chosen) and chosen not in SCHEMES:
        raise unknown("scheme", chosen, SCHEMES)
    return (GIVEN_RESPONSES if callable(chosen) else SCHEMES[chosen]).for_family(family)


def default_scheme(fit: AnyFit, unit: str | None = None) -> str:
    from simstudy.cusum.units import takes_signs

    if not fit.family:
        return "sf"
    return "wild" if unit or takes_signs(fit) else "parametric"
