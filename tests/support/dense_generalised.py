"""The likelihood of a generalised model, with dense matrices and none of the product's fitter."""

import numpy as np
from scipy import special, stats


def _logit(eta):
    log_p, log_q = special.log_expit(eta), special.log_expit(-eta)
    return log_p, log_q, log_p + log_q, -np.tanh(eta / 2)


def _probit(eta):
    return special.log_ndtr(eta), special.log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2, -eta


def _cloglog(eta):
    rate = np.exp(np.clip(eta, -700, 15))
    return np.log(-np.expm1(-rate)), -rate, np.log(rate) - rate, 1 - rate


# Each gives the logs of p, of 1 − p and of p', and then p'' / p'.
BINOMIAL_LINKS = {"logit": _logit, "probit": _probit, "cloglog": _cloglog}


def log_density(link, y, trials, eta, shape):
    if link != "log":
        log_p, log_q = BINOMIAL_LINKS[link](eta)[:2]
        return np.log(special.comb(trials, y)) + y * log_p + (trials - y) * log_q
    if np.isinf(shape):
        return stats.poisson.logpmf(y, np.exp(eta))
    return stats.nbinom.logpmf(y, shape, shape / (shape + np.exp(eta)))


def score_and_curvature(link, y, trials, eta, shape):
    """The first derivative of log f in η, and minus the second."""
    if link == "log":
        mean = np.exp(eta)
        excess = 1 + mean / shape
        return (y - mean) / excess, mean * (1 + y / shape) / excess**2
    log_p, log_q, log_slope, bend = BINOMIAL_LINKS[link](eta)
    up, down = np.exp(log_slope - log_p), np.exp(log_slope - log_q)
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
