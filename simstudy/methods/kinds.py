"""Tell which kind of method a config asks for."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.config.schema import validate
from simstudy.config.user_code import names_r
from simstudy.cusum.schemes import SCHEMES
from simstudy.errors import SimstudyError, in_context, unknown
from simstudy.methods.base import Method
from simstudy.methods.diagnose import DIAGNOSE, Diagnose, names_diagnose
from simstudy.methods.fit import ModelFit
from simstudy.methods.function import UsersFunction
from simstudy.methods.null_scheme import UsersScheme
from simstudy.methods.r.method import MethodInR, RFunction
from simstudy.methods.scheme import BuiltInScheme, CusumMethod
from simstudy.methods.settings import Settings

PAPERS_SCHEMES = ["pan", "sim", "sf"]  # the default
CALLED: dict[type[Method], str] = {
    BuiltInScheme: "a scheme",
    UsersScheme: "a scheme",
    Diagnose: "diagnose",
    UsersFunction: "a function",
    MethodInR: "a function",
    ModelFit: "a fit",
}
CLASSES = {each.kind: each for each in CALLED}
_OTHER_TAKEN_NAMES = ("data", "fit")  # of a stream, and of a stage whose time is stored


def named_methods() -> list[str]:
    """What `schemes` may list."""
    return [*SCHEMES, DIAGNOSE]


def _implied_schemes() -> list[str]:
    """A study's settings define these. The others are stored by name, as users' methods are."""
    return [name for name, scheme in SCHEMES.items() if scheme.reserves_name]


def read_methods(
    schemes: list[str], given: Mapping[str, Any], settings: Settings
) -> dict[str, Method]:
    """The schemes, and then the other methods by name."""
    implied = _implied_schemes()
    methods = {name: built_in_scheme(name, settings) for name in schemes if name in implied}
    given = {name: name for name in schemes if name not in implied} | dict(given)
    for name in sorted(given):
        if given[name] is None:  # so that a command can take one out of a file's
            continue
        try:
            methods[name] = method = _read_method(name, given[name], settings)
            if name in SCHEMES and name in schemes and getattr(method, "scheme", None) != name:
                raise SimstudyError(
                    f"schemes has the built-in {name} too: rename this one, or leave that one out",
                    kind="two_meanings",
                )
        except SimstudyError as error:
            raise in_context(error, f"methods.{name}: ") from None
    return methods


def built_in_scheme(name: str, settings: Settings) -> Method:
    """With the study's own settings."""
    return _build(BuiltInScheme, name, {"scheme": name}, settings)


def _read_method(name: str, given: Any, settings: Settings) -> Method:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,39}", name):
        raise SimstudyError(
            "a method's name goes into file names, so it must be a letter and then up to 39 "
            "letters, digits and _ . -"
        )
    if isinstance(given, Method):
        inherited = {} if "reml" in given.model_fields_set else {"reml": settings.reml}
        method = given.model_copy(update={"name": name, **inherited})
    else:
        kind, own = _choose_kind(name, given)
        method = _build(kind, name, own, settings)
    is_taken = name.lower() in (*_implied_schemes(), *_OTHER_TAKEN_NAMES)
    if is_taken or (name == DIAGNOSE and not isinstance(method, Diagnose)):
        raise SimstudyError(f"this name is taken: choose another, such as my_{name}")
    return method


def _choose_kind(name: str, given: Any) -> tuple[type[Method], dict[str, Any]]:
    """The kind, and the keys that the method sets for itself."""
    if not isinstance(given, Mapping):
        is_scheme = isinstance(given, str) and given in SCHEMES
        given = {"scheme" if is_scheme else "function": given}
    own = dict(given)
    if "scheme" in own and "function" in own:
        raise SimstudyError("give either a scheme or a function, as in {scheme: sf, draws: 999}")
    chosen = own.get("scheme", own.get("function", name))
    if names_diagnose(chosen):
        return Diagnose, {key: own[key] for key in own if key not in ("scheme", "function")}
    if "function" in own and names_r(chosen):
        return MethodInR, own | {"function": RFunction.named(chosen)}
    if "function" in own:
        return UsersFunction, own
    if "scheme" not in own:
        return ModelFit, own
    if not re.fullmatch(r"\w+", str(chosen)):
        return UsersScheme, own
    if chosen not in SCHEMES:
        raise unknown("scheme", chosen, [*named_methods(), "a function, as in mine.py:bootstrap"])
    return BuiltInScheme, own


def _build(kind: type[Method], name: str, own: dict[str, Any], settings: Settings) -> Method:
    allowed = [key for key in kind.model_fields if key != "name"]
    for key in own:
        if kind is ModelFit and key not in allowed and key in CusumMethod.model_fields:
            raise SimstudyError(f"give either a scheme or a function: a fit has no {key}")
        if key not in allowed:
            raise unknown(f"option of {CALLED[kind]},", key, allowed)
    inherited = {key: value for key, value in settings if key in allowed}
    if kind in (Diagnose, ModelFit):
        del inherited["draws"]  # diagnose needs more than a scheme, and a fit draws only if asked
    if "weights" in own and own["weights"] is None:
        own = own | {"weights": ""}
    method = validate(kind, inherited | own | {"name": name})
    if isinstance(method, CusumMethod):
        method.check_options(own)
    return method


def in_order(names: Iterable[str]) -> list[str]:
    """The built-in schemes, and then the other methods by name."""
    held, implied = set(names), _implied_schemes()
    return [name for name in implied if name in held] + sorted(held.difference(implied))
