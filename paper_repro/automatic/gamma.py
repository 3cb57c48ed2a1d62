"""``gamma="auto"``, for PDFP²O and SPDFP²O.

γ also sets the dual step λ/γ, and the iteration is fastest when the primal and the dual variables move comparably in
the norm of Lemma 2.2. So at a few, ever rarer steps γ is rebalanced, and the relaxation with it unless one was
given. The theorem applies from the last of these steps on, which most runs never reach.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..algorithms import PDFP2O, SPDFP2O
from ..algorithms.base import Method, Steps

CHANGES = frozenset(round(5 * 1.5**i) for i in range(25))
"""The steps after which γ may change."""
_ROOM_USED = 0.95


def rebalanced(gamma: float, primal: float, dual: float, largest: float) -> float:
    """γ·√(primal move / dual move), changed at most tenfold and kept at most ``largest``."""
    if not (0 < primal < np.inf and 0 < dual < np.inf):
        return gamma
    return min(gamma * float(np.clip((primal / dual) ** 0.5, 0.1, 10)), largest)


class Tuning(NamedTuple):
    """The current γ, the steps taken, and x and the duals at the last change."""

    gamma: float
    k: int
    x_then: Array
    duals_then: Array


@dataclass(frozen=True, eq=False)
class State:
    """The paper's state for the current γ. Its fields are shown as they would be for the first γ, which is the one
    that the caller's method holds."""

    inner: Any
    tuning: Tuning | None = None
    first_over_current: float = 1.0
    steps: Steps | None = None

    def __getattr__(self, name: str) -> Array:
        if name not in ("x", "v", "y", "Dtv"):
            raise AttributeError(name)
        return self.inner.x if name == "x" else self.first_over_current * getattr(self.inner, name)


class AdaptedGamma(Method[State]):
    """Runs the paper's step, and changes γ between some of the steps."""

    def __init__(self, method: PDFP2O | SPDFP2O) -> None:
        self.method, self.problem = method, method.problem
        self._largest = 1.99 * self.problem.beta * min(1, 2 - method.steps.relaxation)
        self._duals = ("v", "y") if isinstance(method, SPDFP2O) else ("v",)

    @property
    def name(self) -> str:
        return self.method.name

    def at(self, state: State) -> Any:
        """The paper's method with the steps that are in force."""
        if state.steps is None:
            return self.method
        method = copy.copy(self.method)
        method.steps = state.steps
        return method

    def _stacked(self, inner: Any) -> Array:
        return np.concatenate([getattr(inner, name) for name in self._duals])

    def _state(self, inner: Any, tuning: Tuning) -> State:
        first = self.method.steps
        # A short step leaves room for over-relaxation, up to 2 − γ/(2β).
        roomy = 1 + _ROOM_USED * (1 - tuning.gamma / (2 * self.problem.beta))
        steps = Steps(tuning.gamma, first.lam, first.relaxation if self.method.relaxation_given else roomy)
        return State(inner, tuning, first.gamma / tuning.gamma, steps)

    def start(self, x0: ArrayLike | None = None) -> State:
        return State(self.method.start(x0))

    def advance(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        old = state.tuning or Tuning(self.method.gamma, 0, state.x, self._stacked(state.inner))
        new = self.at(state).step(state.inner)
        if old.k + 1 not in CHANGES:
            return self._state(new, old._replace(k=old.k + 1)), 1
        duals = self._stacked(new)
        primal, dual = float(np.linalg.norm(new.x - old.x_then)), float(np.linalg.norm(duals - old.duals_then))
        gamma = rebalanced(old.gamma, primal, self.method.lam**0.5 * dual, self._largest)
        ratio = gamma / old.gamma  # the multipliers are (λ/γ)ṽ, and must not jump
        scaled = {name: ratio * getattr(new, name) for name in (*self._duals, "Dtv")}
        return self._state(replace(new, **scaled), Tuning(gamma, old.k + 1, new.x, ratio * duals)), 1

    def point(self, state: State) -> Array:
        return self.at(state).point(state.inner)

    def multiplier(self, state: State) -> Array:
        return self.at(state).multiplier(state.inner)

    def describe(self, state: State) -> str:
        return f"{self.name}, with gamma adapted to {self.at(state).gamma:.3g}"

    def advice(self) -> str:
        return self.method.advice()

    def settings(self) -> dict[str, Any]:
        return self.method.settings() | {"gamma": "auto"}

    def pack(self, state: State) -> dict[str, Any]:
        return vars(state.inner) | (state.tuning._asdict() if state.tuning else {})

    def unpack(self, arrays: dict[str, Array]) -> State:
        inner = self.method.unpack({name: a for name, a in arrays.items() if name not in Tuning._fields})
        if "k" not in arrays:
            return State(inner)
        gamma, k = float(arrays["gamma"]), int(arrays["k"])
        return self._state(inner, Tuning(gamma, k, arrays["x_then"], arrays["duals_then"]))
