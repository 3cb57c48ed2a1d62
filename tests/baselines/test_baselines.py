import networkx as nx
import numpy as np
import pytest

from paper_repro import SPDFP2O, ConvergenceWarning, FiniteSum, InputError, Problem, solve
from paper_repro import baselines as B
from paper_repro.functions import L1, L2, Box, LeastSquares, LogisticLoss
from paper_repro.operators import Difference
from tests.oracle import minimiser

rng = np.random.default_rng(0)
A, y = rng.normal(size=(60, 4)), np.arange(60) % 2
A[:, :2] += 0.5 * y[:, None]
parts = [LogisticLoss(A[n * 12 : n * 12 + 12], y[:12], scale=1 / 60) for n in range(5)]
equal = FiniteSum(parts, [L1(0.005)] * 5)
mixed = FiniteSum(parts, [L1(0.01), Box(-1, 0.1), L2(0.01), None, L1(0.002)])
two_terms = Problem(LogisticLoss(A, y), L1(0.025))
three_terms = Problem(LogisticLoss(A, y), Box(-0.1, 0.3), L1(0.01), Difference(4))
graph = nx.lollipop_graph(3, 2)


@pytest.mark.parametrize(
    "method",
    [
        B.FISTA(two_terms),
        B.FISTA(two_terms, restart=False),
        B.CondatVu(three_terms),
        B.PD3O(three_terms),
        B.PDFP(three_terms),
        B.SAGA(equal),
        B.SMPD(mixed),
        B.DAPD(mixed, graph),
        B.PGExtra(mixed, graph),
        B.NIDS(mixed, graph),
    ],
    ids=lambda method: type(method).__name__,
)
def test_exact_methods_reach_cvxpys_minimiser(method):
    result, (x, minimum) = solve(method, np.ones(4), tol=1e-9), minimiser(method.problem)
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    assert result.objective == pytest.approx(minimum, rel=1e-7)


@pytest.mark.parametrize("method", [B.ProximalSGD(equal), B.DistributedProximalGradient(equal, graph)])
def test_methods_with_shrinking_steps_approach_it(method):
    minimum = minimiser(equal)[1]
    with pytest.warns(ConvergenceWarning):
        early, late = (solve(method, np.ones(4), tol=0, max_passes=n).objective / minimum - 1 for n in (300, 20_000))
    assert 0 <= late < min(1e-3, early / 3)


def test_pd3o_without_g_is_pdfp2o():
    problem = Problem(LeastSquares(A, y), h=L1(0.5), D=Difference(4))
    ours, theirs = SPDFP2O(problem), B.PD3O(problem, lam=SPDFP2O(problem).lam)
    b = theirs.step(theirs.start())
    a = ours.start(b.x, b.p * ours.gamma / ours.lam)
    for _ in range(5):
        a, b = ours.step(a), theirs.step(b)
        np.testing.assert_allclose(a.x, b.x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: B.FISTA(three_terms), "cannot handle"),
        (lambda: B.SAGA(mixed), "same g_n"),
        (lambda: B.SAGA(equal, equal.beta), "0.3333"),
        (lambda: B.SMPD(equal, equal.beta, 0.5), "0 < lam <"),
        (lambda: B.CondatVu(three_terms, 1.9 * three_terms.beta, 0.1), "0 < lam <="),
    ],
)
def test_each_keeps_to_its_own_theorem(make, message):
    with pytest.raises(InputError, match=message):
        make()
