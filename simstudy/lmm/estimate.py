"""The fit of a problem, in the problem's own coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lmm.kernels.batches import repeat_in_lanes
from simstudy.lmm.kernels.lanes import Floats
from simstudy.lmm.kernels.spectrum import Solution, solve_first_lane
from simstudy.lmm.optimise import fit_observed
from simstudy.lmm.problem import Problem

NO_RESIDUAL = 1e-14  # of y's variance about the least-squares fit


@dataclass(frozen=True)
class Estimate:
    """V and H are in units of σ², and V_i = I + E_i diag(λ_i) E_i'."""

    problem: Problem
    theta: Floats
    singular: bool
    beta: Floats
    sigma2: float
    H_factor: Floats  # lower triangular
    E: Floats  # stacked over blocks
    eigenvalues: Floats  # λ: a row for each block

    @cached_property
    def e(self) -> Floats:
        return self.problem.y - self.problem.X @ self.beta

    @cached_property
    def random_part(self) -> Floats:
        """Zb̂ = (I − V⁻¹)e"""
        return -self.power_minus_identity(-1.0, self.e)

    def power_minus_identity(self, power: float, vector: Floats) -> Floats:
        """(V^power − I) vector"""
        coordinates = np.add.reduceat(self.E * vector[:, None], self.problem.layout.row_starts[:-1])
        scaled = coordinates * ((1 + self.eigenvalues) ** power - 1)
        return np.einsum("ij,ij->i", self.E, self.for_each_row(scaled))

    def for_each_row(self, by_block: Floats) -> Floats:
        starts = self.problem.layout.row_starts
        return by_block.repeat(starts[1:] - starts[:-1], axis=0)


def estimate(problem: Problem) -> Estimate:
    optimum = fit_observed(problem)
    blocks, p = problem.blocks, len(problem.kept)
    solution = Solution(
        vectors=np.zeros(blocks.U.shape),
        values=np.zeros((len(blocks.row_starts) - 1, blocks.U.shape[1])),
        beta=np.zeros(p),
        factor=np.zeros((p, p)),
    )
    summary = repeat_in_lanes(problem.summary)[0]
    rss = solve_first_lane(blocks, summary, optimum.thetas[0], solution)
    sigma2 = rss / blocks.degrees_of_freedom
    if optimum.failed[0] or not sigma2 > NO_RESIDUAL:
        raise _diagnose(problem)
    np.fill_diagonal(solution.factor, 1 / solution.factor.diagonal())
    return Estimate(
        problem,
        optimum.thetas[0, :, 0].copy(),
        bool(optimum.singular[0]),
        solution.beta,
        sigma2,
        solution.factor,
        solution.vectors,
        solution.values,
    )


def _diagnose(problem: Problem) -> SimstudyError:
    X, y = problem.blocks.X_within, problem.y_within
    residual = y - X @ np.linalg.lstsq(X, y, rcond=1e-10)[0]
    if np.mean(residual**2) < 100 * NO_RESIDUAL:
        return SimstudyError(
            "the model fits the response exactly, leaving no error variance: "
            "check that the response varies within groups and is not among the covariates"
        )
    return SimstudyError("the fit did not converge from any start: simplify the random effects")
