"""Finite-valued proximable terms: norms and their relatives."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from .._checks import Array, count, number, per_entry, size_of
from ..errors import InputError
from .base import Proximable, indicator
from .sets import project_l1_ball, project_l2_ball


def soft_threshold(x: Array, threshold: Any) -> Array:
    return x - np.minimum(np.maximum(x, -threshold), threshold)


class Zero(Proximable):
    """g(x) = 0."""

    separable = True

    def _value(self, x: Array) -> float:
        return 0.0

    def _prox(self, x: Array, step: Any) -> Array:
        return x.copy()

    def conjugate_value(self, p: Array) -> float:
        return indicator(np.abs(p), 0)


class L1(Proximable):
    """g(x) = Σ_i weight_i · abs(x_i − shift_i). Weight and shift are numbers or vectors."""

    separable = True

    def __init__(self, weight: Any = 1.0, shift: Any = None) -> None:
        self.weight = per_entry(weight, "weight", nonnegative=True)
        self.shift = None if shift is None else per_entry(shift, "shift")
        self.size = size_of(weight=self.weight, shift=self.shift)

    def _value(self, x: Array) -> float:
        return np.sum(self.weight * np.abs(x if self.shift is None else x - self.shift))

    def _prox(self, x: Array, step: Any) -> Array:
        if self.shift is None:
            return soft_threshold(x, step * self.weight)
        return self.shift + soft_threshold(x - self.shift, step * self.weight)

    def conjugate_value(self, p: Array) -> float:
        linear = 0.0 if self.shift is None else np.sum(p * self.shift)
        return linear + indicator(np.abs(p) - self.weight, self.weight)


class ElasticNet(Proximable):
    """g(x) = l1 · ‖x‖₁ + (l2/2) · ‖x‖²."""

    separable = True

    def __init__(self, l1: float = 1.0, l2: float = 1.0) -> None:
        self.l1, self.l2 = number(l1, "l1", zero=True), number(l2, "l2", zero=True)

    def _value(self, x: Array) -> float:
        return self.l1 * np.abs(x).sum() + self.l2 / 2 * (x @ x)

    def _prox(self, x: Array, step: Any) -> Array:
        return soft_threshold(x, step * self.l1) / (1 + step * self.l2)

    def conjugate_value(self, p: Array) -> float:
        excess = np.maximum(np.abs(p) - self.l1, 0)
        return float(excess @ excess) / (2 * self.l2) if self.l2 else indicator(excess, self.l1)


class SquaredL2(ElasticNet):
    """g(x) = (weight/2) · ‖x‖²."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(0.0, number(weight, "weight", zero=True))


class _Weighted(Proximable):
    def __init__(self, weight: float = 1.0) -> None:
        self.weight = number(weight, "weight", zero=True)


class Hinge(_Weighted):
    """g(x) = weight · Σ_i max(0, 1 − x_i)."""

    separable = True

    def _value(self, x: Array) -> float:
        return self.weight * np.maximum(1 - x, 0).sum()

    def _prox(self, x: Array, step: Any) -> Array:
        return np.maximum(x, np.minimum(x + step * self.weight, 1))

    def conjugate_value(self, p: Array) -> float:
        return p.sum() + indicator(np.maximum(p, -p - self.weight), self.weight)


class L2(_Weighted):
    """g(x) = weight · ‖x‖₂."""

    def _value(self, x: Array) -> float:
        return self.weight * float(norm(x))

    def _prox(self, x: Array, step: Any) -> Array:
        return x - project_l2_ball(x, step * self.weight)

    def conjugate_value(self, p: Array) -> float:
        return indicator(norm(p) - self.weight, self.weight)


class LInf(_Weighted):
    """g(x) = weight · max_i abs(x_i)."""

    def _value(self, x: Array) -> float:
        return self.weight * np.abs(x).max(initial=0)

    def _prox(self, x: Array, step: Any) -> Array:
        return x - project_l1_ball(x, step * self.weight)

    def conjugate_value(self, p: Array) -> float:
        return indicator(norm(p, 1) - self.weight, self.weight)


class GroupL21(_Weighted):
    """g(x) = weight · Σ_G ‖x_G‖₂ over disjoint groups G.

    Give ``groups``, as one label per entry or as lists of indices. Or give ``components=k``: x is then k
    equal parts end to end and each group takes one entry of every part, as ``Gradient2D`` lays them out.
    """

    def __init__(self, weight: float = 1.0, groups: Any = None, *, components: int | None = None) -> None:
        super().__init__(weight)
        if (groups is None) == (components is None):
            raise InputError("GroupL21 needs either groups or components")
        self.components = 1 if components is None else count(components, "components")
        self.labels = None if groups is None else _group_labels(groups)
        self.size = None if self.labels is None else self.labels.size

    def _lengths(self, x: Array) -> Array:
        if self.labels is not None:
            return np.sqrt(np.bincount(self.labels, x * x))
        if x.size % self.components:
            raise InputError(f"a vector of length {x.size} does not split into {self.components} components")
        parts = x.reshape(self.components, -1)
        return np.sqrt(np.einsum("ij,ij->j", parts, parts))

    def _value(self, x: Array) -> float:
        return self.weight * self._lengths(x).sum()

    def _prox(self, x: Array, step: Any) -> Array:
        threshold = step * self.weight
        if threshold == 0:
            return x.copy()
        keep = 1 - threshold / np.maximum(self._lengths(x), threshold)
        return (x.reshape(self.components, -1) * (keep if self.labels is None else keep[self.labels])).ravel()

    def conjugate_value(self, p: Array) -> float:
        return indicator(self._lengths(p) - self.weight, self.weight)


def _group_labels(groups: Any) -> Array:
    if not hasattr(groups, "__len__") or len(groups) == 0:
        raise InputError("groups must be one label per entry, or lists of indices")
    if np.ndim(groups[0]) == 0:
        return np.unique(groups, return_inverse=True)[1]
    indices = np.concatenate(groups)
    if not np.array_equal(np.sort(indices), np.arange(indices.size)):
        raise InputError("groups must not overlap, and must cover the indices 0, 1, ... without a gap")
    return np.repeat(np.arange(len(groups)), [len(group) for group in groups])[np.argsort(indices)]


class NuclearNorm(_Weighted):
    """g(x) = weight · (sum of the singular values of x, read row by row as a matrix of the given shape)."""

    def __init__(self, weight: float, shape: tuple[int, int]) -> None:
        super().__init__(weight)
        if np.shape(shape) != (2,):
            raise InputError(f"shape must be (rows, columns), got {shape}")
        self.shape = (count(shape[0], "rows"), count(shape[1], "columns"))
        self.size = self.shape[0] * self.shape[1]

    def _value(self, x: Array) -> float:
        return self.weight * float(norm(x.reshape(self.shape), "nuc"))

    def _prox(self, x: Array, step: Any) -> Array:
        if self.weight == 0 or not np.isfinite(x).all():  # the driver reports NaN; the SVD would only raise
            return x.copy()
        U, singular, Vt = np.linalg.svd(x.reshape(self.shape), full_matrices=False)
        return (U * np.maximum(singular - step * self.weight, 0) @ Vt).ravel()

    def conjugate_value(self, p: Array) -> float:
        return indicator(norm(p.reshape(self.shape), 2) - self.weight, self.weight)
