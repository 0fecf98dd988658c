"""The units whose rows share a sign in the wild scheme."""

from collections.abc import Iterator
from typing import NamedTuple

from simstudy.errors import Notice, SimstudyError, unknown
from simstudy.formula.design import Design, is_nested, level_codes
from simstudy.lanes.number import Integers
from simstudy.model.fitted import AnyFit, blocks_of

FEWEST_UNITS = 10  # u units give only 2^(u − 1) patterns of signs


class Units(NamedTuple):
    """A factor that divides the rows into units."""

    name: str
    codes: Integers  # for each of the design's rows

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    def holds(self, other: "Units") -> bool:
        """Whether each of the other's units lies within one of these."""
        return is_nested(other.codes, self.codes)


def grouping_factors(design: Design) -> list[Units]:
    """The model's grouping factors, starting with the one that has the fewest levels."""
    factors = {term.group: Units(term.group, term.codes) for term in design.terms}
    return sorted(factors.values(), key=lambda units: units.levels)


def choose_units(design: Design, unit: str | None) -> list[Units]:
    """The units that the user named, or else every grouping factor that has enough levels.

    Signs that are shared within one factor do not allow for a wrong covariance in another, so
    each factor takes its turn.
    """
    factors = grouping_factors(design)
    if unit is None:
        return [units for units in factors if units.levels >= FEWEST_UNITS] or factors[-1:]
    for units in (*(u for u in factors if u.name == unit), *factors):
        if unit in (units.name, units.name.split(":")[0]):
            return [units]
    if not isinstance(unit, str) or unit not in design.frame.labels:
        raise unknown("unit", unit, [*(units.name for units in factors), *design.frame.labels])
    codes = design.frame.labels[unit].codes[design.kept]
    if codes.min() < 0 or codes.min() == codes.max():
        raise SimstudyError(
            f"the unit {unit!r} must have two or more levels, and no missing value", kind="unit"
        )
    return [Units(unit, level_codes([codes]))]


def independent_blocks(fit: AnyFit) -> Units:
    """The smallest units that share no random effect. They get a generalised model's signs."""
    factors, count = grouping_factors(fit.design), len(fit.block_sizes)
    blocks = Units(" × ".join(units.name for units in factors), blocks_of(fit))
    return factors[0] if factors[0].levels == count else blocks


def signed_blocks(fit: AnyFit, unit: str | None) -> Units:
    """Those blocks, or the units that the user named."""
    if len(fit.block_sizes) == 1:
        raise SimstudyError(
            "the wild scheme gives a generalised model one sign for each independent block, and "
            "crossed factors leave only one: use parametric",
            kind="one_block",
        )
    return independent_blocks(fit) if unit is None else choose_units(fit.design, unit)[0]


def notes_on_units(fit: AnyFit, unit: str | None) -> Iterator[Notice]:
    """Warnings about the units of the wild scheme."""
    if not fit.family:
        return describe_units(fit.design, unit, choose_units(fit.design, unit))
    units = signed_blocks(fit, unit)
    return describe_units(fit.design, units.name, [units])


def takes_signs(fit: AnyFit) -> bool:
    """Whether a generalised model's mean is tested by signs, and not by a parametric bootstrap.

    Crossed factors may leave one huge block beside a few stray rows. Its one sign would decide all.
    """
    sizes = fit.block_sizes
    has_enough = len(sizes) >= FEWEST_UNITS and 2 * sizes.max() <= sizes.sum()
    return bool(has_enough or len(grouping_factors(fit.design)) == 1)


def describe_units(design: Design, unit: str | None, chosen: list[Units]) -> Iterator[Notice]:
    """Warnings about the chosen units."""
    factors = grouping_factors(design)
    for units in factors:
        if unit is None and units.name not in [each.name for each in chosen]:
            yield Notice(
                "factor_skipped",
                f"{units.name} has only {units.levels} levels, too few to resample, so a wrong "
                f"covariance within {units.name} could pass for a fault in the fixed part.",
            )
    if not any(map(chosen[0].holds, factors)):
        yield Notice(
            "unit_splits_groups",
            f"{unit} splits the groups of every factor, so a wrong covariance could pass for a "
            "fault in the fixed part.",
        )
    if (fewest := chosen[0]).levels < FEWEST_UNITS:
        yield Notice(
            "too_few_units",
            f"{fewest.name} has too few units: {fewest.levels} give only "
            f"{2 ** (fewest.levels - 1)} different resamples, so the tests of the fixed part have "
            "little power or none.",
        )
