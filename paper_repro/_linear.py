"""The linear-operator type, and the wrappers that give it to matrices and foreign operators."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from . import _spectral
from ._checks import Array, floats, number
from .errors import InputError


class Operator(ABC):
    """A linear map between vectors: ``D @ x``, ``D.T @ v`` and a bound ``D.squared_norm`` on ‖D‖²."""

    shape: tuple[int, int]
    dtype = np.dtype(float)

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Dx."""

    @abstractmethod
    def rmatvec(self, v: Array) -> Array:
        """Dᵀv."""

    def __matmul__(self, x: Array) -> Array:
        x = np.asarray(x)
        if x.shape != (self.shape[1],):
            raise InputError(f"an operator of shape {self.shape} cannot act on an array of shape {x.shape}")
        return self.matvec(x.astype(float) if x.dtype.kind in "biu" else x)

    @cached_property
    def T(self) -> "Operator":
        return _Transpose(self)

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

    def scaled(self, rows: Any = 1.0, columns: Any = 1.0) -> "Operator":
        """diag(rows) D diag(columns)."""
        return _Scaled(self, rows, columns)

    def squared_columns(self, weights: Any = 1.0) -> Array | None:
        """Σ_i weights_i D_ij² for each column j, or None if the entries are not at hand."""
        return None

    def toarray(self) -> Array:
        """The dense matrix, one product per column."""
        return np.array([self.matvec(e) for e in np.eye(self.shape[1])]).T


class _Transpose(Operator):
    def __init__(self, D: Operator) -> None:
        self.D, self.shape = D, (D.shape[1], D.shape[0])

    def matvec(self, x: Array) -> Array:
        return self.D.rmatvec(x)

    def rmatvec(self, v: Array) -> Array:
        return self.D.matvec(v)

    def _bound(self) -> float:
        return self.D.squared_norm


class _Scaled(Operator):
    def __init__(self, D: Operator, rows: Any, columns: Any) -> None:
        self.D, self.rows, self.columns, self.shape = D, rows, columns, D.shape

    def matvec(self, x: Array) -> Array:
        return self.rows * self.D.matvec(self.columns * x)

    def rmatvec(self, v: Array) -> Array:
        return self.columns * self.D.rmatvec(self.rows * v)

    def _bound(self) -> float:
        if np.ndim(self.rows) == np.ndim(self.columns) == 0:
            return (self.rows * self.columns) ** 2 * self.D.squared_norm
        return super()._bound()


def as_matrix(A: Any, name: str) -> Any:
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

    def __init__(self, A: Any, name: str = "the matrix") -> None:
        self.A = as_matrix(A, name)
        self._transpose = self.A.T
        self.shape = self.A.shape

    def matvec(self, x: Array) -> Array:
        return self.A @ x

    def rmatvec(self, v: Array) -> Array:
        return self._transpose @ v

    def _bound(self) -> float:
        return _spectral.matrix_bound(self.A)

    def scaled(self, rows: Any = 1.0, columns: Any = 1.0) -> Operator:
        rows, columns = np.broadcast_to(rows, self.shape[0]), np.broadcast_to(columns, self.shape[1])
        if not scipy.sparse.issparse(self.A):
            return Matrix(rows[:, None] * self.A * columns)
        data = columns[self.A.indices]
        data *= self.A.data
        data *= np.repeat(rows, np.diff(self.A.indptr))
        return Matrix(scipy.sparse.csr_array((data, self.A.indices, self.A.indptr), shape=self.shape))

    def squared_columns(self, weights: Any = 1.0) -> Array:
        weights = np.broadcast_to(weights, self.shape[0])
        with np.errstate(over="ignore"):
            if scipy.sparse.issparse(self.A):
                squares = (self.A.data**2, self.A.indices, self.A.indptr)
                return scipy.sparse.csr_array(squares, shape=self.shape).T @ weights
            return np.einsum("i,ij,ij->j", weights, self.A, self.A)


class _Foreign(Operator):
    """A SciPy or PyLops operator, admitted after a test of its adjoint."""

    def __init__(self, D: Any, name: str) -> None:
        self.D, self.shape = D, (int(D.shape[0]), int(D.shape[1]))
        rng = np.random.default_rng(0)
        x, v = rng.standard_normal(self.shape[1]), rng.standard_normal(self.shape[0])
        try:
            Dx, Dtv = np.ravel(D.matvec(x.copy())), np.ravel(D.rmatvec(v.copy()))
        except NotImplementedError:
            raise InputError(f"{name} has no adjoint; give it an rmatvec") from None
        except ValueError as error:
            raise InputError(f"{name} does not act as its shape {self.shape} says: {error}") from None
        slack = 1e-4 if np.float32 in (Dx.dtype, Dtv.dtype, getattr(D, "dtype", None)) else 1e-8
        left, right = floats(Dx, f"{name} @ x") @ v, floats(Dtv, f"{name}.T @ v") @ x
        if abs(left - right) > slack * (np.linalg.norm(Dx) + np.linalg.norm(Dtv)):
            raise InputError(
                f"{name} has a wrong adjoint: for random x and v, <Dx, v> = {left:.9g} but "
                f"<x, D^T v> = {right:.9g}; rmatvec must be the transpose of matvec"
            )

    def matvec(self, x: Array) -> Array:
        return np.asarray(self.D.matvec(x), dtype=float).ravel()

    def rmatvec(self, v: Array) -> Array:
        return np.asarray(self.D.rmatvec(v), dtype=float).ravel()


def as_operator(D: Any, name: str = "D", *, norm: float | None = None) -> Operator:
    """Wrap a dense or sparse matrix, or a SciPy or PyLops operator.

    ``norm`` is an upper bound on ‖D‖ that you vouch for; it saves computing one.
    """
    if isinstance(D, Operator):
        result = D if norm is None else D.scaled()
    else:
        result = _Foreign(D, name) if hasattr(D, "matvec") else Matrix(D, name)
    if norm is not None:
        result.squared_norm = number(norm, "norm", zero=True) ** 2
    return result
