"""What the typed configs share: strictness, and errors of one line."""

from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from simstudy.errors import SimstudyError, require_within_limit, unknown


def _whole(value: Any) -> Any:
    """1e3 is 1000."""
    return (
        int(value) if isinstance(value, float) and value.is_integer() and value < 2**53 else value
    )


Whole = Annotated[int, Field(ge=0, strict=True), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, strict=True), BeforeValidator(_whole)]


def listed(value: Any) -> Any:
    if value is None:
        return []
    if isinstance(value, range):  # whose len() may overflow
        count = (value.stop - value.start) // value.step
        require_within_limit("cells", count, str(value), "take larger steps")
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    return list(dict.fromkeys(values)) if all(v.__hash__ for v in values) else values


OneOrMore = BeforeValidator(listed)


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


S = TypeVar("S", bound=Schema)


def validate(schema: type[S], values: Any, source: str = "") -> S:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        # A mistyped key also makes the right one missing: report the cause, not the effect.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise SimstudyError(source + _describe(schema, problem)) from None


def _describe(schema: type[Schema], problem: Any) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str) and part != "[key]")
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        parent = "".join(f"{part}." for part in problem["loc"][:-1])
        return str(unknown("key", key, [parent + name for name in _keys(schema, problem["loc"])]))
    if problem["type"] == "missing":
        return f"the key {key} is missing"
    if problem["type"] == "value_error":
        return f"{key}: {message}" if key else message
    return f"{key}={problem['input']!r} is not valid: {message[0].lower()}{message[1:]}"


def _keys(schema: Any, location: tuple[Any, ...]) -> list[str]:
    """The keys that are allowed beside the last one of a location."""
    for part in location[:-1]:
        if part in schema.model_fields:
            annotation = schema.model_fields[part].annotation
            options = [annotation, *get_args(annotation)]
            schema = next((each for each in options if hasattr(each, "model_fields")), schema)
    return list(schema.model_fields)
