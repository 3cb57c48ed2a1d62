"""Condat-Vũ (Condat, 2013) and PD3O (Yan, 2018), for problem (1.1)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..algorithms.base import Deterministic, Steps, of_type
from ..functions import Conjugate
from ..problem import Problem
from .steps import coupled_steps


@dataclass(frozen=True, eq=False)
class State:
    p: Array
    x: Array
    x_bar: Array
    gradient: Array


class _PrimalDual(Deterministic[State]):
    def __init__(
        self, problem: Problem, gamma: float | None = None, lam: float | None = None, *, check_steps: bool = True
    ) -> None:
        self.problem = of_type(problem, Problem, self)
        self.gamma, self.lam = self._steps(gamma, lam, check_steps)
        self._conjugate = Conjugate(problem.h)

    @abstractmethod
    def _steps(self, gamma: float | None, lam: float | None, check: bool) -> tuple[float, float]: ...

    @abstractmethod
    def _extrapolate(self, state: State, x: Array, gradient: Array) -> Array: ...

    def start(self, x0: Any = None) -> State:
        x = self.problem.initial(x0)
        return State(np.zeros(self.problem.D.shape[0]), x, x, self.problem.f.gradient(x))

    def step(self, state: State) -> State:
        D, gamma, sigma = self.problem.D, self.gamma, self.lam / self.gamma
        p = self._conjugate.prox(state.p + sigma * (D @ state.x_bar), sigma)
        x = self.problem.g.prox(state.x - gamma * (state.gradient + D.T @ p), gamma)
        gradient = self.problem.f.gradient(x)
        return State(p, x, self._extrapolate(state, x, gradient), gradient)

    def point(self, state: State) -> Array:
        return self.problem.g.nearest(state.x)

    def multiplier(self, state: State) -> Array:
        return state.p


class CondatVu(_PrimalDual):
    """With σ = λ/γ, and for λ‖D‖² + γ/(2β) ≤ 1::

        p⁺ = prox_{σh*}(p + σDx̄),   x⁺ = prox_{γg}(x − γ∇f(x) − γDᵀp⁺),   x̄⁺ = 2x⁺ − x

    By default γ = β, and λ takes the rest.
    """

    def _steps(self, gamma: float | None, lam: float | None, check: bool) -> tuple[float, float]:
        return coupled_steps(gamma, lam, self.problem.beta, self.problem.D.squared_norm, check, closed=True)

    def _extrapolate(self, state: State, x: Array, gradient: Array) -> Array:
        return 2 * x - state.x


class PD3O(_PrimalDual):
    """``CondatVu`` with x̄⁺ = 2x⁺ − x + γ∇f(x) − γ∇f(x⁺), which converges for γ < 2β and λ‖D‖² ≤ 1."""

    def _steps(self, gamma: float | None, lam: float | None, check: bool) -> tuple[float, float]:
        return Steps.choose(self.problem.beta, self.problem.D.squared_norm, gamma, lam, None, check)[:2]

    def _extrapolate(self, state: State, x: Array, gradient: Array) -> Array:
        return 2 * x - state.x + self.gamma * (state.gradient - gradient)
