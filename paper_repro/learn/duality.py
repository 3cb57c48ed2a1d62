"""The duality gap of sparse logistic regression: a proof of how good a point is.

Take any θ in [0, 1]^m, with Σ c·y·θ = 0 if there is an intercept, and any p with ‖p‖∞ ≤ μ. Then

    Σ_i c_i H(θ_i) − g*(Aᵀ(c·y·θ) − Dᵀp)

is a lower bound on the minimum, where H is the binary entropy and g is the l1 term on its box. At the solution
θ_i = σ(−margin_i) attains it; elsewhere that θ, and p with it, is shrunk until g* is finite.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import entr, expit

from .._checks import Array
from ..functions.smooth import softplus
from ..network.transport import Sums

if TYPE_CHECKING:
    from .logistic import LogisticProblem


def duality_gap(problem: "LogisticProblem", x: Array, p: Array | None) -> Sums[tuple[float, float]]:
    """The objective at x, and a bound on its excess over the minimum. The rows may be spread over agents."""
    c, y, margins = problem.weights, problem.y, problem.margins(x)
    theta = expit(-margins)
    loss, *mass = yield np.array([c @ softplus(-margins), *np.bincount(y > 0, c * theta, 2)])
    if problem.intercept:
        theta *= class_balance(np.array(mass))[(y > 0).astype(int)]
    shrink, conjugate = feasible_share(problem, x, (yield problem.A.T @ (c * y * theta)), p)
    theta *= shrink
    (entropy,) = yield np.array([c @ (entr(theta) + entr(1 - theta))])
    objective = float(loss) + problem.regulariser(x)
    return objective, max(objective - float(entropy) + conjugate, 0.0)


def class_balance(mass: Array) -> Array:
    """Factors for the two classes' θ that make their weighted sums equal."""
    return np.divide(mass.min(), mass, out=np.zeros(2), where=mass > 0)


def feasible_share(problem: "LogisticProblem", x: Array, force: Array, p: Array | None) -> tuple[float, float]:
    """The largest s ≤ 1 at which g*(s(force − Dᵀp)) is finite, and that value."""
    q = problem.n_features
    tau, lower, upper = problem.penalty[:q], problem.box.lower[:q], problem.box.upper[:q]
    if problem.D is not None and p is not None:
        force = force - (problem.D.T @ np.clip(p, -problem.mu, problem.mu))[:q]
    if not problem.bounded:
        return 1 / np.max(np.abs(force) / tau, initial=1.0), 0.0
    # A distant bound would multiply the rounding in the force. Leaving it out only lowers the lower bound.
    kink, far = np.clip(0, lower, upper), 10 * np.abs(x[:q]).max()
    lower, upper = np.where(x[:q] - lower > far, -np.inf, lower), np.where(upper - x[:q] > far, np.inf, upper)
    open_side = np.isinf(np.where(force > 0, upper, lower))
    shrink = 1 / np.max(np.abs(force) / tau, where=open_side, initial=1.0)
    # A piecewise linear function peaks at its kink or at an end.
    candidates = np.array([kink, np.where(np.isinf(lower), kink, lower), np.where(np.isinf(upper), kink, upper)])
    return shrink, float((shrink * force * candidates - tau * np.abs(candidates)).max(axis=0).sum())
