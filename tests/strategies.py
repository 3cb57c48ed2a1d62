"""Hypothesis strategies. Hypothesis picks the structure and a seed; NumPy fills in the numbers."""

import inspect

import networkx as nx
import numpy as np
import scipy.sparse
from hypothesis import strategies as st

from paper_repro import FiniteSum, Problem, functions
from paper_repro.functions import L1, Box, Huber, LeastSquares, LogisticLoss, Proximable, Quadratic

CATALOGUE = [
    kind
    for kind in map(vars(functions).get, functions.__all__)
    if issubclass(kind, Proximable) and not inspect.isabstract(kind) and kind.has_prox
]
rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)
sizes = st.integers(1, 6)
scales = st.sampled_from([0.01, 1.0, 1.0, 30.0])


def _arguments(kind, rng, n):
    """A value for each constructor parameter, by name: a new function that uses these names needs nothing here."""
    divisor = int(rng.choice([d for d in range(1, n + 1) if n % d == 0]))
    lower, A, cut = -rng.random(n), rng.normal(size=(2, 1)) * rng.normal(size=n), int(rng.integers(n + 1))
    weight = float(rng.choice([0.0, 0.3, 1.0, 4.0]))
    inner = [L1(rng.random(), rng.normal()), functions.L2(0.7), Box(-1, 2), functions.Hinge(0.5)]
    grouped = rng.random() < 0.5
    return {
        "weight": weight * rng.random(n) if kind is L1 and grouped else weight,
        "shift": None if kind is L1 and rng.random() < 0.5 else rng.normal(size=n),
        "counts": rng.poisson(1.5, n),
        "l1": weight,
        "l2": float(rng.choice([0.0, 2.0])),
        "radius": weight,
        "total": weight + 0.5,
        "factor": weight + 0.5,
        "lower": np.where(rng.random(n) < 0.2, -np.inf, lower),
        "upper": np.where(rng.random(n) < 0.2, np.inf, lower + rng.choice([0, 1, 2], n)),
        "a": rng.normal(size=n),
        "A": A,
        "b": A @ rng.normal(size=n) if kind is functions.AffineSet else rng.normal(),
        "n_blocks": divisor,
        "shape": (divisor, n // divisor),
        "groups": rng.integers(3, size=n) if grouped else None,
        "components": None if grouped else divisor,
        "g": inner[rng.integers(4)],
        "functions": [inner[i] for i in rng.integers(4, size=2)],
        "sizes": [cut, n - cut],
        "value": lambda x: x @ x,
        "prox": lambda x, step: x / (1 + 2 * step),
        "conjugate": lambda p: p @ p / 4,
    }


def build(kind, rng, n):
    known = _arguments(kind, rng, n)
    return kind(**{name: known[name] for name in inspect.signature(kind).parameters if name in known})


@st.composite
def proximables(draw, n):
    return build(draw(st.sampled_from(CATALOGUE)), draw(rngs), n)


@st.composite
def smooths(draw, n):
    rng, rows = draw(rngs), draw(st.integers(2, 7))
    A, b = draw(scales) * rng.normal(size=(rows, n)), rng.normal(size=rows)
    kinds = [LeastSquares(A, b), Huber(A, b, 0.5), Quadratic(A.T @ A, A.T @ b), LogisticLoss(A, np.arange(rows) % 2)]
    return kinds[draw(st.integers(0, 3))]


@st.composite
def matrices(draw, n):
    """Tall, square or wide; of full rank, rank one or zero; dense or sparse."""
    rng, rows = draw(rngs), draw(sizes)
    rank = draw(st.sampled_from([6, 6, 1, 0]))
    D = draw(scales) * rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, n))
    return scipy.sparse.csr_array(D) if draw(st.booleans()) else D


@st.composite
def problems(draw):
    n = draw(sizes)
    D = draw(matrices(n))
    return Problem(draw(smooths(n)), draw(proximables(n)), draw(proximables(D.shape[0])), D)


@st.composite
def graphs(draw, n):
    """A random tree, plus any further edges."""
    graph = nx.Graph([(i, draw(st.integers(0, i - 1))) for i in range(1, n)])
    graph.add_edges_from(draw(st.lists(st.sampled_from(list(nx.complete_graph(n).edges)), max_size=2 * n)))
    return graph


@st.composite
def networks(draw):
    N, n = draw(st.integers(2, 5)), draw(st.integers(1, 4))
    return FiniteSum([draw(smooths(n)) for _ in range(N)], [draw(proximables(n)) for _ in range(N)]), draw(graphs(N))


# γ as a fraction of 2β, which is excluded, and λ as a fraction of its limit, which is allowed.
gamma_fractions = st.sampled_from([1e-6, 0.5, 1 - 1e-9]) | st.floats(0.01, 0.99)
lam_fractions = st.sampled_from([1.0, 1e-3]) | st.floats(0.01, 1)
relaxations = st.sampled_from([None, 0.4])


def random_state(method, rng, scale=1.0):
    zero = method.start()
    return method.start(*(scale * rng.normal(size=part.shape) for part in (zero.x, zero.v, zero.y)))
