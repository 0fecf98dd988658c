"""What the order of a unit's rows shows: dropout, a lagged response, or sorting by the response."""

from typing import NamedTuple

import numpy as np

from simstudy.cusum.units import Units
from simstudy.diagnosis.analysis import Analysis
from simstudy.diagnosis.columns import Column, read_column, unit_means
from simstudy.formula.functions import R
from simstudy.lanes.number import Floats

MOST, NEARLY_ALL = 0.8, 0.95  # as shares
FEWEST_LEAVING = 0.05  # the share of the units that must end early
FEWEST_TIES = 20  # in time, for their order to show that the rows were sorted


class Dropout(NamedTuple):
    units: Units
    time: Column
    share: float  # of the units, which end early
    is_evident: bool  # the user named this time, or the units start together in it


def find_dropout(analysis: Analysis) -> Dropout | None:
    """Whether many units end early, in the named time or in a variable that may be a time."""
    units = analysis.innermost[-1]
    sizes = np.bincount(units.codes)
    is_short = sizes < _nearly_largest(sizes)
    if is_short.mean() < FEWEST_LEAVING:
        return None
    if analysis.time:
        times = [(analysis.time, True)]
    else:
        ordered = filter(
            None, (_in_order(analysis, c, units, is_short) for c in analysis.variables)
        )
        guesses = [column for column in ordered if _may_be_time(analysis, column, units)]
        times = [(column, _start_together(column, units)) for column in guesses]
    for time, is_evident in sorted(times, key=lambda pair: not pair[1]):
        last = np.full(units.levels, -np.inf)
        np.fmax.at(last, units.codes, time.values)
        has_time = np.isfinite(last)
        ends_early = last < _nearly_largest(last[has_time]) - 0.7 * _usual_step(time, units)
        share = float(np.mean((ends_early & is_short)[has_time]))
        if share >= FEWEST_LEAVING:
            # Rows of several trials may be the cells of a table, such as age groups, and no visits.
            has_cells = analysis.design.trials is not None and not analysis.is_binary
            return Dropout(units, time, share, is_evident and bool(analysis.time or not has_cells))
    return None


def follows_time(column: Column, dropout: Dropout) -> bool:
    """Whether a variable has a trend in time, or moves one way within each unit."""
    units, time = dropout.units, dropout.time
    x, t = (each.centred - unit_means(each.centred, units) for each in (column, time))
    if abs(x @ t) > 3 * np.linalg.norm(x * t):  # three standard errors
        return True
    steps, unit_of_step = _steps(column, units, by=time)
    net, total = np.bincount(unit_of_step, steps), np.bincount(unit_of_step, np.abs(steps))
    has_several_steps = np.bincount(unit_of_step) > 1
    telling = has_several_steps & (total > 0)
    return bool(
        telling.any() and np.isclose(np.abs(net), total, atol=0)[telling].mean() >= NEARLY_ALL
    )


def lagged_responses(analysis: Analysis) -> list[Column]:
    """The variables that hold earlier responses, whether the formula or the user made them."""
    if len(analysis.response_columns) == 1:
        [name] = analysis.response_columns
        responses = [analysis.response, read_column(analysis.design, name).values]
    else:
        name, responses = None, [analysis.response]
    lags = [analysis.neighbours(analysis.innermost[-1], lag) for lag in (1, 2, 3)]

    def is_lagged(column: Column) -> bool:
        if column.call and any(used == name for used, _ in R.uses(column.call)):
            return any(node.word == "lag" for node in column.call.walk())
        if not column.varies_within(analysis.innermost[-1]):
            return False
        return any(
            _is_copy(column.values[later], y[earlier])
            for earlier, later in lags
            for y in responses
            if len(later)
        )

    return list(filter(is_lagged, analysis.variables))


