"""Minimise the deviance of many responses, or of one response from many starts.

Newton's method takes its Hessian from differences of the exact gradient, which lanes give side by
side. Refits keep the lanes for their draws, and update one Hessian by BFGS instead.
"""

from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.newton import FAILED, SEARCHING, Search, new_search, take_steps
from simstudy.glmm.kernels.block import Arrays
from simstudy.glmm.kernels.likelihood import Results, evaluate
from simstudy.lanes.number import Floats, Integers
from simstudy.system.threads import stop_if_abandoned

DIFFERENCE = 1e-6  # the step of the differences
EXACT, FINE, ROUGH = 1e-20, 1e-12, 1e-7  # how far short of its mode a block's likelihood may be
MOST_NEWTON_ROUNDS, MOST_BFGS_ROUNDS = 200, 40
FIRST = np.zeros(1, dtype=np.int64)  # among the searches


class Curvatures(NamedTuple):
    """The deviance at some points, and its first two derivatives."""

    values: Floats
    gradients: Floats
    hessians: Floats


class Deviance:
    """−2 log-likelihood, less a constant. Search i fits `responses[response_of[i]]`, and keeps the
    modes of its best point so far, from which the next are soon found.
    """

    def __init__(self, arrays: Arrays, responses: Floats, response_of: Integers) -> None:
        self.arrays, self.responses, self.response_of = arrays, responses, response_of
        self.modes = np.zeros((len(response_of), arrays.effect_starts[-1]))

    def of(self, searches: Integers) -> "Deviance":
        part = Deviance(self.arrays, self.responses, self.response_of[searches])
        part.modes = self.modes[searches]
        return part

    def under(self, arrays: Arrays) -> "Deviance":
        """With other nodes."""
        other = Deviance(arrays, self.responses, self.response_of)
        other.modes = self.modes.copy()
        return other

    def at(
        self, searches: Integers, points: Floats, tolerance: float = EXACT, detailed: int = 0
    ) -> Results:
        """The log-likelihood itself, with the rows and blocks of the first `detailed` points."""
        stop_if_abandoned()
        rows, blocks = len(self.arrays.rows), len(self.arrays.row_starts) - 1
        out = Results(
            values=np.empty(len(points)),
            gradients=np.empty(points.shape),
            modes=self.modes[searches],
            predictors=np.empty((detailed, rows)),
            residuals=np.empty((detailed, rows)),
            scores=np.empty((min(detailed, 1), blocks, points.shape[1])),
        )
        evaluate(self.arrays, points, self.responses, self.response_of[searches], tolerance, out)
        return out

    def around(
        self, searches: Integers, points: Floats, tolerance: float = EXACT, detailed: int = 0
    ) -> tuple[Curvatures, Results]:
        """At each point, and then a `DIFFERENCE` along each parameter from it."""
        count, parameters = points.shape
        near = points[:, None] + DIFFERENCE * np.eye(parameters + 1, parameters, -1)
        out = self.at(
            searches.repeat(parameters + 1), near.reshape(-1, parameters), tolerance, detailed
        )
        slopes = out.gradients.reshape(count, -1, parameters)
        with np.errstate(all="ignore"):  # a search retreats from what is not finite
            halves = (slopes[:, :1] - slopes[:, 1:]) / DIFFERENCE
            hessians = halves + halves.transpose(0, 2, 1)
            return Curvatures(-2 * out.values[:: parameters + 1], -2 * slopes[:, 0], hessians), out


def newton(deviance: Deviance, starts: Floats) -> Search:
    search = new_search(starts)
    for _ in range(MOST_NEWTON_ROUNDS):
        if not len(going := (search.status == SEARCHING).nonzero()[0]):
            break
        found, out = deviance.around(going, search.theta[going] + search.step[going], FINE)
        _advance(search, deviance, going, found, out.modes[:: starts.shape[1] + 1])
    search.status[search.status == SEARCHING] = FAILED
    return search


def bfgs(deviance: Deviance, start: Floats, hessian: Floats) -> Search:
    """From one point and one positive definite Hessian. Slow searches are left SEARCHING."""
    count = len(deviance.response_of)
    search = new_search(np.tile(start, (count, 1)))
    gradients, hessians = np.zeros(search.theta.shape), np.tile(hessian, (count, 1, 1))
    for _ in range(MOST_BFGS_ROUNDS):
        if not len(going := (search.status == SEARCHING).nonzero()[0]):
            break
        steps = search.step[going]
        out = deviance.at(going, search.theta[going] + steps, ROUGH)
        with np.errstate(all="ignore"):
            slopes = -2 * out.gradients
            updated = _updated(hessians[going], steps, slopes - gradients[going])
        found = Curvatures(-2 * out.values, slopes, updated)
        moved = _advance(search, deviance, going, found, out.modes)
        gradients[going[moved]], hessians[going[moved]] = slopes[moved], updated[moved]
    return search


def _advance(
    search: Search, deviance: Deviance, going: Integers, found: Curvatures, modes: Floats
) -> np.ndarray:
    """Take one step in each search, and return whether its trial point was accepted."""
    take_steps(search, going, *found, 1.0)
    moved = search.retreats[going] == 0
    deviance.modes[going[moved]] = modes[moved]
    return moved


def _updated(hessians: Floats, steps: Floats, changes: Floats) -> Floats:
    """BFGS, with Powell's damping, which keeps each matrix positive definite."""
    expected = (hessians @ steps[:, :, None])[:, :, 0]
    assumed, seen = np.vecdot(steps, expected), np.vecdot(steps, changes)
    trust = np.where(seen < 0.2 * assumed, 0.8 * assumed / (assumed - seen), 1.0)[:, None]
    changes = trust * changes + (1 - trust) * expected
    added = changes / np.sqrt(np.vecdot(steps, changes))[:, None]
    removed = expected / np.sqrt(assumed)[:, None]
    change = added[:, :, None] * added[:, None] - removed[:, :, None] * removed[:, None]
    return np.where((assumed > 0)[:, None, None], hessians + change, hessians)
