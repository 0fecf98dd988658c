"""The scenario of a study whose truth is a fitted model."""

from collections.abc import Mapping
from typing import Any

from simstudy.config.schema import listed
from simstudy.config.user_code import names_code, value_named
from simstudy.errors import SimstudyError, require_within_limit, unknown, warn
from simstudy.methods import fitted
from simstudy.model.spec import GAUSSIAN

_OF_A_FAMILY = ("family", "link", "nodes")


def is_model(value: Any) -> bool:
    if hasattr(value, "cov_re"):
        raise SimstudyError("a study resamples a model's own table: fit it with simstudy.fit")
    return fitted.is_model(value)


def model_named(generator: Any) -> Any:
    """The fitted model that text such as mine.py:pilot names, if it names one."""
    named = value_named(generator) if names_code(generator) else None
    return named if is_model(named) else None


def pilot_scenario(model: Any, chosen: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """`chosen` has the scenario's keys that the user gave, and `config` those of the study."""
    from simstudy.scenario.pilot_text import describe_pilot  # numba is slow to import
    from simstudy.scenario.resampling import Resampler

    formula, strata = chosen.get("formula"), [str(name) for name in listed(chosen.get("strata"))]
    if not isinstance(formula, str | None):
        raise SimstudyError(f"formula must be text, such as {model.formula!r}")
    own = {key: getattr(model, key) for key in _OF_A_FAMILY if model.family != GAUSSIAN}
    if any(chosen.get(key, own.get(key)) != own.get(key) for key in _OF_A_FAMILY):
        raise SimstudyError(
            "a fitted model has its own family, link and nodes: give others to a method"
        )
    generator = Resampler(model, formula, strata)
    _check_beta(model, chosen.get("beta"))
    grid = {"n": generator.clusters} | chosen.get("grid", {})
    for given in (*listed(config.get("cells")), config.get("grid", {})):
        if isinstance(given, Mapping):  # otherwise the schema says what is wrong with it
            grid |= {key: values for key, values in given.items() if key != "n"}
            _require_few_rows(model, generator.clusters, listed(given.get("n")))
    if model.singular:
        warn(
            "singular_pilot",
            "the fitted model is singular, so the data will have a variance of zero or a perfect "
            "correlation. A small pilot often gives that by chance, and power may then be too high",
            stacklevel=4,
        )
    true_values = generator.true_values(model)
    if config.get("methods") and (unknown_truths := set(model.beta.index) - set(true_values)):
        warn(
            "no_true_value",
            f"{', '.join(sorted(unknown_truths))} will have no true value, since terms such as "
            "scale() and poly() differ between data sets: make them columns of the pilot's table",
            stacklevel=4,
        )
    # A user's method may well test something else than the model, such as one of its effects.
    tests_the_truth = formula in (None, model.formula) and not config.get("methods")
    is_right = tests_the_truth and config.get("weights") in (None, model.weights)
    return {
        "name": "model",
        "null_at": {} if is_right else None,
        **chosen,
        "generator": generator,
        "formula": generator.formula,
        "weights": model.weights,
        **own,
        "strata": strata or None,
        "grid": grid,
        "fitted_values": true_values,
        "description": describe_pilot(model, generator, chosen.get("beta") or {}, strata),
    }


def _check_beta(model: Any, beta: Any) -> None:
    example = "as in beta={'treated': 'delta'} with grid={'delta': [0, 0.5]}"
    if beta is not None and not isinstance(beta, Mapping):
        raise SimstudyError(f"beta must map coefficients to values, {example}")
    for name, value in (beta or {}).items():
        if name not in model.beta.index:
            raise unknown("coefficient in beta", name, model.beta.index)
        if isinstance(value, list | tuple):
            raise SimstudyError(f"to try several values of {name}, put them on the grid, {example}")


def _require_few_rows(model: Any, clusters: int, sizes: list[Any]) -> None:
    for n in sizes:
        if isinstance(n, int | float):
            rows = n * model.n_rows // clusters
            require_within_limit("rows", rows, f"grid.n={n}", "draw fewer clusters")
