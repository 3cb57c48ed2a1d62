"""Proximal Newton for sparse logistic regression."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array, vector
from ...algorithms.base import Certificate, Deterministic, Report
from ...errors import InputError
from ..duality import class_balance, feasible_share
from ..logistic import LogisticProblem
from .fused_model import minimise_with_h
from .hessian import Hessian, WorkingSet
from .model_kernels import minimise_without_h
from .row_kernels import logistic_terms

_FIRST_WORKING_SET = 40
_ROUNDING = 1e-14
_PATIENCE = 12
_FAR, _STRIDE = 0.05, 0.3
"""While the relative gap is above the first, longer steps are tried, in increments of the second."""


@dataclass(frozen=True, eq=False)
class State:
    """x with the loss's terms there, the multiplier p of the fused penalty, and the model's last γ."""

    x: Array
    p: Array
    margins: Array
    curvature: Array
    gradient: Array
    objective: float
    gap: float
    gamma: float = 1.0
    best_gap: float = np.inf
    idle: int = 0
    """Steps in a row that improved neither the objective nor the gap."""


class _Trial(NamedTuple):
    x: Array
    margins: Array
    loss: float
    slope: Array
    curvature: Array
    objective: float


class ProximalNewton(Deterministic[State]):
    """Minimise a quadratic model of the loss plus the penalties by the operator T, then search along that step.

    This goes beyond the paper. The model covers a working set: the features in use, and those that most want to
    be. Every answer is certified by the duality gap over all features. A step counts as one pass, though it costs
    several.
    """

    problem = None
    # Kept for the next step, which tests whether they still fit. In a state they would outlive their use and
    # double the memory.
    _working: WorkingSet | None = None
    _hessian: Hessian | None = None

    def __init__(self, problem: LogisticProblem) -> None:
        self.data = problem
        self._transpose = problem.A.T

    def start(self, x0: Any = None) -> State:
        data, self._working, self._hessian = self.data, None, None
        x = data.box.nearest(np.zeros(data.size))
        if data.intercept:
            x[-1] = np.log(np.divide(*np.bincount(data.y < 0, data.weights, 2)))
        points = [x] if x0 is None else [x, data.box.nearest(vector(x0, "x0", data.size))]
        trials = (self._trial(x, data.margins(x) if x.any() else np.zeros(data.rows)) for x in points)
        # A warm start that is worse than the cold one would only mislead the model.
        return self._state(min(trials, key=lambda t: t.objective), np.zeros(0 if data.D is None else data.D.shape[0]))

    def _trial(self, x: Array, margins: Array) -> _Trial:
        loss, slope, curvature = logistic_terms(margins, self.data.weights, self.data.y)
        return _Trial(x, margins, loss, slope, curvature, loss + self.data.regulariser(x))

    def _state(self, trial: _Trial, p: Array) -> State:
        data, (x, margins, loss, slope, curvature, objective) = self.data, trial
        gradient = self._transpose @ slope
        if not np.isfinite(objective + gradient.sum()):
            raise InputError("the loss overflows; rescale the data to below 1e150")
        # The bound of ``duality``, made cheap: H(θ_i) = loss_i + θ_i·margin_i, and H(sθ) ≥ sH(θ) as H is concave.
        entropy, force = loss - float((slope * data.y) @ margins), -gradient
        if data.intercept:
            balance = class_balance(np.bincount(data.y > 0, np.abs(slope), 2))
            entropy, force = entropy * balance.min(), self._transpose @ (-slope * np.where(data.y > 0, *balance[::-1]))
            gradient = np.append(gradient, slope.sum())
        shrink, conjugate = feasible_share(data, x, force, p)
        return State(x, p, margins, curvature, gradient, objective, max(objective - shrink * entropy + conjugate, 0.0))

    def _working_set(self, state: State) -> WorkingSet:
        data, q, old = self.data, self.data.n_features, self._working
        if data.D is not None:  # the fused term couples every feature to its neighbours
            return old or WorkingSet.of(data.A, np.arange(q))
        used, gradient = state.x[:q] != 0, state.gradient[:q]
        urge = np.abs(gradient) / data.penalty[:q]
        if data.bounded:
            urge[np.where(gradient > 0, data.box.lower[:q], data.box.upper[:q]) == 0] = 0
        urge[used] = np.inf
        n_used = int(used.sum())
        room = n_used + max(n_used, _FIRST_WORKING_SET)

        strongest = urge.max()

        def keenest(threshold: float) -> Array:
            columns = np.flatnonzero(urge >= min(threshold, strongest))
            return columns if len(columns) <= room else np.sort(columns[np.argpartition(urge[columns], -room)[-room:]])

        def within_old(columns: Array) -> bool:
            return old is not None and np.array_equal(
                old.columns.take(old.columns.searchsorted(columns), mode="clip"), columns
            )

        needed = keenest(1.0)
        if old and len(old.columns) <= 1.5 * len(needed) and within_old(needed):
            return old
        columns = keenest(0.9)  # those that are nearly wanted save a later rebuild
        if old and within_old(columns):
            return replace(WorkingSet.of(old.B, old.columns.searchsorted(columns)), columns=columns)
        return WorkingSet.of(data.A, columns)

    def _model(self, state: State) -> tuple[WorkingSet, Hessian]:
        working, H = self._working_set(state), self._hessian
        if H is None or working is not self._working or not H.still_fits(working, state.curvature):
            formed = working.worth_forming() if self.data.D is None else working.worth_forming(1000)
            H = Hessian(working, state.curvature, self.data.intercept, formed)
        self._working, self._hessian = working, H
        return working, H

    def step(self, state: State) -> State:
        data, (working, H) = self.data, self._model(state)
        columns, q = working.columns, data.n_features
        centre, offset_slope = state.x[columns], state.gradient[-1] if data.intercept else 0.0
        slope = state.gradient[columns] - offset_slope * H.mean
        model = (centre, slope, data.penalty[columns], data.box.lower[columns], data.box.upper[columns])
        # Solve the model more exactly as the gap closes, which keeps the convergence superlinear.
        reduction = float(np.clip((state.gap / state.objective) ** 0.5, 0.01, 0.1))
        reduction *= (0.1 if H.formed else 1) / 4**state.idle
        if data.D is None:
            metric = 1 / np.where(H.diagonal > 1e-300, H.diagonal, 1.0)
            most, jump_every = (20_000, 20 + len(columns) // 2) if H.formed else (2000, 0)
            z, gamma = minimise_without_h(H.parts, model, metric, 2 * state.gamma, reduction, most, jump_every)
            p = state.p
        else:
            z, p, gamma = minimise_with_h(H, model, data.D[:, :q], data.mu, state.p, state.gamma, reduction)
        target, scores = state.x.copy(), working.B @ z  # afresh, so that no rounding builds up in the certificate
        target[columns] = z
        if data.intercept:
            target[-1] -= offset_slope / H.total + H.mean @ (z - centre)
            scores += target[-1]
        scores *= data.y
        new = self._search(state, target, scores, p)
        best = min(state.best_gap, state.gap)
        progress = new.objective < state.objective * (1 - _ROUNDING) or new.gap < 0.9 * best
        if new.gap >= 0.2 * state.gap:  # a Hessian is reused only while it converges fast
            self._hessian = None
        return replace(new, gamma=min(gamma, 1.0), best_gap=best, idle=0 if progress else state.idle + 1)

    def _search(self, state: State, target: Array, margins: Array, p: Array) -> State:
        """Search along the line to the model's minimiser, which has these margins."""
        data, move, slack = self.data, target - state.x, _ROUNDING * state.objective

        def trial(t: float) -> _Trial:
            if t == 1:
                return self._trial(target, margins)
            return self._trial(data.box.nearest(state.x + t * move), state.margins + t * (margins - state.margins))

        promised = state.gradient @ move + data.regulariser(target) - data.regulariser(state.x)
        if not promised <= slack:  # the model was not solved well enough
            return self._state(trial(0), p)
        t, best, stiffness = 1.0, trial(1), None
        while t and not best.objective <= state.objective + 1e-4 * t * promised + slack:  # Armijo's rule
            t, rejected = t / 3 * (t > 1e-40), best
            best = trial(t)
            # The rows that spoilt the longer step are stiffer than they look here. The next model is told so.
            secant = np.abs(rejected.slope - best.slope) / np.maximum(np.abs(rejected.margins - best.margins), 1.0)
            stiffness = secant if stiffness is None else np.maximum(stiffness, secant)
        if stiffness is not None:
            best = best._replace(curvature=np.maximum(best.curvature, stiffness))
        elif not data.bounded and state.gap > _FAR * state.objective:
            # Far from the solution the loss flattens along the way, and the model stops short.
            while t < 4 and (longer := trial(t := t + _STRIDE)).objective < best.objective - slack:
                best = longer
        return self._state(best, p)

    def point(self, state: State) -> Array:
        return state.x

    def assess(self, state: State, certificate: Certificate | None = None) -> Report:
        found = (state.objective, state.gap) if certificate is None else certificate(state.x, state.p)
        return Report.certified(state.x, *found)._replace(stalled=state.idle >= _PATIENCE)

    def settings(self) -> dict[str, Any]:
        return super().settings() | self.data.problem.fingerprint()

    def pack(self, state: State) -> dict[str, Any]:
        return {"x": state.x, "p": state.p}

    def unpack(self, arrays: dict[str, Array]) -> State:
        return self._state(self._trial(arrays["x"], self.data.margins(arrays["x"])), arrays["p"])
