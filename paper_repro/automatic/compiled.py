"""The step of ``step.py`` for total variation, for any f and g, in compiled sweeps that allocate nothing."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._checks import Array, Weight
from .._grids import Gradient
from ..functions import L1, Box, GroupL21
from . import kernels
from .step import Dual, Metric, Point, Term


class CompiledTotalVariation(Term):
    """A norm of a gradient, with one weight. By Moreau's identity p⁺ is the projection of p + WKs onto a ball."""

    compiled = True

    def __init__(self, phi: L1 | GroupL21, K: Gradient) -> None:
        super().__init__(phi, K)
        self.radius, self.isotropic = float(phi.weight), isinstance(phi, GroupL21)
        self._axes = np.array([(prod(K.grid[axis + 1 :]), K.grid[axis]) for axis in K.axes])

    def ascend_in_place(self, s: Array, p: Array, W: Weight, relaxation: float, pull: Array) -> None:
        kernels.ascend_variation(s, p, self._axes, float(W), self.radius, self.isotropic, relaxation, pull)

    def dual(self, s: Array, p: Array, W: Weight) -> Dual:
        p, pull = p.copy(), np.zeros_like(s)
        self.ascend_in_place(s, p, W, 1.0, pull)
        return Dual(p, pull, 0.0, None)  # a norm's conjugate is 0 on that ball

    def value(self, x: Array) -> tuple[float, None]:
        return self.radius * kernels.variation(x, self._axes, self.isotropic, self.isotropic), None

    def image_length(self, x: Array, weights: Weight) -> float:
        return float(weights) * kernels.variation(x, self._axes, True, False) ** 0.5


def _ascend(term: Term, s: Array, p: Array, W: Weight, relaxation: float, pull: Array) -> None:
    phi = term.phi
    if isinstance(term, CompiledTotalVariation):
        term.ascend_in_place(s, p, W, relaxation, pull)
    elif term.on_x and isinstance(phi, Box) and phi.size is None:
        kernels.ascend_box(s, p, float(W), phi.lower, phi.upper, relaxation, pull)
    else:
        p[:], own = term.ascend(s, p, W, relaxation)
        pull += own


def compiled_steps(
    u: Point, terms: Sequence[Term], weights: Sequence[Weight], Q: Metric, relaxation: float, count: int
) -> tuple[Array, Point]:
    """The last s and the point after ``count`` steps, for a Q that is diagonal in its coordinates. u is left alone."""
    x, ps, pull = u.x.copy(), [p.copy() for p in u.p], u.pull.copy()
    middle, pulls, ahead = np.empty_like(x), np.zeros(terms[0].K.shape[1]), False
    for remaining in reversed(range(count)):
        if not ahead:
            kernels.descend(x, *(Q.affine_gradient or (0.0, Q.gradient(x))), pull, Q.inverse, middle)
        s = Q.backward(middle)
        for term, p, W in zip(terms, ps, weights, strict=True):
            _ascend(term, s, p, W, relaxation, pulls)
        old, pull = pull, Q.forward(pulls)
        if ahead := bool(remaining and Q.affine_gradient):
            kernels.finish_and_descend(x, middle, old, pull, Q.inverse, relaxation, *Q.affine_gradient or ())
        else:
            kernels.finish(x, middle, old, pull, Q.inverse, relaxation)
        pulls = old if pull is pulls else pulls
        if remaining and not (ahead and pulls is old):
            pulls.fill(0)
    return s, Point(x, ps, pull)
