"""The linear-operator type, its algebra, and the wrappers that give it to matrices and foreign operators."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from . import _spectral
from ._checks import DOUBLE, SINGLE, Array, Grid, MatrixLike, Weight, common_grid, floats, is_sparse, number, unmasked
from .errors import InputError


class Operator(ABC):
    """A linear map between vectors: ``D @ x``, ``D.T @ v`` and a bound ``D.squared_norm`` on ‖D‖².

    ``2 * D``, ``D + E``, ``D - E`` and ``D @ E`` are operators again. One that was made for images also takes an
    image in its own shape.
    """

    shape: tuple[int, int]
    dtype = np.dtype(float)
    grid: Grid | None = None
    """The shape of the arrays that it takes, if it was told."""
    output_grid: Grid | None = None
    precision = DOUBLE
    """The relative rounding error of its arithmetic."""
    complex_output = False
    """Its output stands for complex numbers, each as its real part followed by its imaginary part."""
    __array_ufunc__ = None  # NumPy then leaves ``array @ D`` and ``number * D`` to us

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Dx."""

    @abstractmethod
    def rmatvec(self, v: Array) -> Array:
        """Dᵀv."""

    def __matmul__(self, x: Any) -> Any:
        if hasattr(x, "matvec") or scipy.sparse.issparse(x):
            return Product(self, as_operator(x, "the right factor"))
        x = np.asarray(unmasked(x, "the operand"))
        x = x.astype(float) if x.dtype.kind in "biu" else x
        if x.shape == (self.shape[1],):
            return self.matvec(x)
        if x.shape == self.grid:
            return self.matvec(x.ravel()).reshape(self.output_grid or -1)
        if x.ndim == 2 and len(x) == self.shape[1]:
            return Product(self, Matrix(x, "the right factor"))
        raise InputError(f"an operator of shape {self.shape} cannot act on an array of shape {x.shape}")

    def __rmatmul__(self, other: Any) -> Any:
        return self.T @ other if np.ndim(other) == 1 else Product(as_operator(other, "the left factor"), self)

    def __mul__(self, factor: float) -> "Operator":
        if np.shape(factor) != ():
            raise InputError("* multiplies an operator by a number; compose operators with @")
        return Scaled(self, float(floats(factor, "the factor")), 1.0)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1

    def __add__(self, other: Any) -> "Operator":
        return Sum(self, as_operator(other, "the other summand"))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Operator":
        return self + -as_operator(other, "the other summand")

    def __rsub__(self, other: Any) -> "Operator":
        return -self + other

    @cached_property
    def T(self) -> "Operator":
        return Transpose(self)

    @cached_property
    def squared_norm(self) -> float:
        """An upper bound on λ_max(DDᵀ) = ‖D‖²."""
        bound = self._bound()
        if not np.isfinite(bound):
            raise InputError("the norm of a matrix overflows; rescale its entries to below 1e150")
        return bound

    def _bound(self) -> float:
        if self.shape[0] < self.shape[1]:
            return _spectral.gram_bound(lambda v: self.matvec(self.rmatvec(v)), self.shape[0])
        return _spectral.gram_bound(lambda x: self.rmatvec(self.matvec(x)), self.shape[1])

    def scaled(self, rows: Weight = 1.0, columns: Weight = 1.0) -> "Operator":
        """diag(rows) D diag(columns)."""
        return Scaled(self, rows, columns)

    def squared_columns(self, weights: Weight = 1.0) -> Array | None:
        """Σ_i weights_i D_ij² for each column j, or None if the entries are not at hand."""
        return None

    def toarray(self) -> Array:
        """The dense matrix, one product per column."""
        return np.array([self.matvec(np.eye(1, self.shape[1], j)[0]) for j in range(self.shape[1])]).T


class Transpose(Operator):
    def __init__(self, D: Operator) -> None:
        self.D, self.shape = D, (D.shape[1], D.shape[0])
        self.grid, self.output_grid, self.precision = D.output_grid, D.grid, D.precision

    def matvec(self, x: Array) -> Array:
        return self.D.rmatvec(x)

    def rmatvec(self, v: Array) -> Array:
        return self.D.matvec(v)

    def _bound(self) -> float:
        return self.D.squared_norm


