"""``solve(problem)`` with no options against CVXPY with Clarabel, on small problems of many kinds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..driver import solve
from .everyday_problems import PROBLEMS
from .measure import Measurement, Sources, interleaved

NEEDS = ("cvxpy",)
AGREEMENT, MOST_PASSES = 1e-5, 5000


def run(sources: Sources) -> Iterator[Measurement]:
    from . import conic

    pairs = []
    for name, build in PROBLEMS.items():
        theirs, result = conic.solver(build()), solve(build())
        if not (result.converged and result.n_passes <= MOST_PASSES):
            raise RuntimeError(f"{name} ended as {result.status} after {result.n_passes} passes")
        if (difference := abs(result.objective / theirs() - 1)) > AGREEMENT:
            raise RuntimeError(f"{name} differs from CVXPY's minimum by {difference:.1e}")
        fresh = iter([build() for _ in range(5)])  # so that no norm is left over from an earlier run
        times = interleaved({"ours": partial(lambda problems: solve(next(problems)), fresh), "theirs": theirs}, 5)
        pairs.append((times["ours"], times["theirs"]))
        detail = f"{result.n_passes} passes; {result.method.partition(' of ')[2].partition(',')[0]}; {result.test}"
        yield Measurement(name, times["ours"], "CVXPY", times["theirs"], detail=detail)
    ours, peer = np.exp(np.log(pairs).mean(axis=0))
    yield Measurement(f"geometric mean of {len(pairs)} everyday problems", ours, "CVXPY", peer, limit=1.5)
