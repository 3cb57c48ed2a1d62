"""Algorithm 1 in a metric Q.

Algorithm 1 puts no prox on x, so x may take any metric. Write g + h∘D as Σ_i φ_i(K_i x), with weights W_i, and let
Q dominate both ∇²f and Σ_i K_iᵀW_iK_i. One step is::

    s    = x − Q⁻¹(∇f(x) + Kᵀp)
    z    = prox_{φ/W}(p/W + Ks)
    p⁺   = p + W(Ks − z)
    x⁺   = x − Q⁻¹(∇f(x) + Kᵀp⁺)

This is the T of (3.3) for the variables Q^{1/2}x and the operator W^{1/2}KQ^{−1/2}, with γ = λ = 1 and β ≥ 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._checks import Array, Weight
from .._grids import Identity
from .._linear import Operator
from ..functions import Proximable
from ..functions.base import length


def weighted_length(vector: Array, weights: Weight) -> float:
    return length(weights * vector) if np.ndim(weights) else float(weights) * length(vector)


class Dual(NamedTuple):
    """A term's multiplier p, its pull Kᵀp, φ*(p), and the point z at which p is a subgradient, if that was formed."""

    p: Array
    pull: Array
    conjugate: float
    z: Array | None


class Term:
    """φ(Kx), one of the terms on the dual side."""

    compiled = False

    def __init__(self, phi: Proximable, K: Operator) -> None:
        self.phi, self.K, self.on_x = phi, K, isinstance(K, Identity)

    def image(self, x: Array) -> Array:
        return x if self.on_x else self.K.matvec(x)

    def pull(self, p: Array) -> Array:
        return p if self.on_x else self.K.rmatvec(p)

    def image_length(self, x: Array, weights: Weight) -> float:
        return weighted_length(self.image(x), weights)

    def subgradient(self, s: Array, p: Array, W: Weight) -> tuple[Array, Array]:
        """z and p⁺, which is a subgradient of φ at z."""
        argument = p / W + self.image(s)
        z = self.phi._prox(argument, 1 / W)
        return z, W * (argument - z)

    def ascend(self, s: Array, p: Array, W: Weight, relaxation: float) -> tuple[Array, Array]:
        """The relaxed p⁺, and its pull Kᵀp⁺."""
        p = p + relaxation * (self.subgradient(s, p, W)[1] - p)
        return p, self.pull(p)

    def dual(self, s: Array, p: Array, W: Weight) -> Dual:
        z, p = self.subgradient(s, p, W)
        return Dual(p, self.pull(p), float(p @ z - self.phi._value(z)), z)  # equality in Fenchel-Young

    def value(self, x: Array) -> tuple[float, tuple[Array, Array] | None]:
        """φ at the point nearest to Kx where it is finite; and, if that is not Kx, both Kx and how far off it is."""
        image = self.image(x)
        nearest = self.phi.nearest(image)
        missed = nearest is not image and (miss := image - nearest).any()
        return float(self.phi._value(nearest)), (image, miss) if missed else None


@dataclass(frozen=True)
class Metric:
    """Q⁻¹ and ∇f in coordinates of the metric's choice, such as Fourier coefficients, with the way there and back."""

    solve: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    forward: Callable[[Array], Array] = np.asarray
    backward: Callable[[Array], Array] = np.asarray
    inverse: Weight | None = None
    """Q⁻¹, if it is diagonal in those coordinates."""
    affine_gradient: tuple[Weight, Array] | None = None
    """The slope and the offset of ∇f in those coordinates, if it is affine with a diagonal slope."""


class Point(NamedTuple):
    """u = (x, p), with Kᵀp carried over. x and Kᵀp are in the metric's coordinates."""

    x: Array
    p: Sequence[Array]
    pull: Array


class Step(NamedTuple):
    """The new point, and by-products: s, and the forces whose images under Q⁻¹ were taken."""

    point: Point
    s: Array
    force: Array
    descent: Array
    push: Array


def step(u: Point, terms: Sequence[Term], weights: Sequence[Weight], Q: Metric, relaxation: float) -> Step:
    """u + ρ(Tu − u)."""
    force = Q.gradient(u.x) + u.pull
    descent = Q.solve(force)
    s = Q.backward(u.x - descent)
    duals = [term.ascend(s, p, W, relaxation) for term, p, W in zip(terms, u.p, weights, strict=True)]
    pull = Q.forward(reduce(np.add, [pull for _, pull in duals])) if duals else u.pull
    push = relaxation * force + (pull - u.pull)  # ρ(∇f(x) + Kᵀp⁺)
    return Step(Point(u.x - Q.solve(push), [p for p, _ in duals], pull), s, force, descent, push)
