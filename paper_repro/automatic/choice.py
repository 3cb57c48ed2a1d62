"""Which metric to use, by estimated time and memory. The estimates count operations, so a run can be repeated.

A factorisation takes few steps whatever the conditioning, but may be dear. If it is, the run starts in a cheap metric
and changes over once that has taken about as long as the factorised run would.
"""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from .._grids import Convolution, Fourier, Gradient, Identity
from .._linear import Operator
from ..functions import L1, GroupL21, Quadratic, Smooth, Zero
from ..functions.rules import ZeroSmooth
from ..functions.smooth import LinearModel
from ..operators import Difference
from ..problem import Problem, pieces
from .losses import proximable_loss
from .metrics import Diagonal, Factorised, Family, Spectral
from .step import Term
from .structure import Basis, count_entries, has_formula, leaves

KINDS = ("diagonal", "spectral", "factorised")
_FACTORISATIONS, _FACTORISED_STEPS = 20, 150
"""What a factorised run typically needs."""
_EARLY, _LATE, _NEVER = 600, 1500, 30_000
"""A factorised run that costs as much as this many cheap steps is chosen at once, at the latest, or not at all."""
_LIGHT = 250
_FEW_ENTRIES, _MOST_PRODUCTS, _BYTES_PER_ENTRY = 300_000, 2000, 48


def memory_budget() -> float:
    """Bytes that a factorisation may take: at most 2 GiB, and a quarter of what the process may have."""
    limits = [2**33]
    if hasattr(os, "sysconf"):
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (limit := container.read_bytes().strip()).isdigit():
        limits.append(int(limit))
    return min(limit for limit in limits if limit > 0) / 4


def _compiled(term: Term) -> Term:
    phi, K = term.phi, term.K
    if not isinstance(K, Gradient) or not isinstance(phi, L1 | GroupL21) or np.ndim(phi.weight) or not phi.weight:
        return term
    if phi.shift is not None if isinstance(phi, L1) else phi.labels is not None or phi.components != len(K.axes):
        return term
    from .compiled import CompiledTotalVariation  # numba is slow to import

    return CompiledTotalVariation(phi, K)


def _product_seconds(K: Operator) -> float:
    transformed = [leaf for leaf in leaves(K) if isinstance(leaf, Convolution | Fourier) or not has_formula(leaf)]
    stored = [leaf for leaf in leaves(K) if leaf not in transformed]
    return sum(5e-5 + 2e-8 * max(leaf.shape) for leaf in transformed) + 5e-10 * sum(map(count_entries, stored))


class Choice:
    """The families that one problem can use, each built when it is first needed."""

    def __init__(self, f: Smooth, terms: Sequence[Term], size: int) -> None:
        self.f, self.terms, self.size = f, terms, size
        own = [self.f.A] if isinstance(self.f, LinearModel) else [self.f.Q] if isinstance(self.f, Quadratic) else []
        self.operators = [*own, *(term.K for term in self.terms)]
        self._leaves = [leaf for K in self.operators for leaf in leaves(K)]

    @classmethod
    def of(cls, problem: Problem) -> "Choice":
        """The terms are those of h, then g, then perhaps the loss."""
        pairs = [*pieces(problem.h, problem.D), (problem.g, Identity(problem.size))]
        f, terms = problem.f, [Term(phi, K) for phi, K in pairs if K.shape[0] and type(phi) is not Zero]
        if isinstance(f, LinearModel) and (loss := proximable_loss(f)):
            choice = cls(
                ZeroSmooth(), [*terms, Term(loss, f.A.scaled() if isinstance(f.A, Identity) else f.A)], problem.size
            )
            if choice.kind_at(0) == "factorised":
                return choice
        return cls(f, terms, problem.size)

    def family(self, kind: str) -> Family | None:
        return getattr(self, f"_{kind}")

    @cached_property
    def _basis(self) -> Basis | None:
        grids = [K.grid for K in self._leaves if isinstance(K, Gradient | Convolution | Fourier)]
        grids += [K.shape[1:] for K in self._leaves if isinstance(K, Difference)]
        periodic = any(isinstance(K, Fourier) or getattr(K, "boundary", None) == "periodic" for K in self._leaves)
        return next((Basis(grid, periodic) for grid in grids if np.prod(grid) == self.size), None)

    @cached_property
    def _diagonal(self) -> Family:
        return Diagonal(self.f, list(map(_compiled, self.terms)), self.size)

    @cached_property
    def _spectral(self) -> Family | None:
        if self._basis is None:
            return None
        return Spectral(self.f, list(map(_compiled, self.terms)), self.size, self._basis)

    @cached_property
    def _entries(self) -> float:
        """How many the operators have; infinite if too many products would be needed to find them."""
        if any(not has_formula(leaf) and min(leaf.shape) > _MOST_PRODUCTS for leaf in self._leaves):
            return np.inf
        return sum(map(count_entries, self.operators))

    @cached_property
    def _factorised(self) -> Factorised | None:
        if _BYTES_PER_ENTRY * self._entries > (memory := memory_budget()):
            return None
        family = Factorised(self.f, self.terms, self.size, memory)
        return family if family.form else None

    @cached_property
    def _break_even(self) -> float:
        """The number of cheap steps that take as long as a whole factorised run."""
        if self._factorised is None or self._factorised.form is None:
            return np.inf
        cost, entries = self._factorised.form.cost, self.size + sum(term.K.shape[0] for term in self.terms)
        step = 5e-5 + 5e-9 * entries + 2 * sum(map(_product_seconds, self.operators))
        cheap_step = step + (self._basis is not None) * (5e-5 + 2e-8 * self.size)
        run = _FACTORISATIONS * cost.factor + _FACTORISED_STEPS * (step + 2 * cost.solve + 2e-8 * entries)
        # The cheap metrics are poor along one long axis, and with no grid nothing is known of them.
        return run / cheap_step / (1 if self._on_image else 4)

    @property
    def _on_image(self) -> bool:
        return self._basis is not None and sum(side > 4 for side in self._basis.grid) > 1

    def kind_at(self, k: int) -> str:
        """The kind of metric to use from step k on."""
        # For a large image even the estimate is dear, so it waits until the run has proved long.
        waiting = k < _EARLY and self._on_image and self._entries > _FEW_ENTRIES
        if not waiting and self._break_even <= (_NEVER if k >= _LATE else max(k, _EARLY)):
            return "factorised"
        if self._basis is None:
            return "diagonal"
        # Light denoising ends before a transform, which costs three more steps, has paid for itself.
        denoising = isinstance(self.f, LinearModel) and isinstance(self.f.A, Identity)
        local = all(isinstance(leaf, Identity | Gradient) for leaf in self._leaves)
        return "diagonal" if denoising and local and self.size > 2**16 and k < _LIGHT else "spectral"
