"""``gamma="auto"``, which goes beyond the paper.

γ also sets the dual step λ/γ, and the iteration is fastest when the primal and the dual variables move comparably in
the norm of Lemma 2.2. So at a few, ever rarer steps γ is rebalanced, and the relaxation with it unless one was
given. After the last of these steps both are fixed, and the theorem applies from there.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .base import Deterministic, HasSteps, S, Steps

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


class Tunable(Deterministic[S], HasSteps):
    """The parameters of PDFP²O and SPDFP²O. Their states have a field ``tuning``, which is None for a fixed γ."""

    duals: tuple[str, ...]
    """The fields of a state that make up ṽ."""

    def choose_steps(self, squared_norm: float, gamma: Any, lam: Any, relaxation: Any, check: bool) -> None:
        beta, self.auto = self.problem.beta, isinstance(gamma, str) and gamma == "auto"
        self._relaxes = relaxation is None
        if self.auto:
            rho = Steps.choose(np.inf, squared_norm, None, lam, relaxation, check).relaxation
            self._largest = 1.99 * beta * min(1, 2 - rho)
            gamma = min(beta / 4, self._largest) if beta < np.inf else None
        self.steps = Steps.choose(beta, squared_norm, gamma, lam, relaxation, check)

    def steps_at(self, state: Any) -> Steps:
        if state.tuning is None:
            return self.steps
        gamma = state.tuning.gamma
        # A short step leaves room for over-relaxation, up to 2 − γ/(2β).
        rho = 1 + _ROOM_USED * (1 - gamma / (2 * self.problem.beta)) if self._relaxes else self.steps.relaxation
        return Steps(gamma, self.lam, rho)

    def prox_step(self, state: Any) -> float:
        """γ/λ."""
        return self.steps_at(state).gamma / self.lam

    def _duals(self, state: Any) -> Array:
        return np.concatenate([getattr(state, name) for name in self.duals])

    def advance(self, state: Any, rng: np.random.Generator) -> tuple[S, float]:
        if not self.auto:
            return self.step(state), 1
        old = state.tuning or Tuning(self.gamma, 0, state.x, self._duals(state))
        new: Any = self.step(state)
        if old.k + 1 not in CHANGES:
            return replace(new, tuning=old._replace(k=old.k + 1)), 1
        duals = self._duals(new)
        primal, dual = float(np.linalg.norm(new.x - old.x_then)), float(np.linalg.norm(duals - old.duals_then))
        gamma = rebalanced(old.gamma, primal, self.lam**0.5 * dual, self._largest)
        ratio = gamma / old.gamma  # the multipliers are (λ/γ)ṽ, and must not jump
        scaled = {name: ratio * getattr(new, name) for name in (*self.duals, "Dtv")}
        return replace(new, **scaled, tuning=Tuning(gamma, old.k + 1, new.x, ratio * duals)), 1

    def advice(self) -> str:
        return ', or try gamma="auto"' if self.problem.has_h and not self.auto else super().advice()

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({"gamma": "auto"} if self.auto else {})

    def pack(self, state: Any) -> dict[str, Any]:
        arrays = dict(vars(state))
        tuning = arrays.pop("tuning")
        return arrays | (tuning._asdict() if tuning else {})

    def unpack(self, arrays: dict[str, Array]) -> S:
        state: Any = super().unpack({name: a for name, a in arrays.items() if name not in Tuning._fields})
        if "k" not in arrays:
            return state
        return replace(
            state, tuning=Tuning(float(arrays["gamma"]), int(arrays["k"]), arrays["x_then"], arrays["duals_then"])
        )
