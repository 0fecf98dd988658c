"""`ModelSpec`"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from simstudy.errors import SimstudyError, require_count
from simstudy.glmm.families import Family, family_named

__all__ = ["GAUSSIAN", "Family", "ModelSpec", "family_named"]

GAUSSIAN = "gaussian"
# The known name that is spelt most like each of these is the wrong one.
_OTHER_NAMES = {"normal": GAUSSIAN} | dict.fromkeys(
    ("nbinom", "nbinom2", "negbin"), "negative_binomial"
)


class ModelSpec(NamedTuple):
    """Which model is fitted. On the same rows, equal settled specs give one fit, and others never.

    In a study's method, None stands for the scenario's formula or weights.
    """

    formula: str | None = None
    weights: str | None = None  # a column's name
    reml: bool = True
    family: str = GAUSSIAN
    link: str | None = None  # the family's default, which a normal model keeps as None
    nodes: int = 1

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> Self:
        """From those keys of a method or a scenario that say which model it has."""
        return cls(**{name: keys[name] for name in cls._fields if name in keys})

    def law(self) -> Family | None:
        """The family with its link, or None for a normal model."""
        if meant := _OTHER_NAMES.get(str(self.family).lower()):
            raise SimstudyError(f"unknown family {self.family!r}: write {meant!r}", kind="unknown")
        is_normal = isinstance(self.family, str) and self.family == GAUSSIAN
        return None if is_normal else family_named(self.family, self.link)

    def settled(self) -> Self:
        """Checked, with the default link filled in, and with ML where there is no REML."""
        require_count("nodes", self.nodes, 1)
        if family := self.law():
            return self._replace(reml=False, link=family.link.name, nodes=int(self.nodes))
        if self.nodes != 1 or self.link not in (None, "identity"):
            given = "nodes" if self.nodes != 1 else f"link {self.link!r}"
            raise SimstudyError(
                f"a normal model takes no {given}: drop that, or give the family binomial, poisson "
                "or negative_binomial",
                kind="needs_family",
            )
        return self if self.link is None else self._replace(link=None)
