"""Terms made from the user's own callables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, count, number
from ..errors import InputError
from .base import Proximable, Smooth


def _call(function: Callable[..., Any], name: str, x: Array, *more: Any) -> Array:
    # Copies both ways: the callable may write to its argument, or reuse its output buffer.
    result = np.array(function(x.copy(), *more), dtype=x.dtype)
    if result.shape != x.shape:
        raise InputError(f"your {name} returned shape {result.shape} for an argument of shape {x.shape}")
    return result


def _evaluate(function: Callable[[Array], float], x: Array) -> float:
    value = np.asarray(function(x.copy()))
    if value.size != 1 or value.dtype.kind not in "biuf" or (np.isnan(value) and np.isfinite(x).all()):
        found = f"an array of shape {value.shape}" if value.size != 1 else repr(value.item())
        raise InputError(f"your value function returned {found}; it must return one number, or infinity")
    return float(value.item())


class SmoothFunction(Smooth):
    """Your own convex f: ``value(x)``, ``gradient(x)`` and an upper bound on the Lipschitz constant of ∇f.

    ``size``, the length of x, is needed when no other part of the problem tells it.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Array],
        lipschitz: float,
        size: int | None = None,
    ) -> None:
        self._own_value, self._own_gradient = value, gradient
        self._lipschitz = number(lipschitz, "lipschitz", zero=True)
        self.size = None if size is None else count(size, "size")

    def _value(self, x: Array) -> float:
        return _evaluate(self._own_value, x)

    def _gradient(self, x: Array) -> Array:
        return _call(self._own_gradient, "gradient", x)

    @property
    def lipschitz(self) -> float:
        return self._lipschitz


class ProxFunction(Proximable):
    """Your own closed convex g: ``value(x)`` and ``prox(x, step)``.

    Say ``separable=True`` if g is a sum over entries and ``prox`` takes a vector of steps. ``conjugate(p)``,
    the value of g*, is needed only to evaluate ``Conjugate(g)``.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        prox: Callable[[Array, Any], Array],
        size: int | None = None,
        *,
        separable: bool = False,
        conjugate: Callable[[Array], float] | None = None,
    ) -> None:
        self._own_value, self._own_prox, self._own_conjugate = value, prox, conjugate
        self.size = None if size is None else count(size, "size")
        self.separable = separable

    def _value(self, x: Array) -> float:
        return _evaluate(self._own_value, x)

    def _prox(self, x: Array, step: Any) -> Array:
        return _call(self._own_prox, "prox", x, step)

    def conjugate_value(self, p: Array) -> float:
        return self._own_conjugate(p.copy()) if self._own_conjugate else super().conjugate_value(p)
