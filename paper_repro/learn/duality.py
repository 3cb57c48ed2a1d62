"""The duality gap of sparse logistic regression: a proof of how good a point is.

Let c hold the rows' weights. For any θ in [0, 1]^m with ‖Aᵀ(c·y·θ)‖∞ ≤ τ, and Σ c·y·θ = 0 if there is an
intercept, the weighted sum of the binary entropies of the θ_i is a lower bound on the minimum. At the solution
θ_i = σ(−margin_i) attains it; elsewhere that θ is shrunk until it is feasible.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import entr, expit

from .._checks import Array
from ..functions.smooth import softplus

if TYPE_CHECKING:
    from .logistic import LogisticProblem


def duality_gap(problem: "LogisticProblem", x: Array) -> tuple[float, float]:
    """The objective at x, and a bound on its excess over the minimum."""
    c, y, margins = problem.weights, problem.y, problem.margins(x)
    objective = float(c @ softplus(-margins) + problem.penalty @ np.abs(x))
    theta = expit(-margins)
    if problem.intercept:
        mass = np.bincount(y > 0, c * theta, 2)
        theta *= np.divide(mass.min(), mass, out=np.zeros(2), where=mass > 0)[(y > 0).astype(int)]
    theta /= max(np.max(np.abs(problem.A.T @ (c * y * theta)) / problem.penalty[: problem.n_features]), 1)
    return objective, max(objective - float(c @ (entr(theta) + entr(1 - theta))), 0.0)
