"""The families of metrics Q(W): factorised, diagonal, and diagonal after a fast transform."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._checks import Array, MatrixLike, Weight, is_sparse
from .._grids import Gradient, Identity
from .._linear import Matrix, Operator
from .._optimality import feature_scale
from ..functions import LeastSquares, Quadratic, Smooth
from ..functions.smooth import LinearModel
from . import factorised
from .step import Metric, Term
from .structure import Basis, diagonal_gram, entries, has_formula, leaves


class Family(ABC):
    """Metrics for one problem. Term i has the weights level_i · balance_i, perhaps times a factor for each row."""

    name: str
    curved: bool
    """Whether f has any curvature."""
    units: Weight
    """The weight of each entry of x in the norm that measures it: the curvature of f, if it has one."""
    balances: list[Weight]
    """The weights that give each row of each K the length 1 in those units."""
    multiplicity: Weight = 1.0

    def __init__(self, f: Smooth, terms: Sequence[Term], size: int) -> None:
        self.f, self.terms, self.size = f, terms, size

    @abstractmethod
    def metric(self, weights: Sequence[Weight]) -> tuple[Metric, float]:
        """Q, and a lower bound on the β that it gives."""

    def _balance(self, curvatures: Array, matrices: Sequence[MatrixLike | None]) -> None:
        """Columns take their units from f or else from their lengths. ``None`` stands for unknown entries."""
        squares = [None if K is None else K.power(2) if is_sparse(K) else K * K for K in matrices]
        self.curved = bool(curvatures.any())
        lengths = reduce(np.add, [S.sum(axis=0) for S in squares if S is not None], np.zeros(self.size))
        scale = feature_scale(curvatures if self.curved else lengths)
        self.units, self.balances = scale**-2, []
        for term, S in zip(self.terms, squares, strict=True):
            if S is not None:
                self.balances.append(term.phi.pooled(feature_scale(S @ scale**2) ** 2))
            elif term.on_x:
                self.balances.append(term.phi.pooled(self.units))
            else:
                self.balances.append(float(np.median(self.units)) / (term.K.squared_norm or 1))


class Factorised(Family):
    """Q = H + KᵀWK, where H bounds the Hessian of f. ``form`` is None if no factorisation fits in ``memory``."""

    def __init__(self, f: Smooth, terms: Sequence[Term], size: int, memory: float) -> None:
        super().__init__(f, terms, size)
        # H = Aᵀ·curvature·A + constant, and A = None is the identity.
        self.A, self.constant = None, None
        self.curvature: Weight = 0.0
        if isinstance(f, LinearModel):
            self.A, self.curvature = None if isinstance(f.A, Identity) else entries(f.A), f.curvature
        elif isinstance(f, Quadratic):
            self.constant = f.Q.A
        else:
            self.curvature = f.lipschitz
        if self.A is not None:
            self.curvatures = Matrix(self.A).squared_columns(self.curvature)
        else:
            self.curvatures = np.full(size, self.curvature) if self.constant is None else self.constant.diagonal()
        matrices = [None if term.on_x else entries(term.K) for term in terms]
        self._balance(self.curvatures, matrices)
        self.form = factorised.cheapest([self.A, *matrices], size, self.constant, memory)
        self.name = self.form.name if self.form else ""

    def metric(self, weights: Sequence[Weight]) -> tuple[Metric, float]:
        assert self.form is not None
        solve = self.form.factorise([self.curvature, *weights], self.constant)
        return Metric(solve, self.f._gradient), 1.0 if self.curved else np.inf


class _Bounding(Family):
    """Q is the larger, entry by entry, of a bound on the Hessian and one on KᵀWK. Each term has one level only."""

    hessian: Weight
    bounds: list[Weight]
    """For each term, a bound on Kᵀ·balance·K."""
    affine_gradient: tuple[Weight, Array] | None = None

    def forward(self, x: Array) -> Array:
        return x

    def backward(self, coordinates: Array) -> Array:
        return coordinates

    def _note_slope(self, slope: Weight) -> None:
        self.affine_gradient = slope, self.forward(self.f._gradient(np.zeros(self.size)))

    def _balance_evenly(self, grams: Sequence[Weight]) -> None:
        self.curved, self.units = self.f.lipschitz > 0, self.f.lipschitz or 1.0
        self.balances = [self.units / (float(np.max(gram)) or 1) for gram in grams]
        self.bounds = [balance * gram for balance, gram in zip(self.balances, grams, strict=True)]

    def _gradient(self, x: Array) -> Array:
        if self.affine_gradient is None:
            return self.forward(self.f._gradient(self.backward(x)))
        return self.affine_gradient[0] * x + self.affine_gradient[1]

    def metric(self, weights: Sequence[Weight]) -> tuple[Metric, float]:
        levels = (np.ravel(W)[0] / np.ravel(balance)[0] for W, balance in zip(weights, self.balances, strict=True))
        Q = np.maximum(self.hessian, sum(level * bound for level, bound in zip(levels, self.bounds, strict=True)))
        # Nothing acts along a direction where Q vanishes, so a large value there only keeps rounding from moving x.
        inverse = 1 / np.where(1e-14 * self.units < Q, Q, self.units)
        stiffness = float(np.max(self.hessian * inverse))
        parts = self._gradient, self.forward, self.backward, inverse, self.affine_gradient
        return Metric(lambda force: inverse * force, *parts), 1 / stiffness if stiffness else np.inf


class Diagonal(_Bounding):
    """Needs only products with the operators."""

    name = "a diagonal"

    def __init__(self, f: Smooth, terms: Sequence[Term], size: int) -> None:
        super().__init__(f, terms, size)
        if type(f) is LeastSquares and (slope := diagonal_gram(f.A)) is not None:
            self._note_slope(slope)
        curvatures = f.curvatures() if f.lipschitz else np.zeros(size)
        if curvatures is None or any(isinstance(leaf, Gradient) for term in terms for leaf in leaves(term.K)):
            self.hessian = f.lipschitz
            self._balance_evenly([_diagonal_bound(term.K) for term in terms])
            return
        self._balance(curvatures, [term.K.A if isinstance(term.K, Matrix) else None for term in terms])
        scale = self.units**-0.5
        self.hessian = f.rescaled_lipschitz(scale) * self.units
        self.bounds = [
            balance if term.on_x else term.K.scaled(np.sqrt(balance), scale).squared_norm * self.units
            for term, balance in zip(terms, self.balances, strict=True)
        ]


def _diagonal_bound(K: Operator) -> Weight:
    return K.squared_norm if (gram := diagonal_gram(K)) is None else gram


class Spectral(_Bounding):
    """Diagonal after an FFT or a DCT. A step takes one transform each way, if f is diagonal there too."""

    def __init__(self, f: Smooth, terms: Sequence[Term], size: int, basis: Basis) -> None:
        super().__init__(f, terms, size)
        self.basis, self.name, self.multiplicity = basis, basis.name, basis.multiplicity()
        self.hessian, exact = f.lipschitz, f.lipschitz == 0
        if isinstance(f, LinearModel):
            spectrum, exact = basis.spectrum(f.A)
            if (
                any(isinstance(leaf, Matrix) or not has_formula(leaf) for leaf in leaves(f.A))
                and np.ndim(spectrum) == 0
            ):
                spectrum = basis.fitted_spectrum(f.A)
            self.hessian, exact = np.max(f.curvature) * spectrum, exact and type(f) is LeastSquares
        if exact:
            self._note_slope(self.hessian)
        self._balance_evenly([basis.spectrum(term.K)[0] for term in terms])

    def forward(self, x: Array) -> Array:
        return self.basis.forward(x)

    def backward(self, coordinates: Array) -> Array:
        return self.basis.backward(coordinates)
