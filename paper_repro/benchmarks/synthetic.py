"""Seeded synthetic data of any size, with labels from a sparse logistic model."""

import numpy as np
import scipy.sparse

from .._checks import MatrixLike
from ..data.datasets import Dataset


def _labelled(kind: str, A: MatrixLike, rng: np.random.Generator) -> Dataset:
    truth = np.zeros(A.shape[1])
    truth[: min(50, len(truth))] = rng.standard_normal(min(50, len(truth)))
    scores = A @ truth
    y = np.where(3 * scores / scores.std() + rng.logistic(size=len(scores)) > 0, 1.0, -1.0)
    return Dataset(f"synthetic {kind} {A.shape[0]:,}×{A.shape[1]:,}", A, y)


def dense_rows(rows: int, columns: int) -> Dataset:
    """Gaussian features, any two with correlation 0.2."""
    rng = np.random.default_rng(0)
    return _labelled("dense", rng.standard_normal((rows, columns)) + 0.5 * rng.standard_normal((rows, 1)), rng)


def sparse_rows(rows: int, columns: int, per_row: int) -> Dataset:
    """Positive entries in columns whose frequencies fall off like those of words."""
    rng = np.random.default_rng(0)
    indices = (columns ** rng.random(rows * per_row)).astype(np.int32)
    pointers = np.arange(0, rows * per_row + 1, per_row, dtype=np.int32)
    A = scipy.sparse.csr_array((rng.random(rows * per_row), indices, pointers), shape=(rows, columns))
    A.sum_duplicates()
    return _labelled("sparse", A, rng)
