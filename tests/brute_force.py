"""Slow, plain implementations written from the definitions, to check the kernels against."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit


def overlap_by_linear_programme(x, y):
    """Separation is some direction with every signed predictor >= 0, and their sum positive."""
    signed = x * (2 * y - 1)[:, None]
    best = linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(y)), bounds=(-1, 1))
    return -best.fun < 1e-7


def lowest_determinant(z, h):
    subsets = itertools.combinations(range(len(z)), h)
    return min(np.linalg.det(np.atleast_2d(np.cov(z[list(s)].T, bias=True))) for s in subsets)


def logistic_fit(x, target):
    beta = np.zeros(x.shape[1])
    for _ in range(40):
        mu = expit(x @ beta)
        beta += np.linalg.solve((x.T * (mu * (1 - mu))) @ x, x.T @ (target - mu))
    return beta


def held_out_losses(x, y, strength, symmetric):
    """Kullback-Leibler, squared and absolute leave-one-out loss of response smoothing."""
    residuals = []
    for i in range(len(y)):
        rest = np.arange(len(y)) != i
        centre = 0.5 if symmetric else y[rest].mean()
        beta = logistic_fit(x[rest], (1 - strength) * y[rest] + strength * centre)
        residuals.append(abs(y[i] - expit(x[i] @ beta)))
    r = np.array(residuals)
    return {"kl": -np.log1p(-r).sum(), "squared": (r**2).sum(), "l1": r.sum()}
