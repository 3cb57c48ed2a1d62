"""Each method ends at CVXPY's minimiser."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro import (
    DASPDFP2O,
    PDFP2O,
    SMSPDFP2O,
    SPDFP2O,
    DistributedSPDFP2O,
    FiniteSum,
    MinibatchSPDFP2O,
    Problem,
    RandomizedKM,
    solve,
)
from paper_repro import functions as F
from paper_repro.operators import Gradient2D, Identity
from tests import strategies as some
from tests.oracle import minimiser

# All contain 0 in the interior of their domain, so that the problems are feasible and qualified.
TERMS = [
    F.L1(0.4),
    F.Box(-0.2, 0.3),
    F.L2(0.5),
    F.L2Ball(0.4),
    F.Hinge(0.3),
    F.ElasticNet(0.2, 1),
    F.LInf(0.6),
    F.Zero(),
]
terms = st.sampled_from(TERMS)
few = settings(max_examples=12)


def strongly_convex(rng, n=3):
    return F.LeastSquares(np.vstack([np.eye(n), rng.normal(size=(2, n))]), rng.normal(size=n + 2))


def assert_solves(method, **options):
    result, (x, minimum) = solve(method, tol=1e-9, **options), minimiser(method.problem)
    np.testing.assert_allclose(result.x, x, atol=3e-4)
    assert result.objective == pytest.approx(minimum, abs=1e-6)
    assert result.infeasibility < 1e-7


@pytest.mark.parametrize("kind", [PDFP2O, SPDFP2O])
@few
@given(terms, terms, some.matrices(3), some.rngs, st.sampled_from([None, 0.6, 1.4]))
def test_three_terms(kind, g, h, D, rng, relaxation):
    problem = Problem(strongly_convex(rng), g, h, D / max(abs(D).max(), 1e-9))
    assert_solves(kind(problem, problem.beta, relaxation=relaxation), x0=rng.normal(size=3))


CONSENSUS = {
    "minibatch": lambda batches, graph, p: MinibatchSPDFP2O(batches),
    "stochastic": lambda batches, graph, p: SMSPDFP2O(batches, p),
    "over-relaxed": lambda batches, graph, p: SMSPDFP2O(batches, gamma=batches.beta, relaxation=1.4),
    "distributed": lambda batches, graph, p: DistributedSPDFP2O(batches, graph),
    "agent": lambda batches, graph, p: DASPDFP2O(batches, graph, p),
    "edge": lambda batches, graph, p: DASPDFP2O(batches, graph, activation="edge"),
    "coins": lambda batches, graph, p: DASPDFP2O(batches, graph, p, activation="coins"),
}


@pytest.mark.parametrize("name", CONSENSUS)
@few
@given(st.lists(terms, min_size=4, max_size=4), some.graphs(4), some.rngs)
def test_finite_sums_with_a_different_pair_for_each_agent(name, gs, graph, rng):
    batches = FiniteSum([strongly_convex(rng) for _ in gs], gs)
    assert_solves(CONSENSUS[name](batches, graph, [0.1, 0.2, 0.3, 0.4]), x0=rng.normal(size=(4, 3)))


@pytest.mark.parametrize("kind", [PDFP2O, SPDFP2O])
@pytest.mark.parametrize("h", [F.L1(0.1), F.GroupL21(0.1, components=2)], ids=["anisotropic", "isotropic"])
def test_tv_denoising_in_a_box(kind, h):
    image = np.pad(np.ones((5, 4)), 3) + 0.3 * np.random.default_rng(0).normal(size=(11, 10))
    problem = Problem(F.LeastSquares(Identity(110), image.ravel()), F.Box(0.1, 0.8), h, Gradient2D((11, 10)))
    result, (x, minimum) = solve(kind(problem, 0.1), tol=1e-7), minimiser(problem)
    np.testing.assert_allclose(result.x, x, atol=1e-3)
    assert result.objective == pytest.approx(minimum, rel=1e-6)
    assert (result.x.min(), result.x.max()) == (0.1, 0.8)


def test_per_feature_steps_keep_the_minimiser():
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(60, 4)) * [1e3, 1, 1e-2, 0], rng.integers(2, size=60)
    problem = Problem(F.LogisticLoss(A, y), F.Box(-1, 3), F.L1(1e-3), np.eye(4))
    parts = [F.LogisticLoss(A[n::3], y[n::3], scale=1 / 60) for n in range(3)]
    batches = FiniteSum(parts, [F.Box(-1, 3), F.L1(1e-3), None])
    x, minimum = minimiser(problem)
    for method in (SMSPDFP2O(batches.rescaled()), DASPDFP2O(batches.rescaled(), nx.path_graph("abc"))):
        result = solve(method, x0=np.ones(4) / 1000, tol=1e-9, max_passes=5000)
        np.testing.assert_allclose(result.x, x, atol=1e-4)
        assert result.objective == pytest.approx(minimum, rel=1e-7)
    np.testing.assert_allclose(solve(SPDFP2O(problem.rescaled([0.01, 1, 2, 1])), tol=1e-9).x, x, atol=1e-4)


@pytest.mark.parametrize("weights", [[1, 1, 1], [0.5, 1, 1.5]])
def test_the_consensus_point_is_exactly_sparse(weights):
    fs = [F.LeastSquares(np.eye(2), [b, 4]) for b in (-3, 1, 4)]
    x = solve(SMSPDFP2O(FiniteSum(fs, [F.L1(w) for w in weights]))).x
    assert x.tolist() == [0, pytest.approx(3, abs=1e-4)]


@pytest.mark.parametrize("options", [{}, {"activation": "coins"}, {"relaxation": lambda k: 0.3 + 0.4 * (k % 2)}])
def test_randomized_km_finds_the_fixed_point_of_a_rotation(options):
    rotation, centre = np.linalg.qr(np.random.default_rng(3).normal(size=(4, 4)))[0], np.arange(4.0)
    rotation *= -np.sign(np.linalg.eigvals(rotation).real.sum())
    method = RandomizedKM(lambda x: centre + rotation @ (x - centre), [[0, 3], [1], [2]], **options)
    x = solve(method, tol=1e-10).x
    np.testing.assert_allclose(rotation @ (x - centre), x - centre, atol=1e-8)
    moved = method.step(method.start(), 0).x != 0
    assert moved.tolist() == [True, False, False, True]
