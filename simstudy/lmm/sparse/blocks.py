"""Large blocks, as a `Solver`."""

from functools import cached_property

import numpy as np

from simstudy.errors import SimstudyError
from simstudy.lanes.batches import empty_batches, repeat_in_lanes
from simstudy.lanes.number import DEALT, WIDTH, Floats, Integers
from simstudy.lmm.kernels.newton import Search
from simstudy.lmm.kernels.residuals import ResidualForm, Residuals
from simstudy.lmm.kernels.responses import MultiplierMap, cholesky_map, mix_rows
from simstudy.lmm.scaled import ScaledDesign
from simstudy.lmm.solver import Estimates, Evaluations, Perturbation, Responses
from simstudy.lmm.sparse.criterion import Criterion
from simstudy.lmm.sparse.factor import Factor, transposed_times
from simstudy.lmm.sparse.pattern import Pattern
from simstudy.lmm.sparse.transforms import Transforms, Whitened

# root=cholesky runs through the rows with a dense matrix of a block's effects.
MOST_CHOLESKY_EFFECTS, MOST_CHOLESKY_CELLS = 600, 50_000_000
WORK_FOR_STARTS, WORK_IN_A_PIECE = 3e7, 3e6  # in operations of one factor each


class SparseBlocks:
    """A `Solver`."""

    def __init__(self, scaled: ScaledDesign) -> None:
        self.scaled, self._pattern = scaled, (pattern := Pattern(scaled))
        self._criterion = Criterion(scaled, pattern)
        self.summary = self._summarise(scaled.y)
        self.starts = int(np.clip(WORK_FOR_STARTS / pattern.work, 1, 16))
        self.draws_in_a_piece = DEALT * int(
            np.clip(WORK_IN_A_PIECE / (pattern.work + 20 * len(scaled.y)), 1, 16)
        )
        self.working_memory = 3 * len(pattern.columns.rows) + 2 * pattern.others * pattern.effects

    def _summarise(self, y: Floats) -> Floats:
        """[Z X y]'y"""
        squares = np.einsum("i...,i...->...", y, y)[None]
        return np.concatenate([self._Z_times(y), self.scaled.X.T @ y, squares])

    def _Z_times(self, y: Floats) -> Floats:
        return transposed_times(self._pattern.Z_rows, y, self._pattern.effects)

    def _factor_of_Z(self) -> Factor:
        identity = np.zeros(self.scaled.pattern.max() + 1)
        identity[self.scaled.pattern.diagonal()] = 1
        return Factor(self._pattern, self._criterion.roots(identity), 0.0)

    @cached_property
    def _on_Z(self) -> Whitened:
        return Whitened(self._factor_of_Z(), self.scaled, self._pattern)

    @cached_property
    def leverage(self) -> Floats:
        """z'(Z'Z)⁻z needs the inverse only where the factor has entries."""
        Z, rows = self._pattern.Z_rows, len(self.scaled.y)
        inverse = self._factor_of_Z().invert(np.ones(self._pattern.size))
        entries = list(
            zip(Z.columns.reshape(rows, -1).T, Z.values.reshape(rows, -1).T, strict=True)
        )
        return sum(
            (
                a * b * inverse[self._pattern.find(np.maximum(i, j), np.minimum(i, j))]
                for i, a in entries
                for j, b in entries
            ),
            np.zeros(rows),
        )

    def observed(self) -> Responses:
        return Responses(repeat_in_lanes(self.scaled.y), repeat_in_lanes(self.summary))

    def split_squares(self, summary: Floats) -> tuple[float, float]:
        """Roughly: each column on its own, for the term that explains the most."""
        pattern = self._pattern
        squares = np.bincount(pattern.Z_rows.columns, pattern.Z_rows.values**2, pattern.effects)
        explained = summary[: pattern.effects] ** 2 / np.maximum(squares, 1e-300)
        by_column = [
            explained[np.unique(own)].sum()
            for own in pattern.Z_rows.columns.reshape(len(self.scaled.y), -1).T
        ]
        inside = min(max(by_column), 0.999999 * summary[-1])
        return inside, summary[-1] - inside

    def minimise(self, summaries: Floats, search: Search) -> None:
        self._criterion.minimise(summaries, search)

    def evaluate(self, thetas: Floats) -> Evaluations:
        pattern, parts = self._pattern, []
        last = np.triu_indices(pattern.others)[::-1]
        for theta in thetas:
            factor, roots = (
                np.zeros((1, pattern.others, pattern.others)),
                self._criterion.roots(theta),
            )
            factor[0][last] = Factor(pattern, roots, 1.0, self.summary).entries[-len(last[0]) :]
            room = np.empty(len(pattern.columns.rows))
            value, gradient = self._criterion.evaluate(theta, self.summary, room)
            parts.append((np.array([value]), gradient[None], factor))
        return Evaluations.from_batches(parts)

    def settle(self, theta: Floats) -> Estimates:
        self._theta = theta
        with np.errstate(all="ignore"):  # in a fit that has failed
            self._at = at = Transforms(self.scaled, self._pattern, self._criterion.roots(theta))
            beta, rss, _ = at.solve(repeat_in_lanes(self.summary)[0])
            log_det_V = float(at.factor.log_pivots(0, self._pattern.effects))
        try:
            return Estimates(beta[0], np.linalg.cholesky(at.H[0]).T, rss[0], log_det_V)
        except np.linalg.LinAlgError:
            return Estimates(beta[0], at.H[0], np.nan, log_det_V)

    def power_minus_identity(self, power: float, vector: Floats) -> Floats:
        at, factor = self._at, self._at.factor
        c = factor.into_effects(self._Z_times(np.ascontiguousarray(vector)))
        if power == 0.5:
            return factor.from_effects(at.root(c))
        u = factor.backward(factor.forward(c)) if power == -1 else at.inverse_root(c)
        return -factor.from_effects(u)

    def perturb(self, vector: Floats, root: str | None, units: Integers | None) -> Perturbation:
        mapping = self._cholesky_map(vector) if root == "cholesky" else None
        whitened = (
            vector + self.power_minus_identity(-0.5, vector) if root == "symmetric" else vector
        )

        def respond(multipliers: Floats) -> Responses:
            batches = multipliers if units is None else multipliers.take(units, axis=1)
            if mapping:
                for batch in batches:
                    mix_rows(self.scaled.row_starts, mapping, batch)
            y = _side_by_side(batches)
            if not mapping:
                y *= whitened[:, None]
            if root == "symmetric":
                y += self.power_minus_identity(0.5, y)
            return Responses(_as_batches(y), _as_batches(self._summarise(y)))

        return respond

    def _cholesky_map(self, vector: Floats) -> MultiplierMap:
        scaled = self.scaled
        q = int(np.diff(scaled.effect_starts).max())
        if q > (limit := min(MOST_CHOLESKY_EFFECTS, MOST_CHOLESKY_CELLS // len(vector))):
            raise SimstudyError(
                f"a block has {q:,} random effects, and with these rows root=cholesky takes "
                f"{limit:,}: use the symmetric root, which is the default"
            )
        ZL, ones = (
            scaled.block_columns(scaled.root(self._theta)),
            np.ones((len(scaled.row_starts) - 1, q)),
        )
        return cholesky_map(scaled.row_starts, ZL, ones, vector, np.empty(0, dtype=np.int64))

    def residuals(
        self, responses: Responses, thetas: Floats | None, form: ResidualForm
    ) -> Residuals:
        count, rows, _ = responses.rows.shape
        transformed = empty_batches(count if form.transformed else 0, rows)
        plain = empty_batches(count if form.plain else 0, rows)
        out = Residuals(transformed, plain, empty_batches(count, 2))
        parts = [slice(None)] if thetas is None else [slice(i, i + 1) for i in range(count)]
        with np.errstate(all="ignore"):  # in draws that have failed
            for part in parts:
                at, (y, summary) = self._at, (_side_by_side(each[part]) for each in responses)
                if thetas is not None:
                    at = Transforms(
                        self.scaled, self._pattern, self._criterion.roots(thetas[part][0])
                    )
                beta, rss, ce = at.solve(summary)
                out.squares[part, 0] = rss.reshape(-1, WIDTH)
                e = y - self.scaled.X @ beta.T
                Ze = summary[: self._pattern.effects] - self._pattern.ZX.T @ beta.T
                if form.plain:
                    out.plain[part] = _as_batches(at.plain(e, Ze, ce, form))
                if form.transformed:
                    Q = self._on_Z if form.design_rank else at.on_Q
                    r = at.transformed(e, Ze, ce, Q, form.full)
                    out.transformed[part] = _as_batches(r)
                    out.squares[part, 1] = np.einsum("il,il->l", r, r).reshape(-1, WIDTH)
        return out


def _side_by_side(batches: Floats) -> Floats:
    """Under one θ, all draws go through each step together."""
    return np.ascontiguousarray(batches.swapaxes(0, 1)).reshape(batches.shape[1], -1)


def _as_batches(wide: Floats) -> Floats:
    """A view, so that responses that are put side by side again are not copied."""
    return wide.reshape(len(wide), -1, WIDTH).swapaxes(0, 1)
