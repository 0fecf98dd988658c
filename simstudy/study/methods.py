"""What is run on each data set: built-in schemes, users' null schemes, and rival tests."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from simstudy.config.schema import Count, OneOrMore, Schema, Whole, validate
from simstudy.config.user_code import as_function, name_of
from simstudy.cusum.options import DIAGNOSIS_DRAWS, Options
from simstudy.cusum.schemes import GIVEN_RESPONSES, SCHEMES
from simstudy.errors import SimstudyError, unknown

DIAGNOSE = "diagnose"
_TAKEN = ("data", "fit")  # they name a random stream, and a stage whose time is stored


class Settings(Schema):
    """The keys that decide p-values, and so cannot change within a study."""

    seed: Whole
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


class Method(Settings):
    """A scheme or a function, with the study's settings except where it has its own."""

    name: str
    scheme: str | Callable[..., Any] | None = None
    function: Callable[..., Any] | None = None
    omitted: Annotated[list[str], OneOrMore] = []  # these two are for diagnose
    time: str | None = None

    @property
    def code(self) -> Callable[..., Any] | None:
        """The user's function, of either kind."""
        return self.scheme if callable(self.scheme) else self.function

    @property
    def stream(self) -> str:
        return self.scheme if isinstance(self.scheme, str) else self.name

    def definition(self) -> dict[str, Any]:
        """All that decides its p-values, apart from a function's code."""
        if self.function:
            return {"scheme": None, "reml": self.reml}
        options = self.model_dump(include=set(_options_of(self.scheme)), exclude_none=True)
        return {"scheme": self.scheme if isinstance(self.scheme, str) else "a function", **options}


def _options_of(scheme: object) -> list[str]:
    if scheme == DIAGNOSE:
        return ["draws", "reml", "unit", "omitted", "time"]
    return [key for key in Settings.model_fields if key != "seed"]


def read_methods(
    schemes: list[str], given: Mapping[str, Any], settings: dict[str, Any]
) -> dict[str, Method]:
    methods = {
        name: Method(name=name, scheme=name, **settings) for name in schemes if name != DIAGNOSE
    }
    given = {name: name for name in schemes if name == DIAGNOSE} | dict(given)
    for name in sorted(given):
        if given[name] is not None:  # so that a command can take one out of a file's
            try:
                methods[name] = _read_method(name, given[name], settings)
            except SimstudyError as error:
                raise SimstudyError(f"methods.{name}: {error}") from None
    if not methods:
        raise SimstudyError("there is nothing to run: give schemes or methods")
    return methods


def _read_method(name: str, given: Any, settings: dict[str, Any]) -> Method:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,39}", name):
        raise SimstudyError(
            "a method's name goes into file names, so it must be a letter and then up to 39 "
            "letters, digits and _ . -"
        )
    if name.lower() in (*SCHEMES, *_TAKEN):
        raise SimstudyError(f"this name is taken: choose another, such as my_{name}")
    if not isinstance(given, Mapping):
        given = {"scheme" if given in list(SCHEMES) else "function": given}
    own = dict(given)
    if name == DIAGNOSE and "function" not in own:
        own.setdefault("scheme", DIAGNOSE)
    if len(own.keys() & {"scheme", "function"}) != 1:
        raise SimstudyError("give either a scheme or a function, as in {scheme: sf, draws: 999}")
    kind = "scheme" if "scheme" in own else "function"
    chosen = own.pop(kind)
    if _is_diagnose(chosen):
        kind, chosen, own = "scheme", DIAGNOSE, {"draws": DIAGNOSIS_DRAWS} | own
    elif name == DIAGNOSE:
        raise SimstudyError(f"this name is taken: choose another, such as my_{name}")
    allowed = ["reml"] if kind == "function" else _options_of(chosen)
    for key in own.keys() - set(allowed):
        raise unknown(f"option of a {kind},", key, allowed)
    if kind == "function" or not re.fullmatch(r"\w+", str(chosen)):
        chosen = as_function(chosen)
    elif chosen not in (*SCHEMES, DIAGNOSE):
        raise unknown(
            "scheme", chosen, [*SCHEMES, DIAGNOSE, "a function, as in rivals.py:bootstrap"]
        )
    method = validate(Method, settings | own | {"name": name, kind: chosen})
    if kind == "scheme" and chosen != DIAGNOSE:
        declared = GIVEN_RESPONSES if callable(chosen) else SCHEMES[chosen]
        declared.check_options(method.options, own.keys() - {"draws", "reml"})
    return method


def _is_diagnose(chosen: Any) -> bool:
    if callable(chosen):
        return getattr(chosen, "__module__", "") == "simstudy.diagnosis.diagnose"
    return chosen in (DIAGNOSE, "simstudy:diagnose", "simstudy.diagnose")


def describe(method: Method) -> dict[str, Any]:
    """For the record of a run."""
    return method.definition() | ({"function": name_of(method.code)} if method.code else {})
