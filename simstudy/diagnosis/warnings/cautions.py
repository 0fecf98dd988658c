"""The warnings of a diagnosis: what weakens its verdict, or lies outside its p-value."""

from collections.abc import Iterator

from simstudy.cusum.units import FEWEST_UNITS, describe_units
from simstudy.diagnosis.advice.quadrature import ROUGH, warnings_of
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import spans
from simstudy.diagnosis.notes import Note
from simstudy.diagnosis.response import describe_response
from simstudy.diagnosis.visits import find_dropout, lagged_responses
from simstudy.diagnosis.warnings.outliers import Influence, Outliers
from simstudy.formula.matrices import INTERCEPT
from simstudy.formula.values import text_of

FEW_UNITS = 25


def list_cautions(analysis: Analysis, influence: Influence | None) -> list[Note]:
    """The gravest first."""
    return [
        *filter(None, [describe_response(analysis)]),
        *_approximations(analysis),
        *(Note("lagged_response", variable=each.name) for each in lagged_responses(analysis)),
        *([_name_outliers(analysis, influence.outliers)] if influence else []),
        *_of_signs(analysis),
        *_effects_without_mean(analysis),
        *_few_units(analysis),
        *_dropout(analysis),
    ]


def _approximations(analysis: Analysis) -> Iterator[Note]:
    """Those of the fit's own warnings that bear on the table of what changes."""
    for kind, text in warnings_of(analysis.model) if analysis.fit.family else ():
        if kind in (*ROUGH, "few_clusters"):
            yield Note(kind, text=f"{text[0].upper()}{text[1:]}.")


def _of_signs(analysis: Analysis) -> Iterator[Note]:
    """A generalised model's signs go to whole blocks, and so skip no factor."""
    if not analysis.refits_mean:
        for kind, text in describe_units(analysis.design, analysis.unit, analysis.signed):
            if not (analysis.fit.family and kind in ("factor_skipped", "unit_splits_groups")):
                yield Note(kind, text=text)


def _name_outliers(analysis: Analysis, found: Outliers) -> Note:
    design, innermost = analysis.design, analysis.innermost[-1].name
    response = analysis.formula.response.name if analysis.formula else "response"

    def unit_of(row: int, group: str) -> dict[str, str]:
        labels = next(term for term in design.terms if term.group == group).labels()
        label = labels.index[labels == analysis.factor(group).codes[row]][0]
        return {"group": group, "level": text_of(label)}

    named = [
        Note(
            "outlying_row" if design.trials is None else "outlying_events",
            place=design.frame.locate(design.kept[row]),
            response=response,
            value=design.response[row],
            **({} if design.trials is None else {"trials": design.trials[row]}),
            **unit_of(row, innermost),
        )
        for row in found.rows
    ]
    if found.unit:
        named.append(Note("outlying_unit", **unit_of(found.unit.rows[0], found.unit.group)))
    return Note("outliers", named=named)


def _effects_without_mean(analysis: Analysis) -> Iterator[Note]:
    """The predicted effects absorb such a mean, so the residuals hardly show it."""
    names = (
        name
        for term, variables in zip(analysis.design.terms, analysis.in_term, strict=True)
        for name, column in zip(term.names, term.columns.T, strict=True)
        if name == INTERCEPT or variables - analysis.in_fixed_part
        if not spans(analysis.design.X.values, column)
    )
    for name in dict.fromkeys(names):
        yield Note("random_not_fixed", effect=name)


def _few_units(analysis: Analysis) -> Iterator[Note]:
    units = analysis.innermost[-1]
    is_told = units.levels < FEWEST_UNITS and not analysis.refits_mean  # by `describe_units`
    if units.levels < FEW_UNITS and not is_told:
        yield Note("few_units", group=units.name, levels=units.levels)


def _dropout(analysis: Analysis) -> Iterator[Note]:
    dropout = find_dropout(analysis)
    if dropout and dropout.is_evident:
        percent = int(100 * dropout.share)  # a lower bound: units that nearly finish do not count
        yield Note("dropout", percent=percent, group=dropout.units.name, time=dropout.time.name)
