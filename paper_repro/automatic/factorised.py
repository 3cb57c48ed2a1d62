"""Q = Σ_i K_iᵀW_iK_i from the entries of the K_i, factorised; and what that would cost, before it is begun.

Q is a banded matrix, once the unknowns are reordered, plus a few dense rows. It may be all band, or all dense.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._checks import Array, MatrixLike, Weight, is_sparse

Solver = Callable[[Array], Array]
_RIDGES = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1)
"""Relative to the diagonal, and tried in turn. A larger Q is as valid a metric, and a singular one is none."""
_FLOP, _READ, _SPARSE_FLOP = 3e-11, 3e-10, 5e-9
"""Rough seconds for an operation in a matrix product, for a number read by a solve, and for a sparse product."""
_ALWAYS_DENSE = 150


class Cost(NamedTuple):
    """Estimates: seconds for one factorisation and for one solve, and bytes."""

    factor: float
    solve: float
    memory: float


def weighted(K: MatrixLike, W: Weight) -> MatrixLike:
    """diag(W) K."""
    if not (is_sparse(K) and np.ndim(W)):
        return np.reshape(W, (-1, 1)) * K if np.ndim(W) else W * K
    return sp.csr_array((K.data * np.repeat(W, np.diff(K.indptr)), K.indices, K.indptr), shape=K.shape)


def _on_rows(W: Weight, rows: Array) -> Weight:
    return np.asarray(W)[rows] if np.ndim(W) else W


def _widths(K: MatrixLike) -> Array:
    return np.diff(K.indptr).astype(float) if is_sparse(K) else np.full(len(K), float(K.shape[1]))


def _is_definite(matrices: Sequence[MatrixLike | None], weights: Sequence[Weight]) -> bool:
    """If Q may be singular, the least ridge would let rounding move x along its kernel."""
    return any(K is None and np.all(W) for K, W in zip(matrices, weights, strict=True))


def _cholesky(Q: Array, definite: bool = True) -> Solver:
    diagonal = Q.diagonal().copy()
    diagonal[diagonal <= 0] = diagonal.max() or 1.0
    for ridge in _RIDGES[not definite :]:
        trial = Q.copy()
        trial.flat[:: len(Q) + 1] = (1 + ridge) * diagonal
        R, failed = lapack.dpotrf(trial.T, overwrite_a=True, clean=False)
        if not failed:
            break
    return lambda force: blas.dtrsv(R, blas.dtrsv(R, force, trans=1), overwrite_x=True)


class Dense:
    """One Cholesky factorisation of the whole Q. ``None`` among the matrices is the identity."""

    name = "a dense factorisation"

    def __init__(self, matrices: Sequence[MatrixLike | None], n: int) -> None:
        self.matrices, self.n = matrices, n
        self._grams: dict[int, tuple[Weight, Array]] = {}
        gram = sum(min(self._gram_seconds(K)) for K in matrices if K is not None)
        self.cost = Cost(gram / 2 + _FLOP * n**3 / 3 + 10 * _READ * n**2, _READ * n**2, 8 * n**2 * (len(matrices) + 3))

    def _gram_seconds(self, K: MatrixLike) -> tuple[float, float]:
        fits = K.shape[0] * self.n < 2**24 or not is_sparse(K)
        dense = _FLOP * K.shape[0] * self.n * (self.n + 100) if fits else np.inf
        return dense, 3e-4 + _SPARSE_FLOP * float(_widths(K) @ _widths(K))

    def gram(self, i: int, W: Weight) -> Array:
        """K_iᵀWK_i, kept for as long as W stays."""
        if i not in self._grams or self._grams[i][0] is not W:
            K = self.matrices[i]
            assert K is not None
            dense, sparse = self._gram_seconds(K)
            root = weighted(K.toarray() if is_sparse(K) and dense < sparse else K, np.sqrt(W))
            product = root.T @ root
            self._grams[i] = W, product.toarray() if is_sparse(product) else product
        return self._grams[i][1]

    def factorise(self, weights: Sequence[Weight], constant: MatrixLike | None) -> Solver:
        Q = np.zeros((self.n, self.n))
        for i, (K, W) in enumerate(zip(self.matrices, weights, strict=True)):
            if K is None:
                Q.flat[:: self.n + 1] += W
            else:
                Q += self.gram(i, W)
        return _cholesky(Q if constant is None else np.asarray(Q + constant), _is_definite(self.matrices, weights))


class Banded:
    """A banded Cholesky factorisation, with the rows that would fill the band added by Woodbury's identity.

    Unlike that of a general sparse factorisation, its memory is known exactly in advance.
    """

    def __init__(self, matrices: Sequence[MatrixLike | None], n: int, constant: MatrixLike | None) -> None:
        self.matrices, self.n = matrices, n
        self._long = [None if K is None else _widths(K) > max(n / 4, 30) for K in matrices]
        self._short = [
            None if K is None or long is None else sp.csr_array(K[~long] if long.any() else K)
            for K, long in zip(matrices, self._long, strict=True)
        ]
        short = [K for K in self._short if K is not None and K.nnz]
        products = sum(float(_widths(K) @ _widths(K)) for K in short)
        k = sum(int(long.sum()) for long in self._long if long is not None)
        self.order, self.band = self._ordering(short, constant, products)
        b = self.band + 1
        self.name = "a sparse factorisation" if self.band else "a low-rank factorisation" if k else "a diagonal"
        solve = n * (4 * _READ * b + 1.5e-8 * (b > 1))
        self.cost = Cost(
            1e-3 + 6 * _SPARSE_FLOP * products + 2 * _FLOP * n * b**2 + k * solve + _FLOP * k**2 * (2 * n + k),
            solve + 2 * _READ * k * (n + k),
            8 * (3 * n * b + 4 * k * n + 3 * k**2) + 40 * min(products, 2 * n * b),
        )

    def _ordering(
        self, short: Sequence[sp.csr_array], constant: MatrixLike | None, products: float
    ) -> tuple[Array | None, int]:
        """The order of the unknowns that gives the narrower band, if it is not their own, and that band."""

        def band(position: Array) -> int:
            widest = 0
            for K in short:
                places, starts = position[K.indices], K.indptr[:-1][np.diff(K.indptr) > 0]
                widest = max(widest, (np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)).max())
            if constant is not None:
                rows, columns = constant.nonzero()
                widest = max(widest, np.abs(position[rows] - position[columns]).max(initial=0))
            return int(widest)

        own = band(np.arange(self.n))
        if own <= 8 or products > 3e7 or (constant is not None and not is_sparse(constant)):
            return None, own
        pattern = sum([abs(K).T @ abs(K) for K in short] + ([] if constant is None else [abs(constant)]))
        order = reverse_cuthill_mckee(sp.csr_matrix(pattern), symmetric_mode=True)
        reordered = band(np.argsort(order))
        return (order, reordered) if reordered < 0.8 * own else (None, own)

    def _band(self, weights: Sequence[Weight], constant: MatrixLike | None) -> Array:
        """The lower band of the short rows' share of Q, as LAPACK stores it."""
        band = np.zeros((self.band + 1, self.n), order="F")
        position = np.arange(self.n) if self.order is None else np.argsort(self.order)
        grams = [] if constant is None else [constant]
        for K, long, W in zip(self._short, self._long, weights, strict=True):
            if K is None or long is None:
                band[0, position] += W
            elif K.nnz:
                grams.append(K.T @ weighted(K, _on_rows(W, ~long)))
        for gram in map(sp.coo_array, grams):
            rows, columns = position[gram.row], position[gram.col]
            lower = (rows >= columns) & (gram.data != 0)
            band[rows[lower] - columns[lower], columns[lower]] += gram.data[lower]
        return band

    def factorise(self, weights: Sequence[Weight], constant: MatrixLike | None) -> Solver:
        rows = [
            weighted(K[long], np.sqrt(_on_rows(W, long)))
            for K, long, W in zip(self.matrices, self._long, weights, strict=True)
            if K is not None and long is not None and long.any()
        ]
        band, order = self._band(weights, constant), slice(None) if self.order is None else self.order
        if not rows:
            return self._reordered(_banded_cholesky(band, _is_definite(self.matrices, weights)))
        B = np.vstack([K.toarray() if is_sparse(K) else K for K in rows])[:, order]
        band[0] += 1e-9 * np.einsum("ij,ij->j", B, B)  # Woodbury's identity cancels if the band is nearly singular
        inner = _banded_cholesky(band)
        solved = inner(B.T)
        small = _cholesky(np.eye(len(B)) + B @ solved)
        return self._reordered(lambda force: (y := inner(force)) - solved @ small(B @ y))

    def _reordered(self, solve: Solver) -> Solver:
        if (order := self.order) is None:
            return solve
        position = np.argsort(order)
        return lambda force: solve(force[order])[position]


