"""The method behind ``solve(problem)``: the step of ``step.py``, with its metric, weights and mixing chosen for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..algorithms.base import Certificate, Method, Report
from ..errors import InputError
from ..functions import Zero
from ..problem import FiniteSum, Problem, pieces
from . import anderson, weights
from .choice import KINDS, Choice
from .metrics import Factorised, Family
from .step import Dual, Point, step
from .stopping import Judge, Verdict
from .weights import Dial

_ROOM_USED = 0.9
"""The share of the permitted over-relaxation that is taken."""
_LONGEST_RUN = 50
"""Compiled steps taken in one call, all of which Ctrl-C would lose."""
_ENDGAME = 300
"""From this step on, the weights also lean towards whichever half of the stopping test lags."""


class Setting:
    """What stays fixed between two changes of the weights. The theorem holds for each setting."""

    def __init__(self, kind: str, family: Family, dials: Sequence[Dial], bias: float = 1.0) -> None:
        self.kind, self.family, self.dials, self.bias = kind, family, dials, bias
        self.weights = [dial.level * balance * dial.local for dial, balance in zip(dials, family.balances, strict=True)]
        self.Q, beta = family.metric(self.weights)
        self.compiled = any(term.compiled for term in family.terms)
        # The limit is 2 − γ/(2β), and γ = 1. Near 2 a stiff constraint rings, so only images go beyond β = 1.
        self.relaxation = 1 + _ROOM_USED * (1 - 1 / (2 * (beta if self.compiled else 1)))
        self._mixer: anderson.Mixer | None = None

    def advance(self, u: Point, memory: anderson.Memory | None) -> tuple[Array, Point, anderson.Memory | None]:
        """s, the next point, and what mixing remembers."""
        new = step(u, self.family.terms, self.weights, self.Q, self.relaxation)
        if not anderson.depth_for(2 * len(u.x) + sum(map(len, u.p))):
            return new.s, new.point, None
        self._mixer = self._mixer or anderson.Mixer(u, self.weights, self.family.units, self.family.multiplicity)
        return new.s, *self._mixer.mix(memory, u, new, self.relaxation)

    def point(self, x: Array, p: Sequence[Array]) -> Point:
        pulls = [term.pull(own) for term, own in zip(self.family.terms, p, strict=True)]
        return Point(self.Q.forward(x), p, self.Q.forward(reduce(np.add, pulls, np.zeros_like(x))))

    def answer(self, u: Point) -> tuple[Array, list[Dual]]:
        """One plain step's multipliers, and the prox point of the term that acts on x itself, or else s."""
        descent = self.Q.solve(self.Q.gradient(u.x) + u.pull)
        s = self.Q.backward(np.subtract(u.x, descent, out=descent))
        terms = self.family.terms
        duals = [term.dual(s, p, W) for term, p, W in zip(terms, u.p, self.weights, strict=True)]
        points = [dual.z for dual, term in zip(duals, terms, strict=True) if term.on_x and dual.z is not None]
        return points[-1] if points else s, duals


@dataclass(frozen=True, eq=False)
class State:
    """After k steps. ``x`` is the last s, which has the limit of the iterates, as a flat vector."""

    x: Array
    u: Point
    k: int
    setting: Setting
    memory: anderson.Memory | None = None

    def __getstate__(self) -> dict[str, object]:
        """A result is pickled to leave a worker process. The metric is large, cannot be pickled, and stays behind."""
        return vars(self) | {"setting": None, "memory": None}


