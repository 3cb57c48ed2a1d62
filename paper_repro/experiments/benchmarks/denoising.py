"""Isotropic total-variation denoising of the 256×256 MRI slice, against copt's and pyproximal's primal-dual solvers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from ..._checks import Array
from ...algorithms import PDFP2O
from ...driver import solve
from ...functions import Conjugate, GroupL21, LeastSquares
from ...operators import Gradient2D, Identity
from ...problem import Problem
from .measure import ACCURACY, Measurement, Sources, loosest, race, tuned

NEEDS = ("copt", "pyproximal")
NOISE, WEIGHT, MOST = 0.1, 0.08, 6000
STEPS = (0.008, 0.004, 0.016, 0.002, 0.032)
"""The primal steps that each peer tries. Its dual step is then the largest that its theorem allows."""


def run(sources: Sources) -> Iterator[Measurement]:
    import copt
    import pylops
    import pyproximal
    from pyproximal.optimization.primaldual import PrimalDual

    image = sources.load("mri").A
    b = (image + NOISE * np.random.default_rng(0).standard_normal(image.shape)).ravel()
    D, h = Gradient2D(image.shape), GroupL21(WEIGHT, components=2)
    problem = Problem(LeastSquares(Identity(b.size), b), h=h, D=D)

    def certificate(x: Array, p: Any) -> tuple[float, float]:
        p = Conjugate(h).prox(p)  # over-relaxation can carry p out of its ball
        Dx, mismatch = D @ x, x - b + D.T @ p
        return problem.f(x) + h(Dx), h(Dx) - p @ Dx + mismatch @ mismatch / 2

    def ours(tol: float = ACCURACY) -> Any:
        return solve(PDFP2O(problem, "auto"), b, tol, certificate=certificate, check_every=25)

    reference = ours(ACCURACY / 30)
    enough = reference.objective * (1 + ACCURACY)

    def good(x: Array) -> bool:
        return problem.objective(x) <= enough

    def with_copt(L: Any, step: float, limit: int, watch: Any) -> None:
        """copt has no vectorised group norm, so it borrows ours."""
        copt.minimize_primal_dual(
            lambda x: ((r := x - b) @ r / 2, r),
            b,
            prox_2=h.prox,
            L=L,
            tol=0,
            max_iter=limit,
            callback=watch and (lambda variables: watch(variables["x"])),
            step_size=step,
            step_size2=(1 / step - 0.5) / 8,
            line_search=False,
        )

    def with_pyproximal(step: float, limit: int, watch: Any) -> None:
        gradient = pylops.Gradient(image.shape, kind="forward")
        PrimalDual(
            pyproximal.L2(b=b),
            pyproximal.L21(2, WEIGHT),
            gradient,
            b,
            step,
            1 / (8 * step),
            niter=limit,
            callback=watch,
        )

    def best(solver: Any) -> Any:
        return tuned([partial(solver, step) for step in STEPS], good, MOST)

    case = 'TV denoising, gamma="auto"'
    yield race(case, ours, {"pyproximal": best(with_pyproximal)}, 1 / 2, repeats=5)
    yield race(case, ours, {"copt, lent our operator": best(partial(with_copt, aslinearoperator(D)))}, 1 / 2, repeats=5)

    def dedicated(limit: float) -> Any:
        return lambda: pyproximal.TV(image.shape, WEIGHT, int(limit), rtol=0).prox(b, 1.0)

    if fast := loosest(dedicated, np.geomspace(200, 3200, 13), good):
        yield race(case, ours, {"pyproximal's TV prox": fast}, np.nan, repeats=3)
