"""`GeneralisedFit`: all that other folders may ask of a fitted generalised model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.algebra.kernels.newton import CONVERGED, STALLED_TOLERANCE
from simstudy.algebra.small_matrices import eigen, invert_upper
from simstudy.errors import SimstudyError
from simstudy.formula.design import Design
from simstudy.glmm import optimise
from simstudy.glmm.checks import check_model, takes_quadrature
from simstudy.glmm.families import Family
from simstudy.glmm.scaled import ScaledModel, gauss_hermite
from simstudy.glmm.search import DIFFERENCE, FINE, FIRST, Deviance, newton
from simstudy.lanes.number import DEALT, WIDTH, Floats

FLAT = 1e-4  # information below this, in the units of the linear predictor, is none
HUGE_ERROR = 10  # a standard error of Xβ̂ that may well be infinite
CHECKING_NODES = {1: (15, 101), 2: (7, 31), 3: (5, 11)}  # least and most, by the number of effects
SMALL_SHIFT = 0.25  # in standard errors
VALUES_IN_A_PIECE = 2**18
NODES_OF_A_MEAN = 80  # a probability is then right to about 1e-4, for an sd of up to 4


class Refits(NamedTuple):
    """The first axis of each array is the draw. A refit that failed has NaN for its `loglik`."""

    loglik: Floats
    singular: np.ndarray
    beta: Floats
    roots: list[Floats]  # of each term's D, in the user's units
    shape: Floats  # infinite, unless the family has one
    # Only if the rows were asked for. They are in the design's order.
    predictor: Floats | None = None
    score_residuals: Floats | None = None


class Shift(NamedTuple):
    """In standard errors."""

    nodes: int
    beta: Floats
    theta: float  # the largest among the parameters of D


class GeneralisedFit:
    """The ML fit of a design, by Laplace's approximation, or by quadrature with `nodes` above 1.

    Vectors are in the design's order and in the user's units. `rows` sorts the design's rows by
    independent block. Derivatives are in the scaled parameters of `point`, and hold fixed any
    that lies on its boundary. `shape` is infinite unless the family has one and the data need it.
    """

    sigma = 1.0  # so that, as in a normal fit, var(β̂) is sigma² (H_root' H_root)⁻¹

    def __init__(self, design: Design, family: Family, nodes: int = 1) -> None:
        check_model(design, family, nodes)
        self.design, self.family, self.nodes = design, family, nodes
        self.scaled = scaled = ScaledModel(design, family, nodes)
        self.rows, self.block_sizes, self.kept = scaled.rows, scaled.block_sizes, scaled.kept
        optimum = optimise.fit_one(scaled, np.ascontiguousarray(design.response, dtype=float))
        if optimum.failed:
            raise self._why_no_fit()
        self._deviance = optimum.deviance
        # With huge counts, a standard deviation may be nearly zero and yet matter.
        for point in (optimise.on_boundary(scaled, optimum.point), optimum.point):
            found, self._details = self._deviance.around(FIRST, point[None], detailed=1)
            if found.values[0] < optimum.value + STALLED_TOLERANCE:
                break
        self.point, self.theta = point, point[scaled.theta]
        self._information = found.hessians[0] / 2
        self._deviance.modes[0] = self._details.modes[0]
        self.beta, self.shape = scaled.coefficients(point), float(scaled.shapes(point))
        self.singular = bool(optimise.is_singular(scaled, point))
        self.loglik = float(self._details.values[0] + self._constants(design.response))
        self.predictor = self._details.predictors[0]
        self.score_residuals = self._details.residuals[0]
        self.block_scores = self._details.scores[0]
        self.H_root = self._root_of_information() @ scaled.X_factor  # upper triangular

    @property
    def names(self) -> list[str]:
        """Of `beta`."""
        return [self.design.X.names[j] for j in self.kept.tolist()]

    @property
    def trials(self) -> Floats | float:
        return 1.0 if self.design.trials is None else self.design.trials

    @cached_property
    def term_roots(self) -> list[Floats]:
        """For each term, a square root of D in the units of its own columns."""
        return self.scaled.term_roots(self.point)

    @cached_property
    def fixed_part(self) -> Floats:
        """Xβ̂ and the offset. With Zb̂, it is `predictor`. Equal rows get exactly equal values."""
        return self.design.X.values[:, self.kept] @ self.beta + self.design.offset

    @cached_property
    def effects(self) -> list[Floats]:
        """b̂ of each term, by level's code and column."""
        pairs = zip(self.scaled.places, self.term_roots, strict=True)
        return [self._details.modes[0, places] @ root.T for places, root in pairs]

    @cached_property
    def inverse_information(self) -> Floats:
        free = self._free_directions
        return free @ np.linalg.solve(free.T @ self._information @ free, free.T)

    @cached_property
    def influence(self) -> Floats:
        """Block × β: the rows of I⁻¹U_i, whose products make the sandwich."""
        return self.scaled.coefficients(self.block_scores @ self.inverse_information)

    @cached_property
    def residual_slopes(self) -> Floats:
        """Row × parameter: minus the derivatives of the score residuals."""
        residuals = self._deviance.around(FIRST, self.point[None], detailed=len(self.point) + 1)[
            1
        ].residuals
        return (residuals[0] - residuals[1:]).T / DIFFERENCE

    def marginal_means(self) -> tuple[Floats, Floats]:
        """The responses' means over the random effects, and row × parameter their derivatives.

        A row's Zb is one normal variable, so each integral has one dimension.
        """
        scaled, link, arrays = self.scaled, self.family.link, self.scaled.arrays
        near = self.point + DIFFERENCE * np.eye(len(self.point) + 1, len(self.point), -1)
        sds = np.array([np.linalg.norm(arrays.Z @ root, axis=1) for root in scaled.root(near)])
        centres, (means, by_centre, by_sd) = self.fixed_part[self.rows], np.zeros((3, sds.shape[1]))
        for (z,), log_weight in zip(*gauss_hermite(NODES_OF_A_MEAN, 1), strict=True):
            weight, predictors = np.exp(log_weight - z * z / 2), centres + z * sds[0]
            slopes = weight * link.slope(predictors)
            means += weight * link.mean(predictors)
            by_centre += slopes
            by_sd += z * slopes
        derivatives = by_sd[:, None] * (sds[1:] - sds[0]).T / DIFFERENCE
        derivatives[:, scaled.beta] = by_centre[:, None] * arrays.X
        back = self.rows.argsort()
        return (arrays.trials * means)[back], (arrays.trials[:, None] * derivatives)[back]

    def shift_under_quadrature(self) -> Shift | None:
        """How far more nodes move the estimates, or None if the model allows no more.

        One Newton step gives a shift that is small. A larger one is followed to its end, since a
        single step can overshoot it threefold.
        """
        least, most = CHECKING_NODES.get(len(self.scaled.root_pattern), (1, 1))
        nodes = min(max(2 * self.nodes + 1, least), most)
        if nodes <= self.nodes or not takes_quadrature(self.design):
            return None
        finer = self._deviance.under(self.scaled.with_nodes(nodes))
        step = self.inverse_information @ finer.at(FIRST, self.point[None]).gradients[0]
        if np.abs(self._in_standard_errors(step)).max() > SMALL_SHIFT:
            end = newton(finer, self.point[None]).theta[0]
            step = optimise.on_boundary(self.scaled, end) - self.point
        shifts = self._in_standard_errors(step)
        return Shift(nodes, shifts[self.scaled.beta], np.abs(shifts[self.scaled.theta]).max())

    def _in_standard_errors(self, step: Floats) -> Floats:
        """Of β in the user's coding, and then of the other parameters."""
        variances = self.inverse_information.diagonal()
        shifts = step / np.sqrt(np.where(variances > 0, variances, np.inf))
        errors_of_beta = np.linalg.norm(invert_upper(self.H_root), axis=1)
        shifts[self.scaled.beta] = self.scaled.coefficients(step) / errors_of_beta
        return shifts

    def simulate(self, draws: int, rng: np.random.Generator) -> Floats:
        """New responses, with new random effects, as draw × row."""
        predictors = np.tile(self.fixed_part, (draws, 1))
        self.design.add_new_effects(predictors, self.term_roots, rng)
        return self.family.draw(rng, self.family.link.mean(predictors), self.trials, self.shape)

    @property
    def draws_in_a_piece(self) -> int:
        """For `refit`. It is the same on every CPU."""
        return DEALT * min(max(VALUES_IN_A_PIECE // (DEALT * len(self.rows)), 1), 16)

    def bytes_for(self, draws: int) -> int:
        """About the memory that it takes to refit so many at once."""
        arrays = self.scaled.arrays
        in_lanes = 20 * int(self.block_sizes.max()) + 2 * len(arrays.factor_rows)
        return 8 * (6 * draws * len(self.rows) + WIDTH * in_lanes)

    def refit(self, responses: Floats, rows: bool = False, thorough: bool = False) -> Refits:
        """Fit this model to each row of `responses`, from this fit. `thorough` takes all the care
        that the observed fit had, and far longer. Threads may call it at once.

        A response that is constant fails. One that X separates does not: its likelihood, variances
        and fitted values have limits, which are given, though some of `beta` is then arbitrary.
        """
        scaled, responses = self.scaled, np.ascontiguousarray(responses, dtype=float)
        draws = np.arange(len(responses))
        deviance = Deviance(scaled.arrays, responses, draws)
        search = optimise.fit_many(scaled, deviance, *self._start_of_refits)
        if thorough:
            optimise.start_afresh(scaled, deviance, search, draws)
        is_constant = ~responses.any(axis=1)
        if self.family.has_trials:
            is_constant |= (responses == self.trials).all(axis=1)
        failed = is_constant | (search.status != CONVERGED)
        loglik = np.where(failed, np.nan, self._constants(responses) - search.value / 2)
        points = optimise.on_boundary(scaled, search.theta)
        refits = Refits(
            loglik,
            optimise.is_singular(scaled, points) & ~failed,
            scaled.coefficients(points),
            scaled.term_roots(points),
            scaled.shapes(points),
        )
        if not rows:
            return refits
        details = deviance.at(draws, search.theta, FINE, len(draws))
        return refits._replace(predictor=details.predictors, score_residuals=details.residuals)

    @cached_property
    def _start_of_refits(self) -> tuple[Floats, Floats]:
        """A point, and a positive definite Hessian there."""
        start = optimise.off_boundary(self.scaled, self.point)
        values, vectors = eigen(self._deviance.around(FIRST, start[None])[0].hessians[0])
        return start, (vectors * np.maximum(np.abs(values), 1.0)) @ vectors.T

    def _constants(self, responses: Floats) -> Floats:
        return self.family.constant(responses, self.trials).sum(axis=-1)

    @cached_property
    def _free_directions(self) -> Floats:
        """β, and what the data determine of the rest. The likelihood is even in a parameter about
        its boundary, so one that lies there has no score and no bearing on the others.
        """
        fixed = len(self.kept)
        values, vectors = eigen(self._information[fixed:, fixed:])
        directions = np.eye(len(self.point))
        directions[fixed:, fixed:] = vectors
        return directions[:, np.append(np.ones(fixed, dtype=bool), values > FLAT)]

    def _root_of_information(self) -> Floats:
        """Of the scaled β, after allowing for the other parameters."""
        beta, others = self.scaled.beta, self._free_directions[:, len(self.kept) :]
        joint = self._information @ others
        shared = joint[beta] / np.sqrt(np.vecdot(others.T, joint.T))
        try:
            root = np.linalg.cholesky(self._information[beta, beta] - shared @ shared.T, upper=True)
        except np.linalg.LinAlgError:
            raise self._why_no_fit() from None
        if np.abs(self.scaled.arrays.X @ invert_upper(root)).max(initial=0) > HUGE_ERROR:
            self._refuse_separation()
        return root

    def _refuse_separation(self) -> None:
        from simstudy.glmm.separation import refuse_separation  # which a good fit never needs

        refuse_separation(self.design, self.family, self.kept)

    def _why_no_fit(self) -> SimstudyError:
        self._refuse_separation()
        return SimstudyError(
            "the fit did not converge from any start: simplify the random effects",
            kind="not_converged",
        )
