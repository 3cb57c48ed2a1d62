"""How far a point is from the optimality conditions, on a scale that no step size or unit can distort."""

import numpy as np
from numpy.linalg import norm

from ._checks import Array, Weight
from .errors import InputError
from .functions import Proximable, Smooth
from .operators import Operator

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

    def mismatch(self, g: Proximable, x: Array, p: Array, length: float = 0.0) -> Array:
        """A force that is zero exactly when p is a subgradient of g at x. ``length`` is the size of the problem's x."""
        step: Weight = self.scale**2 if g.separable else float(self.scale.min()) ** 2
        z = g.prox(x + step * p, step)
        # A step that reaches far beyond a bounded domain would make any point of it look nearly right.
        length = max(length, float(norm(x / self.scale)), float(norm(z / self.scale)))
        if 0 < length < (reach := float(norm(step * p / self.scale))) and not np.array_equal(x, z):
            step = step * max(length / reach, 1e-100)
            z = g.prox(x + step * p, step)
        return (x - z) / step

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


class ImageYardstick(Yardstick):
    """The same for Dx, each entry in the units of its row of D."""

    def __init__(self, D: Operator, source: Yardstick) -> None:
        probes = np.random.default_rng(0).standard_normal((8, D.shape[1]))
        squares = np.mean([(D @ (source.scale * probe)) ** 2 for probe in probes], axis=0)  # the rows' lengths, roughly
        self.scale, self.D, self.source = 1 / feature_scale(squares), D, source

    def error(self, h: Proximable, x: Array, p: Array) -> float:
        """The relative violation of p ∈ ∂h(Dx). The size of x counts only where both p and Dx vanish."""
        Dx, length = self.D @ x, float(norm(x / self.source.scale))
        size = max(float(norm(self.scale * p)), float(norm(Dx / self.scale)), 1e-6 * length)
        return relative(float(norm(self.scale * self.mismatch(h, Dx, p, length))), size, _ROUNDING * length)


def relative(error: float, size: float, rounding: float = 0.0) -> float:
    """error/size; 0 if rounding explains the error, infinite if it is not a number."""
    if error <= rounding:
        return 0.0
    return error / size if size > 0 and np.isfinite(error + size) else np.inf
