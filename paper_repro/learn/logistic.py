"""Problem (6.1), and its forms (1.1) and (6.3) for the paper's methods."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import Array, count, number
from .._linear import as_matrix
from ..errors import InputError
from ..functions import L1, LogisticLoss
from ..functions.smooth import label_signs
from ..problem import FiniteSum, Problem
from .duality import duality_gap


def tau_max(A: Any, y: Array) -> float:
    """‖Aᵀy‖∞/(2m), for y in ±1: from this τ on, the solution of (6.1) is 0."""
    return float(np.abs(A.T @ y).max() / (2 * len(y)))


class LogisticProblem:
    """Minimise (1/m) Σ_i log(1 + exp(−y_i(⟨a_i, x⟩ + b))) + τ‖x‖₁.

    Without an ``intercept`` b is 0 and this is (6.1). With one, b is unpenalised and is the last entry of x.
    """

    def __init__(self, A: Any, y: Any, tau: float, *, intercept: bool = False) -> None:
        self.A = as_matrix(A, "A")
        self.rows, self.n_features = self.A.shape
        self.y = label_signs(y, self.rows)[0]
        self.weights = np.full(self.rows, 1 / self.rows)
        self.intercept = bool(intercept)
        self.size = self.n_features + self.intercept
        self.penalty = np.zeros(self.size)
        self.penalty[: self.n_features] = number(tau, "tau")

    def margins(self, x: Array) -> Array:
        scores = self.A @ x[: self.n_features]
        return self.y * (scores + x[-1] if self.intercept else scores)

    def certificate(self, x: Array) -> tuple[float, float]:
        """The objective at x, and the duality gap."""
        return duality_gap(self, x)

    def loss(self, rows: Any = None) -> LogisticLoss:
        """The share of the loss that these rows (default all) contribute."""
        A, y, weights = (a if rows is None else a[rows] for a in (self.A, self.y, self.weights))
        if self.intercept:
            ones = np.ones((len(y), 1))
            A = scipy.sparse.hstack([A, ones], format="csr") if scipy.sparse.issparse(A) else np.hstack([A, ones])
        return LogisticLoss(A, y, scale=1.0, weights=weights)

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.loss(), L1(self.penalty))

    def batches(self, n_batches: int, seed: int = 0, order: Array | None = None) -> FiniteSum:
        """Problem (6.3). The rows are dealt at random, or cut in the given ``order``."""
        if count(n_batches, "the number of batches") > self.rows:
            raise InputError(f"{n_batches} batches is more than the {self.rows} rows; allowed: 1 to {self.rows}")
        order = np.random.default_rng(seed).permutation(self.rows) if order is None else order
        fs = [self.loss(np.sort(rows)) for rows in np.array_split(order, n_batches)]
        return FiniteSum(fs, [L1(self.penalty / n_batches)] * n_batches)
