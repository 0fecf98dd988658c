"""The likelihood of a generalised model, with dense matrices and none of the product's fitter."""

import numpy as np
from scipy import special, stats

# The probability, its first derivative, and its second over its first.
BINOMIAL_LINKS = {
    "logit": lambda eta: (special.expit(eta), stats.logistic.pdf(eta), -np.tanh(eta / 2)),
    "probit": lambda eta: (special.ndtr(eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -eta),
    "cloglog": lambda eta: (-np.expm1(-np.exp(eta)), np.exp(eta - np.exp(eta)), 1 - np.exp(eta)),
}


def log_density(link, y, trials, eta, shape):
    if link != "log":
        p = np.clip(BINOMIAL_LINKS[link](eta)[0], 1e-300, 1 - 1e-16)
        return np.log(special.comb(trials, y)) + y * np.log(p) + (trials - y) * np.log1p(-p)
    if np.isinf(shape):
        return stats.poisson.logpmf(y, np.exp(eta))
    return stats.nbinom.logpmf(y, shape, shape / (shape + np.exp(eta)))


def score_and_curvature(link, y, trials, eta, shape):
    """The first derivative of log f in η, and minus the second."""
    if link == "log":
        mean = np.exp(eta)
        excess = 1 + mean / shape
        return (y - mean) / excess, mean * (1 + y / shape) / excess**2
    p, slope, bend = BINOMIAL_LINKS[link](eta)
    up, down = slope / p, slope / np.maximum(1 - p, 1e-300)
    score = y * up - (trials - y) * down
    return score, y * up**2 + (trials - y) * down**2 - score * bend


class DenseLikelihood:
    """Its parameters are β, the lower triangle of each term's root, and any finite shape's log."""

    def __init__(self, fit):
        self.design, self.link = fit.design, fit.family.link.name
        self.X = fit.design.X.values[:, fit.kept]
        self.blocks = np.split(fit.rows, np.cumsum(fit.block_sizes)[:-1])
        roots = [np.linalg.qr(root.T, mode="r").T for root in fit.term_roots]
        triangles = [root[np.tril_indices(len(root))] for root in roots]
        shape = [np.log(fit.shape)] if np.isfinite(fit.shape) else []
        self.estimates = np.concatenate([fit.beta, *triangles, shape])

    def laplace(self, parameters, shift=0):
        """Of each block. `shift` is added to the offset."""
        return self._by_block(self._laplace, parameters, shift)

    def integral(self, parameters, shift=0):
        """The same by the trapezoidal rule, for blocks of up to three effects."""
        return self._by_block(self._integral, parameters, shift)

    def _by_block(self, likelihood, parameters, shift):
        beta, rest = np.split(parameters, [self.X.shape[1]])
        columns = []
        for term in self.design.terms:
            root = np.zeros((len(term.names), len(term.names)))
            triangle, rest = np.split(rest, [len(root) * (len(root) + 1) // 2])
            root[np.tril_indices(len(root))] = triangle
            columns += [
                np.eye(term.levels)[term.codes] * z[:, None] for z in (term.columns @ root).T
            ]
        ZL, fixed = np.hstack(columns), self.X @ beta + self.design.offset + shift
        shape = np.exp(rest[0]) if len(rest) else np.inf
        y = self.design.response
        trials = np.ones(len(y)) if self.design.trials is None else self.design.trials
        return np.array(
            [
                likelihood(y[rows], trials[rows], fixed[rows], ZL[rows][:, ZL[rows].any(0)], shape)
                for rows in self.blocks
            ]
        )

    def _laplace(self, y, trials, fixed, ZL, shape):
        u = np.zeros(ZL.shape[1])
        for _ in range(500):
            score, W = score_and_curvature(self.link, y, trials, fixed + ZL @ u, shape)
            H = np.eye(len(u)) + ZL.T @ (W[:, None] * ZL)
            step = np.linalg.solve(H, ZL.T @ score - u)
            if (size := np.abs(ZL @ step).max()) < 1e-11:
                at_mode = log_density(self.link, y, trials, fixed + ZL @ u, shape).sum()
                return at_mode - u @ u / 2 - np.linalg.slogdet(H)[1] / 2
            u += step / max(size, 1)
        raise AssertionError("the mode was not found")

    def _integral(self, y, trials, fixed, ZL, shape):
        width = ZL.shape[1]
        axis, step = np.linspace(-6, 6, {1: 121, 2: 49, 3: 29}[width], retstep=True)
        u = np.stack(np.meshgrid(*[axis] * width), -1).reshape(-1, width)
        u = u[(u**2).sum(1) <= 36]
        logs = log_density(self.link, y, trials, fixed + u @ ZL.T, shape).sum(1) - (u**2).sum(1) / 2
        return special.logsumexp(logs) + width * np.log(step / np.sqrt(2 * np.pi))


def derivative(function, at, step=1e-4):
    """By central differences. The first axis is the parameter."""
    steps = step * np.eye(len(at))
    return np.array([function(at + each) - function(at - each) for each in steps]) / (2 * step)
