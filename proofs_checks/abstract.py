"""The abstract's two claims, on a small instance. The book's experiments test them more widely."""

from typing import Any

import numpy as np
import sympy

from paper_repro import SMSPDFP2O, SPDFP2O, InputError, baselines, solve
from paper_repro.learn import LogisticProblem

from .evidence import Strength, check, demand


def _problem(mu: float = 0.0) -> LogisticProblem:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((120, 21))
    A = A[:, 1:] + A[:, :-1]
    return LogisticProblem(A, np.sign(A[:, :6].sum(axis=1) + 2 * rng.logistic(size=120)), 0.01, mu=mu)


def _passes(method: Any) -> int:
    return solve(method, check_every=5, max_passes=5000, warn=False).n_passes


@check(Strength.INSTANCES)
def level_with_its_kind_and_behind_fista() -> str:
    """On a fused lasso at γ = β, Algorithm 1 needs about the passes of Condat-Vũ, PD3O and PDFP. Without the fused
    term, at default steps, restarted FISTA needs far fewer."""
    fused, plain = _problem(mu=0.01).problem, _problem().problem
    kinds = (SPDFP2O, baselines.CondatVu, baselines.PD3O, baselines.PDFP)
    ours, *rivals = (_passes(kind(fused, fused.beta)) for kind in kinds)
    demand(all(0.8 < ours / theirs < 1.25 for theirs in rivals), f"similar passes, got {ours} and {rivals}")
    alone, fista = _passes(SPDFP2O(plain)), _passes(baselines.FISTA(plain))
    demand(1.5 * fista < alone, f"FISTA to lead, got {fista} against {alone}")
    return f"{ours} passes against {', '.join(map(str, rivals))}; and {alone} against FISTA's {fista}"


@check(Strength.SYMBOLIC)
def the_region_is_decoupled_not_larger() -> str:
    """In the plane of γ/β and λ‖D‖², the paper's region is a rectangle of area 2‖D‖²/(‖D‖² + 1), and that of Condat-Vũ
    and SMPD a triangle of area 1. For batches ‖D‖ = 1, so the areas are equal. Neither region contains the other."""
    ratio, d = sympy.symbols("ratio d", positive=True)
    rectangle, triangle = (sympy.integrate(top, (ratio, 0, 2)) for top in (d / (d + 1), 1 - ratio / 2))
    demand(triangle == rectangle.subs(d, 1) == 1, "equal areas for batches")
    demand(sympy.cancel(rectangle - triangle - (d - 1) / (d + 1)) == 0, "a larger rectangle exactly when ‖D‖ > 1")

    def proved(kind: Any, problem: Any, squared_norm: float) -> list[bool]:
        found = []
        for gamma, lam in ((1.8, 0.45), (0.1, 0.9)):
            try:
                found.append(bool(kind(problem, gamma=gamma * problem.beta, lam=lam / squared_norm)))
            except InputError:
                found.append(False)
        return found

    fused, batches = _problem(mu=0.01).problem, _problem().batches(4)
    for ours, theirs, problem, d in (
        (SPDFP2O, baselines.CondatVu, fused, fused.D.squared_norm),
        (SMSPDFP2O, baselines.SMPD, batches, 1),
    ):
        demand(
            (proved(ours, problem, d), proved(theirs, problem, d)) == ([True, False], [False, True]), "a corner each"
        )
    return "(1.8, 0.45) is proved only for the paper's methods, and (0.1, 0.9) only for the rivals"
