"""Problem (6.1) with its usual extensions, and its forms (1.1) and (6.3) for the paper's methods."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import Array, common_size, count, number, per_entry, size_of, vector
from .._linear import as_matrix
from ..errors import InputError
from ..functions import L1, Box, LogisticLoss, Proximable
from ..functions.smooth import label_signs
from ..network.transport import alone
from ..problem import FiniteSum, Problem
from .duality import duality_gap


def tau_max(A: Any, y: Array) -> float:
    """‖Aᵀy‖∞/(2m), for y in ±1: from this τ on, the solution of (6.1) is 0."""
    return float(np.abs(A.T @ y).max() / (2 * len(y)))


def deal(rows: Array, n_batches: int, seed: int) -> Array:
    """The batch of each row number. Every run of N rows is dealt round, starting at a random batch.

    The start is a hash (SplitMix64's) of the run's number, so a rank can pick its rows from a stream unaided.
    """
    key = np.random.SeedSequence(count(seed, "seed", 0)).generate_state(1, np.uint64)
    z = (rows // n_batches).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return (rows + (z % np.uint64(n_batches)).astype(np.int64)) % n_batches


class BoundedL1(Proximable):
    """A weighted l1 norm on a box. In one dimension the constrained prox is the clipped one."""

    separable = True

    def __init__(self, weight: Array, box: Box) -> None:
        self.l1, self.box, self.size = L1(weight), box, weight.size

    def _value(self, x: Array) -> float:
        return self.l1(x) + self.box(x)

    def _prox(self, x: Array, step: Any) -> Array:
        return self.box.nearest(self.l1._prox(x, step))

    def nearest(self, x: Array) -> Array:
        return self.box.nearest(x)


class LogisticProblem:
    """Minimise Σ_i c_i log(1 + exp(−y_i(⟨a_i, x⟩ + b))) + τ‖x‖₁ + μ‖Dx‖₁ over lower ≤ x ≤ upper.

    With the defaults this is (6.1).

    Args:
        A: The rows a_i, dense or sparse.
        y: Two labels; the larger is +1.
        tau: A positive number, or one for each feature.
        intercept: Fit an unpenalised b, as the last entry of x. Otherwise b = 0.
        weights: The rows' weights; c is these, scaled to sum to 1.
        mu: The weight of the second penalty.
        D: A matrix with a column for each feature; by default, differences of neighbouring features.
        bounds: (lower, upper), each a number, a vector or None.
        part_of: If these rows are one agent's share, how many rows there are in all.
    """

    def __init__(
        self,
        A: Any,
        y: Any,
        tau: Any,
        *,
        intercept: bool = False,
        weights: Any = None,
        mu: float = 0.0,
        D: Any = None,
        bounds: Any = None,
        part_of: int | None = None,
    ) -> None:
        self.A = as_matrix(A, "A")
        self.rows, self.n_features = self.A.shape
        if 0 in self.A.shape:
            raise InputError(
                f"the data has {self.rows} rows and {self.n_features} features; it needs at least one of each"
            )
        self.y = label_signs(y, self.rows, part=part_of is not None)[0]
        self.weights = np.full(self.rows, 1 / (part_of or self.rows)) if weights is None else self._normalised(weights)
        self.intercept = bool(intercept)
        self.size = self.n_features + self.intercept
        self.penalty = self._per_feature(tau, "tau", 0.0)
        number(float(self.penalty[: self.n_features].min()), "tau")
        if bounds is not None and (not hasattr(bounds, "__len__") or len(bounds) != 2):
            raise InputError(f"bounds must be a pair (lower, upper), got {bounds!r}")
        lower, upper = (None, None) if bounds is None else bounds
        self.box = Box(self._per_feature(lower, "lower", -np.inf), self._per_feature(upper, "upper", np.inf))
        self.bounded = bool(np.isfinite(self.box.lower).any() or np.isfinite(self.box.upper).any())
        self.mu = number(mu, "mu", zero=True)
        self.D = self._differences(D) if self.mu else None

    def _normalised(self, weights: Any) -> Array:
        weights = vector(weights, "the sample weights", self.rows)
        if weights.min() < 0 or not weights.any():
            raise InputError("the sample weights must be >= 0 and not all zero")
        if len(np.unique(self.y[weights > 0])) < 2:
            raise InputError("the rows with a positive weight hold one class only; logistic regression needs two")
        return weights / weights.sum()

    def _per_feature(self, value: Any, name: str, neutral: float) -> Array:
        full = np.full(self.size, neutral)
        if value is not None:
            value = per_entry(value, name, infinite=neutral != 0)
            common_size({"a row of the data": self.n_features, name: size_of(value=value)})
            full[: self.n_features] = value
        return full

    def _differences(self, D: Any) -> Any:
        q = self.n_features
        if D is None:
            D = scipy.sparse.eye_array(q, q, k=1, format="csr")[:-1] - scipy.sparse.eye_array(q - 1, q)
        D = scipy.sparse.csr_array(as_matrix(D.toarray() if hasattr(D, "matvec") else D, "D"))
        common_size({"a row of the data": q, "a row of D": D.shape[1]})
        padded = scipy.sparse.csr_array((D.data, D.indices, D.indptr), shape=(D.shape[0], self.size))
        return padded if D.count_nonzero() else None

    def margins(self, x: Array) -> Array:
        scores = self.A @ x[: self.n_features]
        return self.y * (scores + x[-1] if self.intercept else scores)

    def vanishing_tau(self) -> float:
        """The τ from which x = 0 is a solution, if μ = 0 and the bounds allow 0. For (6.1) it is τ_max."""
        centred = self.y - self.weights @ self.y * self.intercept
        return float(np.abs(self.A.T @ (self.weights * centred)).max() / 2)

    def regulariser(self, x: Array) -> float:
        return float(self.penalty @ np.abs(x) + (0 if self.D is None else self.mu * np.abs(self.D @ x).sum()))

    def certificate(self, x: Array, p: Array | None = None) -> tuple[float, float]:
        """The objective at x, and the duality gap. ``p`` estimates the multiplier of μ‖Dx‖₁."""
        return alone(duality_gap(self, x, p))

    def loss(self, rows: Any = None) -> LogisticLoss:
        """The share of the loss that these rows (default all) contribute."""
        A, y, weights = (a if rows is None else a[rows] for a in (self.A, self.y, self.weights))
        if self.intercept:
            ones = np.ones((len(y), 1))
            A = scipy.sparse.hstack([A, ones], format="csr") if scipy.sparse.issparse(A) else np.hstack([A, ones])
        if np.ptp(weights) == 0 and weights[0] > 0:
            return LogisticLoss(A, y, scale=weights[0])
        return LogisticLoss(A, y, scale=1.0, weights=weights)

    def g(self, n_parts: int = 1) -> Proximable:
        """The l1 term, or one of its equal parts, with the bounds."""
        return BoundedL1(self.penalty / n_parts, self.box) if self.bounded else L1(self.penalty / n_parts)

    @cached_property
    def problem(self) -> Problem:
        """The form (1.1)."""
        return Problem(self.loss(), self.g(), None if self.D is None else L1(self.mu), self.D)

    def shares(self, n_batches: int, seed: int = 0, order: Array | None = None) -> list[Array]:
        """Each batch's rows: dealt at random, or cut from the given ``order``."""
        if self.D is not None:
            raise InputError("Algorithms 2 to 5 have no term h(Dx); with mu > 0 use spdfp2o, pdfp2o or newton")
        if count(n_batches, "the number of batches") > self.rows:
            raise InputError(f"{n_batches} batches is more than the {self.rows} rows; allowed: 1 to {self.rows}")
        if order is not None:
            return np.array_split(order, n_batches)
        owner = deal(np.arange(self.rows), n_batches, seed)
        return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])

    def batches(self, n_batches: int, seed: int = 0, order: Array | None = None) -> FiniteSum:
        """The form (6.3), with the rows split by ``shares``."""
        fs = [self.loss(rows) for rows in self.shares(n_batches, seed, order)]
        return FiniteSum(fs, [self.g(n_batches)] * n_batches)
