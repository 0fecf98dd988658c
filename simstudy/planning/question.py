"""The arguments of `solve`, checked by themselves and then against the study."""

import math
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import Field

from simstudy.config.schema import Schema, validate
from simstudy.errors import SimstudyError, unknown
from simstudy.methods.base import TESTS_OF_A_MODEL
from simstudy.methods.kinds import PAPERS_SCHEMES
from simstudy.scenario.cell import canonical
from simstudy.scenario.definition import GridValue, keys_in
from simstudy.store.search import Search
from simstudy.study.config import NO_SHARDS
from simstudy.study.plan import Study

PRECISION = 0.0025
FEWEST_STEPS = 100  # that a default step leaves between the limits
DEFAULT_FIT = "mixed_model"

Share = Annotated[float, Field(gt=0, lt=1)]


class Question(Schema):
    key: str
    between: tuple[int | float, int | float]
    step: Annotated[float, Field(gt=0)] | None
    power: Share
    alpha: Share
    estimand: str | None
    null: dict[str, GridValue] | None

    @classmethod
    def checked(cls, *arguments: Any) -> Self:
        given = dict(zip(cls.model_fields, arguments, strict=True))
        limits = given["between"] if isinstance(given["between"], list | tuple) else ()
        are_numbers = all(isinstance(each, Real) and math.isfinite(each) for each in limits)
        if len(limits) != 2 or not are_numbers or limits[0] >= limits[1]:
            raise SimstudyError(
                f"between must be two numbers, the smaller first, and not {given['between']!r}"
            )
        question = validate(cls, given)
        if question.power <= question.alpha:
            raise SimstudyError(
                f"power={question.power:g} is no more than the level alpha={question.alpha:g}: "
                "give a power such as 0.9"
            )
        return question

    def as_search(self, study: Study) -> Search:
        if study.config.shard:
            raise SimstudyError(f"solve {NO_SHARDS}, or run it on one machine")
        null, (low, high) = self.null or {}, self.between
        for scenario in study.scenarios.values():
            for key in (self.key, *null):
                if key not in scenario.grid:
                    raise unknown(f"grid key of {scenario.name}", key, scenario.grid)
                if isinstance(null.get(key, 0), str) != isinstance(scenario.grid[key][0], str):
                    raise SimstudyError(f"null and grid.{key} mix numbers and text")
        is_effect = any(self.key in keys_in(s.true_values()) for s in study.scenarios.values())
        could_count = low > 0 and not is_effect and self.key not in null
        step = self.step or 10.0 ** math.floor(math.log10((high - low) / FEWEST_STEPS))
        if not self.step and could_count and isinstance(low + high, int):
            step = 1
        search = Search(
            **self.model_dump(exclude={"step", "null"}),
            step=int(step) if float(step).is_integer() else step,
            is_count=could_count and float(step).is_integer(),
            null={key: canonical(value) for key, value in null.items()},
            precision=study.config.precision or PRECISION,
        )
        inner = search.on_step(low, math.ceil), search.on_step(high, math.floor)
        if inner[0] >= inner[1]:
            raise SimstudyError(
                f"fewer than two multiples of step={step:g} lie between {low:g} and {high:g}: "
                "take a smaller step"
            )
        return search.model_copy(update={"between": inner})


def with_methods_for(estimand: str | None, study: Study) -> Study:
    """The default schemes test the model, so for any other test a fit takes their place."""
    config = study.config.model_copy(update={"precision": None})  # the search has taken that
    if config.schemes == PAPERS_SCHEMES and estimand not in TESTS_OF_A_MODEL:
        methods = config.methods or {DEFAULT_FIT: {}}
        config = config.model_copy(update={"schemes": [], "methods": methods})
    return Study.planned(config, study.scenarios)
