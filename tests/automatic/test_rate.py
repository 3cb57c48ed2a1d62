import networkx as nx
import numpy as np
import pytest

import paper_repro as paper
from paper_repro import SPDFP2O, FiniteSum, InputError, Problem, baselines, local_rate, solve
from paper_repro.data.datasets import load_dataset
from paper_repro.functions import L1, Box, LeastSquares
from paper_repro.learn import LogisticProblem, fit
from paper_repro.learn.logistic import tau_max
from paper_repro.operators import Difference

rng = np.random.default_rng(0)
A = rng.normal(size=(40, 6)) + 2 * rng.normal(size=(40, 1))
b = A @ [1, 1, 2, 0, 0, 3] + rng.normal(size=40)
problem = Problem(LeastSquares(A, b), Box(0, 9), L1(2.0), Difference(6))
batches = FiniteSum([LeastSquares(A[n::4], b[n::4]) for n in range(4)], [L1(0.5)] * 4)


def observed(method, state, steps=300):
    moves = []
    for _ in range(steps + 1):
        new = method.step(state)
        moves, state = [*moves, np.linalg.norm(new.x - state.x)], new
    return (moves[-1] / moves[steps // 3]) ** (1 / (steps - steps // 3))


@pytest.mark.parametrize(
    "method",
    [
        paper.PDFP2O(problem),
        SPDFP2O(problem),
        SPDFP2O(problem, problem.beta, relaxation=1.4),
        paper.MinibatchSPDFP2O(batches),
        paper.DistributedSPDFP2O(batches, nx.cycle_graph(4)),
        baselines.CondatVu(problem),
        baselines.NIDS(batches, nx.cycle_graph(4)),
    ],
    ids=lambda method: method.name,
)
def test_it_predicts_the_observed_slope(method):
    state = solve(method, tol=1e-5).state
    assert np.log(local_rate(method, state)) == pytest.approx(np.log(observed(method, state)), rel=0.05)


def test_with_gamma_auto_it_is_the_rate_of_the_last_gamma():
    method = SPDFP2O(Problem(LeastSquares(np.diag([1, 0.1]), [1, 1]), L1(1e-3)), "auto", relaxation=1)
    state = solve(method).state
    assert local_rate(method, state) == pytest.approx(max(abs(1 - state.tuning.gamma * np.array([1, 0.01]))))


@pytest.mark.parametrize("size", [5, 300], ids=["dense", "matrix-free"])
def test_a_set_of_solutions_does_not_count_as_slowness(size):
    curvatures = np.append([0, 0], np.linspace(0.1, 1, size - 2))
    method = SPDFP2O(Problem(LeastSquares(np.diag(curvatures**0.5), np.ones(size))), 1.0)
    assert local_rate(method, solve(method).state) == pytest.approx(0.9, abs=1e-7)


def test_a9a(data_dir):
    data = load_dataset("a9a", data_dir)
    logistic = LogisticProblem(data.A, data.y, 0.1 * tau_max(data.A, data.y))
    x = fit(logistic, tol=1e-12).x
    used = data.A[:, x != 0].toarray() * (0.5 / np.cosh(data.A @ x / 2))[:, None]
    least = np.linalg.eigvalsh(used.T @ used / len(data.y))[0]
    whole, parts = SPDFP2O(logistic.problem), paper.MinibatchSPDFP2O(logistic.batches(3))
    one, three = (1 - local_rate(m, solve(m, x, tol=1e-5).state) for m in (whole, parts))
    assert one == pytest.approx(whole.gamma * least, rel=1e-3)
    assert three == pytest.approx(one, rel=0.05)


def test_what_has_no_rate_is_refused():
    kinked = SPDFP2O(Problem(LeastSquares(None, [1.0, 3.0]), L1(1.0)), 0.5)  # the first entry is just about to enter
    plain, fista = SPDFP2O(problem), baselines.FISTA(batches.pooled)
    cases = [
        (kinked, solve(kinked, tol=1e-12).state, "lies on a kink"),
        (plain, plain.start(np.ones(6)), "not near a limit"),
        (plain, solve(plain), "must be a state"),
        (paper.SMSPDFP2O(batches), None, "one fixed step"),
        (fista, fista.start(), "one fixed step"),
        (problem, solve(problem).state, "one fixed step"),
    ]
    for method, state, message in cases:
        with pytest.raises(InputError, match=message):
            local_rate(method, state)
