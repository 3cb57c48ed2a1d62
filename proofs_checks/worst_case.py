"""The worst case of the real steps over all functions, operators and dimensions, by performance estimation."""

import warnings
from typing import Any

import numpy as np

from paper_repro import PDFP2O, SPDFP2O, Problem
from paper_repro._checks import Array
from paper_repro.operators import Operator

from .evidence import Strength, check, demand
from .symbols import proximable, smooth, with_steps

_ASSUMES = "PEPit's interpolation conditions; the semidefinite solver, trusted to 1e-4"


def _boxed(point: Any) -> Array:
    return np.array([point], dtype=object)


class _AnyOperator(Operator):
    """Every D with ‖D‖ ≤ 1 at once."""

    def __init__(self, oracle: Any) -> None:
        self.oracle, self.shape, self.squared_norm = oracle, (1, 1), 1.0

    def matvec(self, x: Array) -> Array:
        return _boxed(self.oracle.gradient(x[0]))

    def rmatvec(self, v: Array) -> Array:
        return _boxed(self.oracle.T.gradient(v[0]))


def worst_ratio(kind: Any, gamma: float, lam_fraction: float) -> float:
    """sup ‖Tu − Tu′‖²_λ / ‖u − u′‖²_λ, for β = 1, ‖D‖ ≤ 1 and λ as a fraction of its limit."""
    # PEPit's docstrings hold stray backslashes, which Python reports unless the installer byte-compiled them.
    warnings.filterwarnings("ignore", ".*invalid escape sequence", module=".*PEPit")
    from PEPit import PEP
    from PEPit.functions import ConvexFunction, SmoothConvexFunction
    from PEPit.operators import LinearOperator
    from PEPit.primitive_steps import proximal_step

    pep, split = PEP(), kind is SPDFP2O

    def any_convex() -> Any:
        phi = pep.declare_function(ConvexFunction)
        return proximable(lambda x, step: _boxed(proximal_step(x[0], phi, step)[0]))

    f, D = pep.declare_function(SmoothConvexFunction, L=1.0), _AnyOperator(pep.declare_function(LinearOperator, L=1.0))
    method = kind(
        Problem(smooth(lambda x: _boxed(f.gradient(x[0])), 1), any_convex() if split else None, any_convex(), D)
    )
    with_steps(method, gamma, lam_fraction * method.lam)
    fields = "vyx" if split else "vx"
    a, b = (method.state(*(_boxed(pep.set_initial_point()) for _ in fields)) for _ in range(2))

    def distance(a: Any, b: Any) -> Any:
        return sum((1 if n == "x" else method.lam) * (getattr(a, n)[0] - getattr(b, n)[0]) ** 2 for n in fields)

    pep.set_initial_condition(distance(a, b) <= 1)
    pep.set_performance_metric(distance(method.step(a), method.step(b)))
    # The optimum is degenerate, so the solver would stop short of its default 1e-8; the checks ask for 1e-4.
    return float(pep.solve(verbose=0, solver="CLARABEL", tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6))


@check(Strength.WORST_CASE, _ASSUMES, needs="PEPit")
def lipschitz_one_inside() -> str:
    """The Lipschitz constant of T in ‖·‖_λ is 1 inside the region and at its corner."""
    cases = [(PDFP2O, 0.3, 0.4), (PDFP2O, 1, 1), (PDFP2O, 2, 1), (SPDFP2O, 1, 0.5), (SPDFP2O, 2, 1)]
    ratios = [worst_ratio(*case) for case in cases]
    demand(np.allclose(ratios, 1, rtol=0, atol=1e-4), f"ratios of 1, got {ratios}")
    return f"the worst squared ratio is within {max(abs(r - 1) for r in ratios):.0e} of 1 at {len(cases)} settings"


@check(Strength.WORST_CASE, _ASSUMES, needs="PEPit")
def lipschitz_above_one_outside() -> str:
    """Just past either bound T expands some pair of points, so neither bound can be widened."""
    found = []
    for kind in (PDFP2O, SPDFP2O):
        past_gamma, past_lam = worst_ratio(kind, 2.1, 1), worst_ratio(kind, 1, 1.05)
        demand(min(past_gamma, past_lam) > 1.01, f"expansion, got {past_gamma} and {past_lam}")
        found.append(f"{kind.__name__}: {past_gamma:.3f} at γ = 2.1β, {past_lam:.3f} at λ 5% too large")
    return "worst squared ratio for " + "; ".join(found)