def is_sorted_by_response(analysis: Analysis, units: Units) -> bool:
    """Unless a covariate runs the same way, as time does in a growth curve."""
    y, (earlier, later) = analysis.design.per_trial, analysis.neighbours(units)
    rises = y[later] - y[earlier]
    if analysis.time is not None:  # only version 1 takes the rows of one time as they come
        tied = analysis.time.values[later] == analysis.time.values[earlier]
        is_by_position = tied & (analysis.visits[later] != analysis.visits[earlier])
        return is_by_position.sum() >= FEWEST_TIES and _run_one_way(rises[tied])
    if not _run_one_way(rises):
        return False
    if _run_one_way(np.diff(y)):
        return True

    def runs_along(column: Column) -> bool:
        before, after = column.values[earlier], column.values[later]
        if column.levels and analysis.is_nominal(column):  # each level has one successor
            return len(set(zip(before, after, strict=True))) < column.distinct
        return bool((after != before).all()) and _run_one_way(after - before)

    return not any(map(runs_along, analysis.variables))


def _is_copy(copy: Floats, original: Floats) -> bool:
    """But for rounding, which is small beside both their size and their spread."""
    same = np.abs(copy - original) <= np.minimum(1e-5 * np.abs(original), 0.01 * np.std(original))
    unusual = same[original != np.median(original)]  # any two rare events agree in most rows
    return bool(same.mean() >= NEARLY_ALL and unusual.sum() >= MOST * len(unusual))


def _in_order(
    analysis: Analysis, column: Column, units: Units, is_short: np.ndarray
) -> Column | None:
    """Labels have an order in time only if the short units lack the rarest: those come last."""
    if not (column.levels and analysis.is_nominal(column)):
        return column
    counts = np.bincount(column.codes + 1)[column.codes + 1]
    largest_first = np.sort(np.bincount(column.codes + 1))[::-1]
    sizes = np.minimum(np.bincount(units.codes), len(largest_first))
    has_commonest = np.bincount(units.codes, counts) == largest_first.cumsum()[sizes - 1]
    if has_commonest[is_short].mean() < MOST:
        return None
    # Equally common labels are told apart by their rows' places in the units.
    place = np.arange(len(counts)) - unit_means(np.arange(len(counts), dtype=float), units)
    mean_place = unit_means(place, Units("", column.codes + 1))
    ranks = np.unique(np.column_stack([-counts, mean_place]), axis=0, return_inverse=True)[1]
    return Column(column.name, ranks.ravel().astype(float))


def _run_one_way(steps: Floats) -> bool:
    return bool((steps >= 0).all() or (steps <= 0).all())


def _may_be_time(analysis: Analysis, column: Column, units: Units) -> bool:
    """It rises along the units' rows, or most units start at one value and repeat none."""
    earlier, later = analysis.neighbours(units)
    steps = column.values[later] - column.values[earlier]
    if column.distinct < 3 or not len(steps):
        return False
    starters = np.unique(units.codes[column.values == np.nanmin(column.values)])
    shares_start = len(starters) >= MOST * units.levels
    if shares_start and np.mean(_steps(column, units, by=column)[0] != 0) >= NEARLY_ALL:
        return True
    return bool(np.mean(steps > 0) >= NEARLY_ALL)


def _start_together(time: Column, units: Units) -> bool:
    first = np.full(units.levels, np.inf)
    np.fmin.at(first, units.codes, time.values)
    return bool(np.mean(first <= first.min() + 0.5 * _usual_step(time, units)) >= MOST)


def _steps(column: Column, units: Units, by: Column) -> tuple[Floats, np.ndarray]:
    """The changes from one row of a unit to its next, in the order of `by`, and their units."""
    order = np.lexsort([by.values, units.codes])
    steps, codes = np.diff(column.values[order]), units.codes[order]
    within = (np.diff(codes) == 0) & ~np.isnan(steps)
    return steps[within], codes[1:][within]


def _usual_step(time: Column, units: Units) -> float:
    steps = _steps(time, units, by=time)[0]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def _nearly_largest(values: np.ndarray) -> float:
    return float(np.quantile(values, NEARLY_ALL, method="higher"))
