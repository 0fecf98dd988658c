"""The options of the cusum tests, which a study sets for all its methods."""

from typing import Annotated, Self

from pydantic import model_validator

from simstudy.config.schema import Count, OneOrMore, Schema
from simstudy.cusum.options import Options


class CusumSettings(Schema):
    draws: Count
    reml: bool
    subset: Annotated[list[str], OneOrMore]
    residuals: str
    transform: str
    root: str
    rank: str
    multiplier: str | None
    window: float | None
    unit: str | None

    @property
    def options(self) -> Options:
        return Options(**{name: getattr(self, name) for name in Options.__dataclass_fields__})

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        _ = self.options
        return self
