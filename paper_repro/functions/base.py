"""The two kinds of term: smooth ones, known by their gradient, and proximable ones, known by their prox."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._checks import Array, floats, number
from ..errors import InputError


class Function(ABC):
    """A convex function of a vector. ``size`` is that vector's length, or None if any length will do."""

    size: int | None = None

    def __call__(self, x: Any) -> float:
        return float(self._value(self._argument(x)))

    @abstractmethod
    def _value(self, x: Array) -> float: ...

    def _argument(self, x: Any) -> Array:
        # Object arrays pass untouched, so that the proofs can run this code on symbols.
        if type(x) is not np.ndarray or x.dtype.char not in "dO":
            x = floats(x, "x")
        if x.ndim != 1 or self.size not in (None, len(x)):
            wanted = "a vector" if self.size is None else f"a vector of length {self.size}"
            raise InputError(f"{type(self).__name__} takes {wanted}, got shape {x.shape}")
        return x


class Smooth(Function):
    """A convex f whose gradient is Lipschitz with constant ``lipschitz`` = 1/β."""

    def gradient(self, x: Any) -> Array:
        """∇f(x)."""
        return self._gradient(self._argument(x))

    @abstractmethod
    def _gradient(self, x: Array) -> Array: ...

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """An upper bound on the Lipschitz constant of ∇f."""

    def rescaled_lipschitz(self, scale: Array) -> float:
        """The same for u ↦ f(scale · u)."""
        return self.lipschitz * float(scale.max()) ** 2

    def curvatures(self) -> Array | None:
        """An upper bound on each diagonal entry of the Hessian, or None if only ``lipschitz`` is known."""
        return None


class Proximable(Function):
    """A closed convex g, possibly infinite, with a computable proximity operator.

    A ``separable`` g is a sum of terms in one entry each; its prox also takes one step per entry.
    """

    separable = False

    def prox(self, x: Any, step: Any = 1.0) -> Array:
        """The minimiser over z of step · g(z) + ½‖z − x‖² (Definition 2.1)."""
        if isinstance(step, np.ndarray) and step.ndim:
            if not (self.separable and np.all(step > 0)):
                raise InputError("one step per entry needs a separable function and steps > 0")
        elif not step > 0:
            number(step, "step")
        return self._prox(self._argument(x), step)

    @abstractmethod
    def _prox(self, x: Array, step: Any) -> Array: ...

    def conjugate_value(self, p: Array) -> float:
        """g*(p) = sup_x ⟨p, x⟩ − g(x)."""
        raise InputError(f"the value of the conjugate of {type(self).__name__} is not known")

    def nearest(self, x: Array) -> Array:
        """The closest point at which g is finite: the limit of the prox as its step goes to 0."""
        return x if np.isfinite(self(x)) else self.prox(x, 1e-30)


def indicator(excess: Any, size: Any) -> float:
    """0 if a constraint on quantities of this size is exceeded by rounding at most, else infinity."""
    return 0.0 if np.all(excess <= 1e-9 * np.abs(size) + 1e-12) else np.inf


def same(a: Any, b: Any) -> bool:
    """Whether two functions are of one type with equal parameters."""
    if a is b:
        return True
    if isinstance(a, Function):
        return type(a) is type(b) and same(list(vars(a).values()), list(vars(b).values()))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return bool(np.array_equal(a, b))


def require(function: Any, kind: type, name: str) -> Any:
    if not isinstance(function, kind):
        wrapper = "SmoothFunction" if kind is Smooth else "ProxFunction"
        raise InputError(
            f"{name} must be a {kind.__name__.lower()} function, got {type(function).__name__}; "
            f"wrap your own in paper_repro.functions.{wrapper}"
        )
    return function