def _banded_cholesky(band: Array, definite: bool = True) -> Solver:
    diagonal = np.where(band[0] > 0, band[0], band[0].max() or 1.0)
    if len(band) == 1:
        return lambda force: (force.T / diagonal).T
    for ridge in _RIDGES[not definite :]:
        band[0] = (1 + ridge) * diagonal
        if len(band) == 2:
            *factors, failed = lapack.dpttrf(band[0], band[1, :-1])
            solve = partial(lapack.dpttrs, *factors)
        else:
            factor, failed = lapack.dpbtrf(band, lower=True)
            solve = partial(lapack.dpbtrs, factor, lower=True)
        if not failed:
            break
    return lambda force: solve(force)[0]


def cheapest(
    matrices: Sequence[MatrixLike | None], n: int, constant: MatrixLike | None, memory: float
) -> Dense | Banded | None:
    """The form of Q with the least work for a typical run, among those that fit. ``constant`` is added to Q."""
    forms: list[Dense | Banded] = [Dense(matrices, n)]
    if n > _ALWAYS_DENSE and (constant is None or is_sparse(constant)):
        forms.append(Banded(matrices, n, constant))
    fitting = [form for form in forms if form.cost.memory <= memory]
    return min(fitting, key=lambda form: form.cost.factor + 50 * form.cost.solve, default=None)
