"""Solve a logistic problem with an algorithm chosen by name."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from .._checks import choice
from .._optimality import even_scale
from ..algorithms import DASPDFP2O, PDFP2O, SMSPDFP2O, SPDFP2O, DistributedSPDFP2O, Method, MinibatchSPDFP2O
from ..algorithms.base import Certificate
from ..driver import Result, solve
from ..functions.rules import RescaledProximable, RescaledSmooth
from ..network import Network, named_graph
from ..network.transport import Transport
from .duality import duality_gap
from .logistic import LogisticProblem

WHOLE = ("newton", "pdfp2o", "spdfp2o")
BATCHED: dict[str, Any] = {"minibatch": MinibatchSPDFP2O, "smspdfp2o": SMSPDFP2O}
NETWORKED: dict[str, Any] = {"distributed": DistributedSPDFP2O, "daspdfp2o": DASPDFP2O}
DEFAULT_BATCHES = 10
ALGORITHMS = (*WHOLE, *BATCHED, *NETWORKED)


def build_method(
    problem: LogisticProblem, algorithm: str, *, n_batches: int | None = None, graph: Any = "ring", seed: int = 0
) -> Method[Any]:
    """The named algorithm with one step size per feature, so that unscaled data converges."""
    if choice(algorithm, "algorithm", ALGORITHMS) == "newton":
        from .newton import ProximalNewton  # numba is slow to import, and the other algorithms do without

        return ProximalNewton(problem)
    if algorithm in WHOLE:
        kind = PDFP2O if algorithm == "pdfp2o" else SPDFP2O
        return kind(problem.problem.rescaled(), None if problem.D is None else "auto")
    named = isinstance(graph, str)
    if n_batches is None:
        n_batches = (
            min(DEFAULT_BATCHES, problem.rows)
            if algorithm in BATCHED or not isinstance(graph, Sized) or named
            else len(graph)
        )
    batches = problem.batches(n_batches, seed).rescaled()
    if algorithm in BATCHED:
        return BATCHED[algorithm](batches)
    return NETWORKED[algorithm](batches, named_graph(graph, n_batches, seed) if named else graph)


def build_agents(
    transport: Transport, shares: Sequence[LogisticProblem], algorithm: str, graph: Any, mode: str
) -> Network:
    """The same, for agents that each hold their own share of the rows. ``shares`` are those in this process."""
    losses = [share.loss() for share in shares]
    curvatures = transport.sum([np.asarray(loss.curvatures()) for loss in losses])
    scale = transport.together(lambda: even_scale(curvatures))
    g = RescaledProximable(shares[0].g(transport.size), scale)
    own = dict(zip(transport.local, shares, strict=True))
    return Network(
        transport,
        [(RescaledSmooth(loss, scale), g) for loss in losses],
        graph,
        algorithm=algorithm,
        mode=mode,
        same_g=True,
        certificate=lambda n, x: duality_gap(own[n], x, None),
        scale=scale,
    )


def certificate_for(method: Method[Any], problem: LogisticProblem) -> Certificate | None:
    """The duality gap, unless the method works it out as it goes."""
    return None if method.problem is None else problem.certificate


def fit(
    problem: LogisticProblem,
    algorithm: str = "newton",
    *,
    n_batches: int | None = None,
    graph: Any = "ring",
    seed: int = 0,
    **options: Any,
) -> Result:
    """Solve until the duality gap certifies the tolerance. ``options`` go to ``solve``."""
    method = build_method(problem, algorithm, n_batches=n_batches, graph=graph, seed=seed)
    return solve(method, seed=seed, certificate=certificate_for(method, problem), **options)
