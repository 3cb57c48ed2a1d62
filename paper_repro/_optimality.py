"""How far a point is from the optimality conditions, on a scale that no step size or unit can distort."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from ._checks import Array
from .errors import InputError
from .functions import Proximable, Smooth

_ROUNDING = 100 * np.finfo(float).eps


def feature_scale(curvatures: Array) -> Array:
    """1/√curvature, with a typical value for the features that f ignores."""
    if not np.isfinite(curvatures).all():
        raise InputError("the square of a feature overflows; rescale the data to below 1e150")
    used = curvatures > 1e-300
    return np.where(used, curvatures, np.median(curvatures[used]) if used.any() else 1.0) ** -0.5


def even_scale(curvatures: Array) -> Array:
    """The change of variables that gives all features the typical curvature."""
    scale = feature_scale(curvatures)
    return scale / np.median(scale)


class Yardstick:
    """Measures forces (gradients, subgradients) and lengths with each feature in the units of its curvature.

    A force is compared with the forces that should balance. Where these all vanish at the solution, a
    thousandth of ∇f(0) stands in for them.
    """

    def __init__(self, curvatures: Array, at_origin: Array) -> None:
        self.scale = feature_scale(curvatures)
        if not np.isfinite(at_origin).all():
            raise InputError("the gradient of f holds NaN or infinity at 0; f must be smooth everywhere")
        self.floor = 1e-3 * float(norm(self.scale * at_origin))

    def step(self, g: Proximable) -> Any:
        """A step at which the prox of g and the gradient of f move x comparably."""
        return self.scale**2 if g.separable else float(self.scale.min()) ** 2

    def mismatch(self, g: Proximable, x: Array, p: Array) -> Array:
        """A force that is zero exactly when p is a subgradient of g at x."""
        step = self.step(g)
        return (x - g.prox(x + step * p, step)) / step

    def force(self, excess: Array, x: Array, *balanced: Array) -> float:
        size = max(self.floor, *(float(norm(self.scale * force)) for force in balanced))
        rounding = _ROUNDING * (float(norm(x / self.scale)) + 1e3 * self.floor)
        return relative(float(norm(self.scale * excess)), size, rounding)

    def balance(self, f: Smooth, g: Proximable, x: Array, p: Array) -> Array:
        """One term's share of Σ_n ∇f_n(x) + p_n = 0, p_n ∈ ∂g_n(x). Add up the shares, and ask for ``imbalance``."""
        return np.array([f.gradient(x), p, np.abs(p), np.abs(self.mismatch(g, x, p))])

    def imbalance(self, balance: Array, x: Array) -> float:
        gradient, pull, pull_size, mismatch = balance
        return self.force(np.abs(gradient + pull) + mismatch, x, gradient, pull_size)

    def length(self, excess: Array, x: Array) -> float:
        return relative(float(norm(excess / self.scale)), max(float(norm(x / self.scale)), self.floor))


def relative(error: float, size: float, rounding: float = 0.0) -> float:
    """error/size; 0 if rounding explains the error, infinite if it is not a number."""
    if error <= rounding:
        return 0.0
    return error / size if size > 0 and np.isfinite(error + size) else np.inf