class Scaled(Operator):
    def __init__(self, D: Operator, rows: Weight, columns: Weight) -> None:
        self.D, self.rows, self.columns, self.shape = D, rows, columns, D.shape
        self.grid, self.output_grid = D.grid, D.output_grid
        self.precision, self.complex_output = D.precision, D.complex_output

    def matvec(self, x: Array) -> Array:
        return self.rows * self.D.matvec(self.columns * x)

    def rmatvec(self, v: Array) -> Array:
        return self.columns * self.D.rmatvec(self.rows * v)

    def _bound(self) -> float:
        if np.ndim(self.rows) == np.ndim(self.columns) == 0:
            return float(np.square(self.rows * self.columns)) * self.D.squared_norm
        return super()._bound()


class _Pair(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right, self.precision = left, right, max(left.precision, right.precision)
        self.shape = (left.shape[0], right.shape[1])

    @abstractmethod
    def _bound_from_parts(self) -> float: ...

    def _bound(self) -> float:
        return super()._bound() if min(self.shape) <= _spectral.EXACT_UP_TO else self._bound_from_parts()


class Product(_Pair):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise InputError(f"operators of shapes {left.shape} and {right.shape} cannot be composed")
        common_grid({"the input of the left factor": left.grid, "the output of the right one": right.output_grid})
        super().__init__(left, right)
        self.grid, self.output_grid, self.complex_output = right.grid, left.output_grid, left.complex_output

    def matvec(self, x: Array) -> Array:
        return self.left.matvec(self.right.matvec(x))

    def rmatvec(self, v: Array) -> Array:
        return self.right.rmatvec(self.left.rmatvec(v))

    def _bound_from_parts(self) -> float:
        return self.left.squared_norm * self.right.squared_norm


class Sum(_Pair):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape != right.shape:
            raise InputError(f"operators of shapes {left.shape} and {right.shape} cannot be added")
        super().__init__(left, right)
        self.grid = common_grid({"the input of one summand": left.grid, "that of the other": right.grid})
        self.output_grid = left.output_grid or right.output_grid
        self.complex_output = left.complex_output and right.complex_output

    def matvec(self, x: Array) -> Array:
        return self.left.matvec(x) + self.right.matvec(x)

    def rmatvec(self, v: Array) -> Array:
        return self.left.rmatvec(v) + self.right.rmatvec(v)

    def _bound_from_parts(self) -> float:
        return (self.left.squared_norm**0.5 + self.right.squared_norm**0.5) ** 2


def as_matrix(A: MatrixLike, name: str) -> MatrixLike:
    """A finite float64 array or CSR array. Shares the caller's memory where it can, and never writes to it."""
    if not scipy.sparse.issparse(A):
        A = floats(A, name)
    if A.ndim != 2:
        raise InputError(f"{name} has shape {A.shape}; it must be a matrix")
    if scipy.sparse.issparse(A):
        A = scipy.sparse.csr_array(A)
        A.data = floats(A.data, f"{name} (its stored entries)")
        if not A.has_canonical_format:
            A = A.copy()  # SciPy would otherwise sort the caller's arrays in place
            A.sum_duplicates()
    return A


class Matrix(Operator):
    """A dense or sparse matrix. Sparse stays sparse."""

    def __init__(self, A: MatrixLike, name: str = "the matrix") -> None:
        self.A = as_matrix(A, name)
        self._transpose = self.A.T
        self.shape = self.A.shape

    def matvec(self, x: Array) -> Array:
        return self.A @ x

    def rmatvec(self, v: Array) -> Array:
        return self._transpose @ v

    def _bound(self) -> float:
        return _spectral.matrix_bound(self.A)

    def scaled(self, rows: Weight = 1.0, columns: Weight = 1.0) -> Operator:
        rows, columns = np.broadcast_to(rows, self.shape[0]), np.broadcast_to(columns, self.shape[1])
        if not is_sparse(self.A):
            return Matrix(rows[:, None] * self.A * columns)
        data = columns[self.A.indices]
        data *= self.A.data
        data *= np.repeat(rows, np.diff(self.A.indptr))
        return Matrix(scipy.sparse.csr_array((data, self.A.indices, self.A.indptr), shape=self.shape))

    def squared_columns(self, weights: Weight = 1.0) -> Array:
        weights = np.broadcast_to(weights, self.shape[0])
        with np.errstate(over="ignore"):
            if is_sparse(self.A):
                squares = (self.A.data**2, self.A.indices, self.A.indptr)
                return scipy.sparse.csr_array(squares, shape=self.shape).T @ weights
            return np.einsum("i,ij,ij->j", weights, self.A, self.A)


def real_pairs(z: Array) -> Array:
    """Complex numbers as real ones, each real part followed by its imaginary part."""
    return np.ascontiguousarray(z, dtype=complex).ravel().view(float)


def complex_numbers(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs, dtype=float).view(complex)


class _Foreign(Operator):
    """A SciPy or PyLops operator, admitted after a test of its adjoint. A complex one acts on real x."""

    def __init__(self, D: Any, name: str) -> None:
        self.D, self.name = D, name
        rng = np.random.default_rng(0)
        x, y = rng.standard_normal((2, int(D.shape[1])))
        try:
            self.complex_output = bool(np.iscomplexobj(D.matvec(x.copy())))
            self.shape = (int(D.shape[0]) * (1 + self.complex_output), len(x))
            v = rng.standard_normal(self.shape[0])
            Dx, Dtv = floats(self.matvec(x.copy()), f"{name} @ x"), floats(self.rmatvec(v.copy()), f"{name}.T @ v")
            left, right = Dx @ v, Dtv @ x
        except NotImplementedError:
            raise InputError(f"{name} has no adjoint; give it an rmatvec") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{name} does not act as its shape {tuple(D.shape)} says: {error}") from None
        # What type it declares or returns says little about its arithmetic; its departure from linearity does.
        bent = np.linalg.norm(self.matvec(x + y) - Dx - self.matvec(y)) / (np.linalg.norm(Dx) or 1)
        bent = max(bent, np.linalg.norm(self.rmatvec(3 * v) / 3 - Dtv) / (np.linalg.norm(Dtv) or 1))
        if bent > 1e-3:
            raise InputError(f"{name} is not linear: for random x and y, D(x + y) is far from Dx + Dy")
        self.precision = SINGLE if bent > 1e-11 else DOUBLE
        single = self.precision == SINGLE or getattr(D, "dtype", None) in (np.float32, np.complex64)
        if abs(left - right) > (1e-4 if single else 1e-8) * (np.linalg.norm(Dx) + np.linalg.norm(Dtv)):
            raise InputError(
                f"{name} has a wrong adjoint: for random x and v, <Dx, v> = {left:.9g} but "
                f"<x, D^T v> = {right:.9g}; rmatvec must be the transpose of matvec"
            )
        if np.size(getattr(D, "dims", 0)) > 1:  # PyLops
            self.grid = tuple(map(int, D.dims))

    def matvec(self, x: Array) -> Array:
        Dx = unmasked(self.D.matvec(x), f"{self.name} @ x")
        return real_pairs(Dx).copy() if self.complex_output else np.array(Dx, dtype=float).ravel()

    def rmatvec(self, v: Array) -> Array:
        Dtv = unmasked(self.D.rmatvec(complex_numbers(v) if self.complex_output else v), f"{self.name}.T @ v")
        return np.array(np.real(Dtv), dtype=float).ravel()


class LinearMap(Protocol):
    """An operator in the manner of SciPy and PyLops."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: Array, /) -> Array: ...

    def rmatvec(self, v: Array, /) -> Array: ...


OperatorLike: TypeAlias = Operator | LinearMap | MatrixLike | ArrayLike


def measurement(A: MatrixLike, name: str) -> Operator:
    """Like ``as_operator``, but A may also be complex."""
    if isinstance(A, Operator):
        return A
    if hasattr(A, "matvec"):
        return _Foreign(A, name)
    sparse = scipy.sparse.issparse(A)
    if not (sparse or isinstance(A, np.ndarray)) or A.dtype.kind != "c":
        return Matrix(A, name)
    parts = [as_matrix(part, name) for part in (A.real, A.imag)]
    stacked = scipy.sparse.vstack(parts, format="csr") if sparse else np.vstack(parts)
    result = Matrix(stacked[np.arange(stacked.shape[0]).reshape(2, -1).T.ravel()], name)
    result.complex_output = True
    return result


def as_operator(D: OperatorLike, name: str = "D", *, norm: float | None = None) -> Operator:
    """Wrap a dense or sparse matrix, or a SciPy or PyLops operator.

    ``norm`` is an upper bound on ‖D‖ that you vouch for; it saves computing one. A complex operator becomes a real
    one on real x, which only ``LeastSquares`` takes.
    """
    result = measurement(D, name)
    if norm is not None:
        result = copy.copy(result)
        vars(result).pop("T", None)
        result.squared_norm = number(norm, "norm", zero=True) ** 2
    return result


def real_operator(D: Any, name: str) -> Operator:
    """For terms that would misread a complex number as two real ones."""
    if (result := as_operator(D, name)).complex_output:
        raise InputError(f"{name} must hold real numbers; complex values are supported only in LeastSquares")
    return result
