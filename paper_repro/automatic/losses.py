"""The Huber and the logistic loss as proximable terms.

The bound H on their Hessians is loose wherever rows lie on the flat parts. On the dual side each row gets a weight of
its own, which finds the true curvature.
"""

import numpy as np
from scipy.special import expit

from .._checks import Array, Weight
from ..functions import Huber, LogisticLoss, Proximable, Smooth
from ..functions.penalties import Penalty
from ..functions.smooth import softplus


class _Huber(Penalty):
    separable = True

    def __init__(self, f: Huber) -> None:
        self.b, self.delta = f.b, f.delta

    def _value(self, x: Array) -> float:
        residual = np.abs(x - self.b)
        inner = np.minimum(residual, self.delta)
        return inner @ (residual - inner / 2)

    def _prox(self, x: Array, step: Weight) -> Array:
        return x - step * ((x - self.b) / (1 + step)).clip(-self.delta, self.delta)


class _Logistic(Penalty):
    separable = True

    def __init__(self, f: LogisticLoss) -> None:
        self.y, self.weights = f.y, f.weights

    def _value(self, x: Array) -> float:
        return np.sum(self.weights * softplus(-self.y * x))

    def _prox(self, x: Array, step: Weight) -> Array:
        """The margin m solves m − a = t·σ(−m). If it is negative, −m solves the same equation with −a − t for a."""
        a, t = self.y * x, step * self.weights
        sign = np.where(a + t / 2 >= 0, 1.0, -1.0)
        a = np.where(sign > 0, a, -a - t)
        # For m ≥ 0 the equation is concave, so Newton's method climbs to the root from this point below it.
        logarithm = np.log(np.maximum(t / 2, 1.0))
        m = np.maximum(np.maximum(a, 0), logarithm - np.log(np.maximum(logarithm - a, 1.0)))
        for _ in range(50):
            share = expit(-m)
            move = (t * share + a - m) / (1 + t * share * (1 - share))
            m += move
            if not np.abs(move).max() > 1e-8:  # the next move would be its square
                break
        return self.y * sign * m


def proximable_loss(f: Smooth) -> Proximable | None:
    """The φ with f(x) = φ(Ax), if f is one of these losses."""
    return _Huber(f) if type(f) is Huber else _Logistic(f) if type(f) is LogisticLoss else None
