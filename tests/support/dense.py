"""The paper's formulas with N×N matrices. This shares no code with the package."""

import numpy as np
from scipy.linalg import orth

CUT_OFF = 1.49e-8


def matrix_power(V, power):
    values, vectors = np.linalg.eigh(V)
    return (vectors * values**power) @ vectors.T


def criterion(y, X, relative_ZDZ, reml):
    """−2 log-likelihood, with β and σ² profiled out."""
    L = np.linalg.cholesky(relative_ZDZ + np.eye(len(y)))
    R = np.linalg.qr(np.linalg.solve(L, np.column_stack([X, y])), mode="r")
    logs = 2 * np.log(np.abs(R.diagonal()))
    freedom = len(y) - reml * X.shape[1]
    profiled = freedom * (1 + np.log(2 * np.pi / freedom) + logs[-1])
    return 2 * np.log(L.diagonal()).sum() + reml * logs[:-1].sum() + profiled


class Fit:
    """Everything that follows from y and D/σ²."""

    def __init__(self, case, y, relative_Ds, reml):
        self.case, X, identity = case, case.X, np.eye(len(y))
        relative, self.relative_Ds = case.ZDZ(relative_Ds), relative_Ds
        inverse = np.linalg.inv(relative + identity)
        self.beta = np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ y)
        self.e = y - X @ self.beta
        self.sigma2 = self.e @ inverse @ self.e / (len(y) - reml * X.shape[1])
        self.ZDZ = self.sigma2 * relative
        self.V = self.ZDZ + self.sigma2 * identity
        self.V_inverse = np.linalg.inv(self.V)
        self.XHX = X @ np.linalg.solve(X.T @ self.V_inverse @ X, X.T)
        self.G = self.sigma2 * self.V_inverse
        self.S = matrix_power(self.V, -0.5)
        self.shrink = self.ZDZ @ self.V_inverse
        self.Zb = self.shrink @ self.e
        self.A = self.G @ (self.V - self.XHX) @ self.shrink
        self.B = self.shrink @ (self.V - self.XHX) @ self.shrink
        self.squares = [np.ix_(*[np.flatnonzero(case.blocks == b)] * 2) for b in set(case.blocks)]

    def J(self, transform, rank):
        if rank == "fitted" and not self.near_cut_off():
            return self.papers_J(transform)
        return self.closed_form_J(transform, rank)

    def papers_J(self, transform):
        """G − A B⁺ ZDZ'V⁻¹, from whole matrices or from their diagonal blocks."""
        A, B, J = self.A, self.B, self.G.copy()
        for square in self.squares if transform == "block" else [np.s_[:, :]]:
            J[square] -= A[square] @ np.linalg.pinv(B[square], CUT_OFF, True) @ self.shrink[square]
        return J

    def near_cut_off(self):
        weights = self._weights(np.linalg.eigvalsh(self.ZDZ))
        spectra = [(weights, 1e-20), (np.linalg.eigvalsh(self.B), 1e-13)]
        return any(np.any((x > zero * x.max()) & (x < 1e-5 * x.max())) for x, zero in spectra)

    def closed_form_J(self, transform, rank):
        """Where B⁺ is at the mercy of its cut-off, J is defined by Q_i."""
        J, W, everywhere = np.eye(len(self.e)), self.V - self.XHX, [self.case.X]
        for square in self.squares:
            Q = self._Q(square, rank)
            values, vectors = np.linalg.eigh(Q.T @ W[square] @ Q)
            regular = values > CUT_OFF * self.sigma2
            inverse = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T
            J[square] -= W[square] @ Q @ inverse @ Q.T
            everywhere.append(np.eye(len(J))[:, square[1][0]] @ Q)
        return J if transform == "block" else annihilator(np.hstack(everywhere))

    def _Q(self, square, rank):
        if rank == "design":
            return orth(self.case.ZDZ([np.eye(len(t[0])) for t in self.case.terms])[square], 1e-12)
        if self.case.large:
            return orth(self.case.ZDZ(self._kept_directions()[0])[square], 1e-12)
        values, vectors = np.linalg.eigh(self.ZDZ[square])
        weights = self._weights(values)
        return vectors[:, weights > CUT_OFF * weights.max()]

    def _kept_directions(self):
        """In large blocks the rank rule is put to each term's D, in units of its average level.

        For each term, a D with the span that is kept; and whether any variance is left out.
        """
        spectra = []
        for (names, grouping), D in zip(self.case.terms, self.relative_Ds, strict=True):
            Z, levels = self.case.columns(names), self.case.data.groupby(grouping).ngroups
            root = np.linalg.cholesky(Z.T @ Z / levels)
            values, vectors = np.linalg.eigh(root.T @ D @ root)
            spectra.append((self._weights(self.sigma2 * values), np.linalg.solve(root.T, vectors)))
        weights = np.concatenate([each for each, _ in spectra])
        cut_off = CUT_OFF * weights.max()
        kept = [(vectors * (each > cut_off)) @ vectors.T for each, vectors in spectra]
        return kept, ((weights > 1e-20) & (weights <= cut_off)).any()

    def SJ(self, transform, rank):
        """If Q leaves out a little variance, large blocks give it the weight of the errors."""
        if rank == "design" or not (self.case.large and self._kept_directions()[1]):
            return self.S @ self.J(transform, rank)
        if transform == "full":
            return self.closed_form_J(transform, rank) / np.sqrt(self.sigma2)
        SJ, H = np.zeros(self.V.shape), self.case.X.T @ self.G @ self.case.X
        for square in self.squares:
            X, Q = self.case.X[square[1][0]], self._Q(square, rank)
            off_Q = np.eye(len(X)) - Q @ Q.T
            A = X.T @ (self.G[square] - off_Q)
            SJ[square] = off_Q + off_Q @ X @ np.linalg.pinv(H - A @ X, 1e-10) @ A
        return SJ / np.sqrt(self.sigma2)

    def _weights(self, eigenvalues):
        relative = eigenvalues / self.sigma2
        return relative**2 / (1 + relative)

    def residuals(self, e, residuals="individual", transform="block", rank="fitted", **_):
        """For O, F and Fs."""
        fixed = self.S @ (self.G @ e if residuals == "individual" else e)
        return [
            fixed if transform == "none" else self.SJ(transform, rank) @ e,
            fixed,
            fixed,
        ]

    def orderings(self):
        """For O, F and the Fs of x1."""
        X = self.case.X
        return [X @ self.beta + self.Zb, X @ self.beta, X[:, 1] * self.beta[1]]

    def root(self, kind):
        return np.linalg.cholesky(self.V) if kind == "cholesky" else matrix_power(self.V, 0.5)


def annihilator(columns):
    basis = orth(columns, 1e-10)
    return np.eye(len(basis)) - basis @ basis.T


def process(residuals, t, n, window=None):
    """W at every t_j."""
    slack = 1e-10 * np.ptp(t)
    inside = t <= t[:, None] + slack
    if window is not None:
        inside &= t > t[:, None] - window + slack
    return inside @ residuals / np.sqrt(n)


def statistics(residuals, orderings, n, window=None):
    paths = [process(r, t, n, window) for r, t in zip(residuals, orderings, strict=True)]
    return np.array([[np.abs(W).max(), W @ W] for W in paths])
