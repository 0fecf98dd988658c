"""Check a cell's data sets: they can be drawn, follow from the seed, and differ from each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import Notice, SimstudyError, in_context
from simstudy.formula.terms import parse_formula
from simstudy.scenario.cell import Cell
from simstudy.scenario.fingerprint import (
    Fingerprint,
    exact_hash,
    fingerprint_of_anything,
    fingerprint_of_table,
)
from simstudy.scenario.models import INHERITED
from simstudy.study.checks.sample import PATIENCE, Sample

IN_DOUBT = 30  # data sets that must all agree, before a check concludes from that


def require_drawable(sample: Sample) -> None:
    try:
        sample.data_set(0)
    except SimstudyError as error:
        raise in_context(error, after=f", in {sample.cell}") from None


def first_fingerprint(sample: Sample, stored: Fingerprint) -> Fingerprint:
    """Of the first data set that the generator can make."""
    for number in range(PATIENCE):
        data = sample.data_set_if_any(number)
        if number in sample.errors:
            continue
        if not sample.scenario.makes_tables:
            return fingerprint_of_anything(data)
        try:
            table = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            sample.errors[number] = error
        else:
            return fingerprint_of_table(table, stored)
    cause = sample.errors[0]
    raise SimstudyError(
        f"the generator fails for {sample.cell}: {type(cause).__name__}: {cause}",
        kind="generator_fails",
    ) from cause


def steady_fingerprint(sample: Sample, stored: Fingerprint) -> Fingerprint:
    """The same, once a second draw has given it too."""
    found = first_fingerprint(sample, stored)
    again = Sample(sample.scenario, sample.cell, sample.seed)
    again.errors |= sample.errors
    if first_fingerprint(again, found) != found:
        raise SimstudyError(
            "the generator gave two different data sets for one seed: "
            "take every random number from the rng that it is passed",
            kind="not_repeatable",
        )
    return found


def require_harmless_types(sample: Sample, stored: Cell) -> None:
    """A generator may make other data from 1.0 than it made from 1."""
    then, now = stored.arguments, sample.cell.arguments
    changed = [key for key in then if key in now and type(then[key]) is not type(now[key])]
    samples = sample, Sample(sample.scenario, stored, sample.seed)
    for number in range(IN_DOUBT) if changed else ():
        first, second = (fingerprint_of_anything(s.data_set_if_any(number)) for s in samples)
        if first != second:
            key = changed[0]
            raise SimstudyError(
                f"the stored results for {stored} come from {key}={then[key]!r}, and the generator "
                f"makes other data from {key}={now[key]!r}, which it now gets: choose another out",
                kind="other_types",
            )


def repeated_data(sample: Sample, least: int) -> Notice | None:
    """Notice a generator that seeds itself, and so gives many replicates one data set."""
    formula = sample.scenario.model_for(INHERITED, sample.cell.parameters).formula
    seen: list[str] = []
    are_continuous = True
    for tried, number in enumerate(dict.fromkeys([*sample.kept, *range(IN_DOUBT)])):
        # Small discrete data sets may repeat by chance, but not every time.
        is_in_doubt = len(set(seen)) < 2 and not (len(seen) > 1 and are_continuous)
        if tried >= least and not is_in_doubt:
            break
        if (data := sample.data_set_if_any(number)) is not None:
            response = _response(data, formula)
            seen.append(exact_hash(response))
            are_continuous &= _has_many_fractions(response)
    made, distinct = len(seen), len(set(seen))
    if distinct == made or not (are_continuous or (distinct == 1 and made >= IN_DOUBT)):
        return None
    return Notice(
        "repeated_data",
        f"the generator gives identical {'responses' if formula else 'data'} to different "
        f"replicates of {sample.cell} ({distinct} distinct among {made}), so the Monte Carlo "
        "errors are too small: take every random number from the rng that it is passed, and set "
        "no seed",
    )


def _response(data: Any, formula: str | None) -> Any:
    """Covariates may rightly be the same in every replicate."""
    try:
        return [data[name] for name in sorted(parse_formula(formula or "").response.columns)]
    except (SimstudyError, LookupError, TypeError):
        return data


def _has_many_fractions(response: Any) -> bool:
    """Whether it is a set of columns that each hold five distinct fractions or more."""
    if isinstance(response, Mapping | pd.DataFrame):
        return all(_has_many_fractions(column) for _, column in response.items())
    if isinstance(response, list | tuple) and response and not np.isscalar(response[0]):
        return all(map(_has_many_fractions, response))
    try:
        values = np.real(response).astype(float)
    except (TypeError, ValueError, OverflowError, AttributeError):
        return False
    return len(np.unique(values[np.isfinite(values) & (values != values.round())])) >= 5
