"""The exact test for complete or quasi-complete separation (Albert and Anderson, 1984).

With a_i = (2 y_i - 1) x_i, the data overlap exactly when some strictly positive combination of the
a_i is zero (Stiemke's lemma). Writing its coefficients as 1 + mu_i makes that the feasibility of
A mu = -A 1, mu >= 0, which phase one of the simplex method decides.
"""

import math

import numpy as np

from simstudy.numerics.compile import kernel
from simstudy.numerics.linalg import add, factor_gram, fill, mahalanobis, scale, total
from simstudy.numerics.workspace import Workspace

_ZERO = 1e-9


@kernel
def _build_tableau(x: np.ndarray, y: np.ndarray, weight: np.ndarray, work: Workspace) -> None:
    """Rows 0..p-1 hold [A | -A 1] with a non-negative last column; row p holds their sum."""
    p, n = x.shape
    tableau, length = work.tableau, work.change
    for i in range(n):
        length[i] = 1.0 if weight[i] > 0 else 0.0
    # Whitened points of unit length give the tolerance the same meaning on every scale.
    factor_gram(x, length, work.factor)
    mahalanobis(work.factor, x, work.block, length)
    fill(tableau[p], 0.0)
    for j in range(p):
        row = tableau[j]
        row[n] = 0.0
        for i in range(n):
            used = weight[i] > 0 and length[i] > 0
            row[i] = (2 * y[i] - 1) * work.block[j, i] / math.sqrt(length[i]) if used else 0.0
        row[n] = -total(row)
        if row[n] < 0:
            scale(row, -1.0)
        add(tableau[p], 1.0, row)
        work.basis[j] = j - p  # artificial variables, numbered so that they leave first


@kernel
def separated(x: np.ndarray, y: np.ndarray, weight: np.ndarray, work: Workspace) -> bool:
    """Whether a hyperplane separates the 0/1 responses of the rows with positive weight."""
    p, n = x.shape
    _build_tableau(x, y, weight, work)
    tableau, basis = work.tableau, work.basis
    for pivots in range(50 * (n + p)):
        # The steepest column is quick; Bland's rule takes over because it cannot cycle.
        entering, steepest = -1, _ZERO
        for i in range(n):
            if tableau[p, i] > steepest:
                entering, steepest = i, tableau[p, i]
                if pivots > 10 * p:
                    break
        if entering < 0 or tableau[p, n] <= _ZERO:
            break
        leaving, tightest = -1, math.inf
        for j in range(p):
            if tableau[j, entering] > _ZERO / p:
                ratio = tableau[j, n] / tableau[j, entering]
                if ratio < tightest or (ratio == tightest and basis[j] < basis[leaving]):
                    leaving, tightest = j, ratio
        if leaving < 0:
            break
        scale(tableau[leaving], 1.0 / tableau[leaving, entering])
        for j in range(p + 1):
            if j != leaving:
                add(tableau[j], -tableau[j, entering], tableau[leaving])
        basis[leaving] = entering
    return bool(tableau[p, n] > 1e-7)
