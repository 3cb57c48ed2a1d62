"""Smooth terms f."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._checks import Array, MatrixLike, Weight, common_grid, floats, number, unmasked, vector
from .._grids import Identity, rows_of
from .._linear import Matrix, Operator, OperatorLike, as_operator, real_operator, real_pairs
from ..errors import InputError
from .base import Smooth


class LinearModel(Smooth):
    """Σ_i loss_i((Ax)_i), where loss_i ≥ 0 and loss_i'' is at most ``curvature`` (one number, or one per row)."""

    curvature: Weight = 1.0
    floor = 0.0

    def __init__(self, A: Operator) -> None:
        self.A, self.size, self.precision = A, A.shape[1], A.precision
        if 0 in self.A.shape:
            raise InputError(f"A has shape {self.A.shape}; it needs at least one row and one column")

    @cached_property
    def lipschitz(self) -> float:
        if np.ndim(self.curvature):
            return self.A.scaled(np.sqrt(self.curvature)).squared_norm
        return float(self.curvature) * self.A.squared_norm

    def rescaled_lipschitz(self, scale: Array) -> float:
        return self.A.scaled(np.sqrt(self.curvature), scale).squared_norm

    def curvatures(self) -> Array | None:
        return self.A.squared_columns(self.curvature)


class _Regression(LinearModel):
    """A loss of Ax − b."""

    def __init__(self, A: Operator | None, b: ArrayLike) -> None:
        try:
            shape = np.shape(b)
        except ValueError:
            raise InputError("b has rows of different lengths") from None
        known = ~np.ma.getmaskarray(b).ravel() if np.ma.isMaskedArray(b) else None
        b = b if known is None else np.ma.filled(b, 0)
        A = Identity(shape) if A is None and shape and all(shape) else A
        if A is None:
            raise InputError(f"b has shape {shape}; without A it must be an array with at least one entry")
        self.shaped = len(shape) > 1
        """Whether the data came as an image, in which case x is expected as one too."""
        self.grid = common_grid({"A": A.grid}) if self.shaped else None
        common_grid({"the output of A": A.output_grid, "b": shape})
        if A.complex_output and (np.iscomplexobj(unmasked(b, "b")) or np.size(b) != A.shape[0]):
            b = real_pairs(np.ravel(floats(np.real(b), "b") + 1j * floats(np.imag(b), "b")))
            known = None if known is None else np.repeat(known, 2)
        b = floats(b, "b")
        self.b = vector(b.ravel() if self.shaped else b, "b (one entry per row of A)", A.shape[0])
        if known is not None and not known.all():
            if not known.any():
                raise InputError("every entry of b is masked")
            A, self.b = rows_of(A, known), self.b[known]
        super().__init__(A)


class LeastSquares(_Regression):
    """f(x) = ½‖Ax − b‖².

    ``A=None`` is the identity. The data b may have any shape, and its masked entries are left out. A and b may be
    complex, as Fourier data is; x is real.
    """

    def __init__(self, A: OperatorLike, b: ArrayLike) -> None:
        super().__init__(None if A is None else as_operator(A, "A"), b)

    def _value(self, x: Array) -> float:
        residual = self.A.matvec(x) - self.b
        return residual @ residual / 2

    def _gradient(self, x: Array) -> Array:
        return x - self.b if type(self.A) is Identity else self.A.rmatvec(self.A.matvec(x) - self.b)


class Huber(_Regression):
    """f(x) = Σ_i φ((Ax − b)_i), with φ(r) = r²/2 for abs(r) ≤ δ and δ(abs(r) − δ/2) beyond.

    A and b are as in ``LeastSquares``, but real.
    """

    def __init__(self, A: OperatorLike, b: ArrayLike, delta: float = 1.0) -> None:
        super().__init__(None if A is None else real_operator(A, "A"), b)
        self.delta = number(delta, "delta")

    def _value(self, x: Array) -> float:
        residual = np.abs(self.A.matvec(x) - self.b)
        inner = np.minimum(residual, self.delta)
        return inner @ (residual - inner / 2)

    def _gradient(self, x: Array) -> Array:
        return self.A.rmatvec(np.clip(self.A.matvec(x) - self.b, -self.delta, self.delta))


def label_signs(y: ArrayLike, rows: int, *, part: bool = False) -> tuple[Array, dict[Any, float]]:
    """Labels as ±1, the larger one being +1, and that mapping. A ``part`` of a set may have one class."""
    y = np.asarray(unmasked(y, "y"))
    if y.shape != (rows,):
        raise InputError(f"y has shape {y.shape}; it must be a vector of {rows} labels, one per row of A")
    if y.dtype.kind == "f":
        vector(y, "y")
    try:
        classes = np.unique(y).tolist()
    except TypeError:
        raise InputError("y holds labels that cannot be compared, such as text beside None or NaN") from None
    if len(classes) == 2:
        return np.where(y == classes[1], 1.0, -1.0), {classes[0]: -1.0, classes[1]: 1.0}
    if len(classes) > 2:
        raise InputError(f"y has {len(classes)} different labels; logistic regression needs exactly two")
    if part and classes[0] in (-1, 0, 1):
        sign = 1.0 if classes[0] == 1 else -1.0
        return np.full(rows, sign), {classes[0]: sign}
    hint = " (code the labels as -1 and +1 before splitting the rows)" if part else ""
    raise InputError(f"y has one class only ({classes[0]!r}); logistic regression needs two{hint}")


class LogisticLoss(LinearModel):
    """f(x) = scale · Σ_i weights_i log(1 + exp(−y_i ⟨a_i, x⟩)), the smooth term of (6.1).

    By default this is the mean over the rows. For one batch of a set of m rows give ``scale=1/m``; such a
    batch may hold a single class. Any two label values work: the larger one is +1.
    """

    def __init__(
        self, A: OperatorLike, y: ArrayLike, scale: float | None = None, weights: ArrayLike | None = None
    ) -> None:
        super().__init__(real_operator(A, "A"))
        rows = self.A.shape[0]
        self.y, self.signs = label_signs(y, rows, part=scale is not None)
        self.weights: Weight = 1.0 if weights is None else vector(weights, "weights", rows)
        if np.min(self.weights) < 0 or (scale is None and not np.any(self.weights)):
            raise InputError("weights must be >= 0 and not all zero")
        total = rows if weights is None else np.sum(self.weights)
        self.weights = self.weights * (1 / total if scale is None else number(scale, "scale"))
        self.curvature = self.weights / 4
        self._minus_y = -self.y

    def _value(self, x: Array) -> float:
        return np.sum(self.weights * softplus(self._minus_y * self.A.matvec(x)))

    def _gradient(self, x: Array) -> Array:
        return self.A.rmatvec(self.weights * self._minus_y * expit(self._minus_y * self.A.matvec(x)))


def softplus(t: Array) -> Array:
    """log(1 + eᵗ) without overflow."""
    return np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t)))


class Quadratic(Smooth):
    """f(x) = ½⟨x, Qx⟩ + ⟨c, x⟩, for a symmetric positive semidefinite matrix Q, dense or sparse."""

    def __init__(self, Q: MatrixLike, c: ArrayLike | None = None) -> None:
        self.Q = Matrix(Q, "Q")
        Q, self.size = self.Q.A, self.Q.shape[1]
        if Q.shape[0] != Q.shape[1] or abs(Q - Q.T).max() > 1e-10 * abs(Q).max():
            raise InputError(f"Q must be square and symmetric; it has shape {Q.shape}")
        self.c = np.zeros(self.size) if c is None else vector(c, "c", self.size)
        if not _is_semidefinite(Q, 1e-10 * abs(Q).max() * self.size):
            raise InputError("Q has a negative eigenvalue; it must be positive semidefinite for f to be convex")

    def _value(self, x: Array) -> float:
        return float(x @ (self.Q.matvec(x) / 2 + self.c))

    def _gradient(self, x: Array) -> Array:
        return self.Q.matvec(x) + self.c

    @property
    def lipschitz(self) -> float:
        return self.Q.squared_norm**0.5

    def rescaled_lipschitz(self, scale: Array) -> float:
        return self.Q.scaled(scale, scale).squared_norm ** 0.5

    def curvatures(self) -> Array:
        return self.Q.A.diagonal()


def _is_semidefinite(Q: MatrixLike, slack: float) -> bool:
    if np.all(2 * Q.diagonal() + slack >= abs(Q).sum(axis=1)):  # Gershgorin: settles most sparse cases
        return True
    if isinstance(Q, np.ndarray):
        return bool(np.linalg.eigvalsh(Q)[0] >= -slack)
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    # Without row exchanges the pivots have the signs of the eigenvalues.
    shifted = (Q + slack * eye_array(Q.shape[0])).tocsc()
    lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return bool(np.all(lu.U.diagonal() > 0))