class Automatic(Method[State]):
    """Algorithm 1 in a metric that suits the problem."""

    problem: Problem
    reports_each_pass = True
    stable_if = "the problem is bounded below"  # the user chose no steps

    def __init__(self, problem: Problem | FiniteSum) -> None:
        problem = problem if problem.scale is None else problem._original  # the metric does its own scaling
        if isinstance(problem, FiniteSum) and not problem.shares_g:
            raise InputError("the g_n of this FiniteSum differ; solve it with a method such as MinibatchSPDFP2O")
        self.problem = problem.pooled if isinstance(problem, FiniteSum) else problem
        self.choice = Choice.of(self.problem)
        self._judge = cache(lambda family: Judge(family, lambda: self.problem.precision))

    @property
    def name(self) -> str:
        return "solve"

    def _family(self, kind: str) -> Family:
        if (family := self.choice.family(kind)) is None:
            raise InputError(f"the saved run used a {kind} metric, for which this machine has too little memory")
        return family

    def start(self, x0: ArrayLike | None = None) -> State:
        x, kind = self.problem.initial(x0), self.choice.kind_at(0)
        family = self._family(kind)
        level = weights.first_level(family)
        p = [np.zeros(term.K.shape[0]) for term in family.terms]
        setting = Setting(kind, family, weights.first_dials(family, [level] * len(p), x, p))
        coordinates = setting.Q.forward(x)
        return State(x, Point(coordinates, p, np.zeros_like(coordinates)), 0, setting)

    def advance(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        return self.advance_within(state, rng, 1)

    def advance_within(self, state: State, rng: np.random.Generator, passes: float) -> tuple[State, float]:
        setting, memory, count = state.setting, None, 1
        change = weights.next_change(state.k, setting.compiled and setting.kind == "diagonal")
        if setting.compiled:  # mixing does little for an image, and would cost more than this whole step
            from .compiled import compiled_steps

            count = max(1, int(min(passes, change - state.k, _LONGEST_RUN)))
            terms = setting.family.terms
            s, u = compiled_steps(state.u, terms, setting.weights, setting.Q, setting.relaxation, count)
        else:
            s, u, memory = setting.advance(state.u, state.memory)
        new = State(s, u, state.k + count, setting, memory)
        if new.k != change or not np.isfinite(s).all():
            return new, count
        if KINDS.index(kind := self.choice.kind_at(new.k)) > KINDS.index(setting.kind):
            return self._changed_over(new, kind), count
        return State(s, u, new.k, self._retuned(state.u, new)) if setting.dials else new, count

    def _retuned(self, before: Point, state: State) -> Setting:
        s, u, setting = state.x, state.u, state.setting
        family, bias = setting.family, setting.bias
        natural = weights.natural_level(family, s, family.f._gradient(s), u.p)
        parts = zip(setting.dials, family.terms, family.balances, before.p, u.p, setting.weights, strict=True)
        if isinstance(family, Factorised):
            dials = [
                weights.turned_by_row(dial, term, balance, term.subgradient(s, old, W), natural)
                for dial, term, balance, old, _, W in parts
            ]
            return Setting(setting.kind, family, dials)
        if state.k >= _ENDGAME:
            bias = float(np.clip(bias * np.clip(self._verdict(state).lean, 0.1, 10) ** 0.5, 1e-3, 1))
        # Observed on images: a gradient does better with less weight if that also lengthens the step in x, and a term
        # on x itself, which hardly shortens it, with more.
        own, other = (5.0, 0.55 if setting.kind == "diagonal" else 1.0) if setting.compiled else (1.0, 1.0)
        dials = [
            weights.turned(dial, term, balance, (s, p), natural, own if term.on_x else other * bias)
            for dial, term, balance, _, p, _ in parts
        ]
        return Setting(setting.kind, family, dials, bias)

    def _changed_over(self, state: State, kind: str) -> State:
        """The same x, p and typical weights, in another family of metrics."""
        old, family = state.setting, self._family(kind)
        levels = [float(np.median(W) / np.median(B)) for W, B in zip(old.weights, family.balances, strict=True)]
        setting = Setting(kind, family, weights.first_dials(family, levels, state.x, state.u.p))
        return State(state.x, setting.point(old.Q.backward(state.u.x), state.u.p), state.k, setting)

    def _verdict(self, state: State) -> Verdict:
        return self._judge(state.setting.family).assess(*state.setting.answer(state.u))

    def assess(self, state: State, certificate: Certificate | None = None) -> Report:
        return self._verdict(state).report if certificate is None else super().assess(state, certificate)

    def point(self, state: State) -> Array:
        return state.setting.answer(state.u)[0]

    def multiplier(self, state: State) -> Array:
        found = iter(state.setting.answer(state.u)[1])
        parts = [(phi, K.shape[0]) for phi, K in pieces(self.problem.h, self.problem.D)]
        return np.concatenate(
            [next(found).p if rows and type(phi) is not Zero else np.zeros(rows) for phi, rows in parts]
        )

    def passes_to_next_test(self, state: State, passes: float, distance: float) -> float:
        """A test costs a few steps, so tests are rare while the end is far."""
        if state.setting.compiled:  # the error falls steadily, and no faster than about 1/k⁴
            return max(5 if passes else 12, int(passes * (min(distance**0.25, 3) - 1)))
        return max(5, passes // 4) if distance > 30 else max(4, passes // (8 if distance > 3 else 20))

    def describe(self, state: State) -> str:
        setting, u = state.setting, state.u
        mixed = not setting.compiled and anderson.depth_for(2 * len(u.x) + sum(map(len, u.p)))
        extra = ", with compiled total variation" if setting.compiled else ", with Anderson mixing" if mixed else ""
        return f"Algorithm 1 in the metric of {setting.family.name}{extra}"

    def advice(self) -> str:
        return ", or check that the problem has a solution: its constraints can be met, and it is bounded below"

    def pack(self, state: State) -> dict[str, Any]:
        arrays: dict[str, Any] = {"x": state.x, "k": state.k}
        if state.k == 0:  # the rest follows from x
            return arrays
        setting, u = state.setting, state.u
        arrays |= {"kind": KINDS.index(setting.kind), "bias": setting.bias, "coordinates": u.x, "pull": u.pull}
        for i, (dial, p) in enumerate(zip(setting.dials, u.p, strict=True)):
            arrays |= {f"p{i}": p} | {f"dial{i}_{name}": part for name, part in dial._asdict().items()}
        return arrays | anderson.pack(state.memory)

    def unpack(self, arrays: dict[str, Array]) -> State:
        if arrays["k"] == 0:
            return self.start(arrays["x"])
        kind, terms = KINDS[int(arrays["kind"])], range(len(self.choice.terms))
        dials = [Dial._make(arrays[f"dial{i}_{name}"][()] for name in Dial._fields) for i in terms]
        u = Point(arrays["coordinates"], [arrays[f"p{i}"] for i in terms], arrays["pull"])
        setting = Setting(kind, self._family(kind), dials, float(arrays["bias"]))
        return State(arrays["x"], u, int(arrays["k"]), setting, anderson.unpack(arrays))
