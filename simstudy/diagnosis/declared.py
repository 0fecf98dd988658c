"""The tests of `diagnose`. All that the package says of one is declared here, in `DECLARED`.

Reading a study's config needs this, and nothing that is compiled.
"""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from simstudy.errors import SimstudyError, unknown

# Of the statistics. A stored study goes on with its own, so each earlier one says what was mended.
VERSION = 2
CORRECTED = {
    1: "Its tests of the mean could blame an innocent variable under weights, sigma() or ar(), "
    "and some tests depended on the order of a factor's levels.",
}

_NORMAL, _COUNTS = ("gaussian",), ("poisson", "negative_binomial")


class Declared(NamedTuple):
    """In its texts, {variable} and {group} stand for those of a `Test`."""

    name: str
    part: Literal["fixed", "random"]
    # A battery's tests share their null draws. The first has random signs, and the second shuffles
    # or, for a generalised model, refits.
    battery: Literal["first", "second"]
    # The covariance is that of either the effects or the errors.
    blames: Literal["mean", "effects", "errors", "covariance", "distribution"]
    # Faults are named in this order: a wrong mean disturbs all tests, and a missing random effect
    # those of the errors.
    order: int
    label: str
    fault: str  # what it has found, if it rejects
    families: tuple[str, ...] = ()  # those for which alone it has a meaning, if not for all
    opposite: str = ""  # what a two-sided test has found, if its statistic is too low

    def suits(self, family: str) -> bool:
        return not self.families or family in self.families


_ALL = [
    Declared(
        "overall", "fixed", "first", "mean", 5, "overall",
        "The residuals drift with the fixed part's fitted values",
    ),
    Declared(
        "form", "fixed", "first", "mean", 1, "form of {variable}",
        "The mean has the wrong shape in {variable}",
    ),
    Declared(
        "omitted", "fixed", "first", "mean", 4, "omitted {variable}",
        "The mean depends on {variable}, which the model leaves out",
    ),
    Declared(
        "between", "fixed", "first", "mean", 2, "between effect of {variable} by {group}",
        "{variable} has one effect between the levels of {group}, and another within them",
    ),
    Declared(
        "interaction", "fixed", "first", "mean", 3, "interaction {variable}",
        "The model lacks the interaction {variable}",
    ),
    Declared(
        "group", "random", "first", "effects", 6, "random intercept for {variable}",
        "The levels of {variable} differ, and the model has no term for them",
    ),
    Declared(
        "overall", "random", "second", "covariance", 10, "overall",
        "The residuals drift with the fitted values", _NORMAL,
    ),
    Declared(
        "slope", "random", "second", "effects", 7, "slope of {variable} within {group}",
        "The effect of {variable} differs between the levels of {group}",
    ),
    Declared(
        "serial", "random", "second", "errors", 8, "serial in {variable} within {group}",
        "The errors are serially correlated within {group}, in the order of {variable}",
    ),
    Declared(
        "variance", "random", "second", "errors", 9, "variance along {variable}",
        "The errors' variance changes with {variable}", _NORMAL,
    ),
    Declared(
        "dispersion", "random", "second", "distribution", 11, "dispersion",
        "The response varies more than the model allows", ("binomial", *_COUNTS),
        "The response varies less than the model expects",
    ),
    Declared(
        "zeros", "random", "second", "distribution", 12, "zeros",
        "The response has more zeros than the model allows", _COUNTS,
        "The response has fewer zeros than the model expects",
    ),
]  # fmt: skip
DECLARED: dict[tuple[str, str], Declared] = {(each.part, each.name): each for each in _ALL}
TESTS = tuple(dict.fromkeys(each.name for each in _ALL))
# Those of a stored study that does not list its tests.
FIRST_TESTS = ("overall", "form", "omitted", "slope", "serial", "variance")


class Test(NamedTuple):
    """A declared test, of one model's variable."""

    part: str
    test: str
    variable: str = ""
    group: str = ""  # the factor within whose units it looks
    # Of a two-sided test's result: underdispersion or too few zeros, which the cures of
    # overdispersion and of extra zeros cannot mend.
    is_too_low: bool = False

    @property
    def declared(self) -> Declared:
        declared = DECLARED[self.part, self.test]
        return declared._replace(fault=declared.opposite) if self.is_too_low else declared

    def __str__(self) -> str:
        return self.declared.label.format_map(self._asdict()) if self.variable else self.test

    def name_in_study(self, with_group: bool) -> str:
        """It is the same in all replicates, so it leaves out the pair that `interaction` names."""
        variable = "" if self.test == "interaction" else self.variable
        group = self.group if with_group else ""
        return ":".join(filter(None, [self.part, self.test, variable, group]))


def choose_tests(tests: str | Iterable[str] | None) -> tuple[str, ...]:
    """Check the user's choice, and put it in the order of TESTS. None chooses all."""
    if tests is None:
        return TESTS
    chosen = [tests] if isinstance(tests, str) or not isinstance(tests, Iterable) else list(tests)
    if not chosen:
        raise SimstudyError(f"tests is empty: choose from {', '.join(TESTS)}")
    for name in chosen:
        if name not in TESTS:
            raise unknown("test", name, TESTS)
    return tuple(name for name in TESTS if name in chosen)


def tests_for(family: str) -> list[str]:
    """Those that have a meaning for it."""
    suited = {each.name for each in _ALL if each.suits(family)}
    return [name for name in TESTS if name in suited]


def require_meaning(chosen: Sequence[str], meaningful: Sequence[str]) -> None:
    if set(chosen).isdisjoint(meaningful):
        raise SimstudyError(
            f"this model has no test of {' or '.join(chosen)}: choose from {', '.join(meaningful)}",
            kind="not_for_family",
        )


def count_batteries(tests: Iterable[str], family: str | None = None) -> int:
    """How many batteries these tests are from. They share the level equally."""
    suited = (each for each in _ALL if family is None or each.suits(family))
    return len({each.battery for each in suited if each.name in tests})
