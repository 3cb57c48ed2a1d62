"""What can be known of an operator K beyond its products: its entries, and bounds on KᵀK that are cheap to invert."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse as sp

from .._checks import Array, Grid, MatrixLike, is_sparse
from .._grids import Convolution, Fourier, Gradient, Identity, Selection
from .._linear import Matrix, Operator, Product, Scaled, Sum, Transpose
from .._spectral import gram_bound
from ..operators import Difference, Stack

_PROBES = 8


def has_formula(leaf: Operator) -> bool:
    """Whether its entries can be written down without taking products."""
    return isinstance(leaf, Matrix | Identity | Selection | Difference | Gradient | Convolution)


def count_entries(K: Operator) -> float:
    """About how many numbers ``entries`` would store."""
    rows, columns = K.shape
    match K:
        case Matrix():
            return int(K.A.size)
        case Identity() | Selection():
            return rows
        case Difference() | Gradient():
            return 2 * rows
        case Convolution():
            return rows * int(np.count_nonzero(K.kernel))
        case Scaled() | Transpose():
            return count_entries(K.D)
        case Stack():
            return sum(map(count_entries, K.parts))
        case Sum():
            return count_entries(K.left) + count_entries(K.right)
        case Product():
            left, right = count_entries(K.left), count_entries(K.right)
            return max(left, right, min(rows * columns, left * right / max(K.left.shape[1], 1)))
    return rows * columns


def entries(K: Operator) -> MatrixLike:
    """K as a matrix. One without a formula takes a product for each row or for each column."""
    rows, columns = K.shape
    match K:
        case Matrix():
            return K.A
        case Identity():
            return sp.eye_array(rows, format="csr")
        case Selection():
            return sp.csr_array((np.ones(rows), K.indices, np.arange(rows + 1)), shape=K.shape)
        case Difference():
            return _differences(np.arange(rows), np.arange(rows), 1, K.shape)
        case Gradient():
            return _gradient_entries(K)
        case Convolution():
            return _convolution_entries(K)
        case Scaled():
            return entries(Matrix(entries(K.D)).scaled(K.rows, K.columns))
        case Transpose():
            return Matrix(entries(K.D).T).A
        case Stack():
            return sp.vstack([sp.csr_array(entries(part)) for part in K.parts], format="csr")
        case Sum():
            return entries(K.left) + entries(K.right)
        case Product():
            return Matrix(entries(K.left) @ entries(K.right)).A
    dense = K.toarray() if columns <= rows else K.T.toarray().T
    return sp.csr_array(dense) if np.count_nonzero(dense) < dense.size / 10 else dense


def _differences(rows: Array, columns: Array, stride: int, shape: tuple[int, int]) -> MatrixLike:
    pointers = np.concatenate([[0], np.cumsum(2 * np.bincount(rows, minlength=shape[0]))])
    return sp.csr_array((np.tile([-1.0, 1.0], len(rows)), (columns[:, None] + [0, stride]).ravel(), pointers), shape)


def _gradient_entries(K: Gradient) -> MatrixLike:
    n, parts = K.shape[1], []
    for axis in K.axes:
        inner = np.delete(np.arange(n).reshape(K.grid), -1, axis).ravel()
        parts.append(_differences(inner, inner, int(np.prod(K.grid[axis + 1 :])), (n, n)))
    return parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr")


def _convolution_entries(K: Convolution) -> MatrixLike:
    n, margins = K.shape[0], [(k - 1 - k // 2, k // 2) for k in K.kernel.shape]
    mode: Any = {"periodic": "wrap", "reflect": "symmetric", "zero": "constant"}[K.boundary]
    padded = np.pad(np.arange(1, n + 1).reshape(K.grid), margins, mode) - 1  # −1 is outside
    taps = np.flip(K.kernel).ravel()
    sources = np.lib.stride_tricks.sliding_window_view(padded, K.kernel.shape).reshape(n, -1)
    rows, which = np.nonzero((sources >= 0) & (taps != 0))
    return sp.csr_array((taps[which], (rows, sources[rows, which])), shape=K.shape)


def diagonal_gram(K: Operator) -> Array | float | None:
    """The diagonal of KᵀK, if it has no other entries."""
    match K:
        case Identity():
            return 1.0
        case Selection():
            return K.squared_columns()
        case Scaled() if np.ndim(K.rows) == 0 and (inner := diagonal_gram(K.D)) is not None:
            return inner * (K.rows * K.columns) ** 2
        case Matrix() if is_sparse(K.A) and np.diff(K.A.indptr).max(initial=0) <= 1:
            return K.squared_columns()
    return None


def leaves(K: Operator) -> list[Operator]:
    match K:
        case Scaled() | Transpose():
            return leaves(K.D)
        case Stack():
            return [leaf for part in K.parts for leaf in leaves(part)]
        case Sum() | Product():
            return leaves(K.left) + leaves(K.right)
    return [K]


class Basis:
    """Coordinates in which shift-invariant operators on a grid are diagonal: cosines, or a real FFT's pairs."""

    def __init__(self, grid: Grid, periodic: bool) -> None:
        self.grid, self.periodic, self.name = grid, periodic, "an FFT" if periodic else "a DCT"
        self._frequencies = (*grid[:-1], grid[-1] // 2 + 1) if periodic else grid

    def forward(self, x: Array) -> Array:
        if self.periodic:
            return scipy.fft.rfftn(x.reshape(self.grid), norm="ortho").ravel().view(float)
        return scipy.fft.dctn(x.reshape(self.grid), norm="ortho").ravel()

    def backward(self, coefficients: Array) -> Array:
        if self.periodic:
            spectrum = coefficients.view(complex).reshape(self._frequencies)
            return scipy.fft.irfftn(spectrum, self.grid, norm="ortho").ravel()
        return scipy.fft.idctn(coefficients.reshape(self.grid), norm="ortho").ravel()

    def multiplicity(self) -> Array | float:
        """How often each coefficient counts in an inner product: a real FFT leaves out the mirror images."""
        if not self.periodic:
            return 1.0
        return self._laid_out(np.where(2 * np.arange(self._frequencies[-1]) % self.grid[-1], 2.0, 1.0))

    def _laid_out(self, values: Array) -> Array:
        return np.repeat(np.broadcast_to(values, self._frequencies).ravel(), 1 + self.periodic)

    def _angles(self, axis: int) -> Array:
        angles = np.pi * (1 + self.periodic) * np.arange(self._frequencies[axis]) / self.grid[axis]
        return angles.reshape([-1 if other == axis else 1 for other in range(len(self.grid))])

    def spectrum(self, K: Operator) -> tuple[Array | float, bool]:
        """The eigenvalues of a bound on KᵀK that is diagonal here, and whether the bound is KᵀK itself."""
        match K:
            case Identity():
                return 1.0, True
            case Gradient() if K.grid == self.grid:
                # A ring's Laplacian is that of a path plus one more edge, so it is a bound.
                return self._laid_out(
                    reduce(np.add, [4 * np.sin(self._angles(a) / 2) ** 2 for a in K.axes])
                ), not self.periodic
            case Difference() if self.grid == K.shape[1:]:
                return self.spectrum(Gradient(self.grid, (0,)))
            case Convolution() if K.grid == self.grid and self.periodic and K.boundary == "periodic":
                return self._laid_out(np.abs(K.response(self.grid)) ** 2), True
            case Convolution() if K.grid == self.grid and not self.periodic and K.boundary == "reflect" and K.symmetric:
                doubled = K.response(tuple(2 * n for n in self.grid))
                return self._laid_out(doubled[tuple(map(slice, self.grid))].real ** 2), True
            case Fourier() if K.grid == self.grid and self.periodic:
                return self._laid_out(K.gram_spectrum()[..., : self._frequencies[-1]]), True
            case Scaled() if np.ndim(K.rows) == np.ndim(K.columns) == 0:
                values, exact = self.spectrum(K.D)
                return (K.rows * K.columns) ** 2 * values, exact
            case Stack():
                parts, exacts = zip(*map(self.spectrum, K.parts), strict=True)
                return reduce(np.add, parts), all(exacts)
            case Product():
                return K.left.squared_norm * self.spectrum(K.right)[0], False
        return K.squared_norm, False

    def fitted_spectrum(self, K: Operator) -> Array | float:
        """A bound on KᵀK for a K without a formula that is nearly shift-invariant, as a scanner is; else ‖K‖².

        Random probes give the shape of the bound, and a norm estimate the factor that makes it one.
        """

        def gram(coefficients: Array) -> Array:
            return self.forward(K.rmatvec(K.matvec(self.backward(coefficients))))

        if self.periodic or not K.squared_norm:
            return K.squared_norm
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, K.shape[1]))
        squares = np.mean([(gram(probe) / K.squared_norm) ** 2 for probe in probes], axis=0)
        shape = np.sqrt(scipy.ndimage.uniform_filter(squares.reshape(self.grid), 3).ravel().clip(1e-12))
        typical, root = np.exp(np.log(shape).mean()), shape**-0.5
        if typical > 0.1:
            return K.squared_norm
        factor = gram_bound(lambda z: root * gram(root * z), K.shape[1])
        return factor * shape if factor * typical < K.squared_norm / 2 else K.squared_norm
