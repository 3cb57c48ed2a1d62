"""Costs, activation frequencies and refusals."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from paper_repro import (
    DASPDFP2O,
    PDFP2O,
    SMSPDFP2O,
    SPDFP2O,
    FiniteSum,
    InputError,
    MinibatchSPDFP2O,
    Problem,
    RandomizedKM,
)
from paper_repro.algorithms import forward_backward
from paper_repro.functions import L1, L2, LeastSquares, LogisticLoss, SmoothFunction

f = LeastSquares(np.eye(2), [1, 2])
problem, batches, path = Problem(f, L1(), L1(), [[1, 1]]), FiniteSum([f] * 3), nx.path_graph(3)


def counted(calls, name):
    return lambda x: calls.update([name]) or x


@pytest.mark.parametrize("kind", [PDFP2O, SPDFP2O])
def test_a_step_takes_one_gradient_and_one_product_each_way(kind):
    calls = Counter()
    D = LinearOperator((2, 2), counted(calls, "D"), counted(calls, "Dt"), dtype=float)
    method = kind(Problem(SmoothFunction(sum, counted(calls, "gradient"), 1), L1(), L1(), D))
    state = method.start()
    calls.clear()
    method.step(state)
    assert calls == {"gradient": 1, "D": 1, "Dt": 1}


@pytest.mark.parametrize("make", [SMSPDFP2O, lambda many: DASPDFP2O(many, nx.cycle_graph(50))])
def test_an_activation_takes_one_gradient_and_copies_no_other_block(make):
    calls = Counter()
    method = make(FiniteSum([SmoothFunction(sum, counted(calls, n), 1, size=2) for n in range(50)]))
    state = method.start()
    calls.clear()
    new = method.step(state, 7)
    assert calls == {7: 1}
    assert [n for n in range(50) if new.blocks[n] is not state.blocks[n]] == [7]


@pytest.mark.parametrize(
    ("kind", "probabilities", "expected"),
    [("agent", [0.1, 0.2, 0.7], [1, 2, 7]), ("edge", [0.25, 0.75], [1, 4, 3]), ("coins", [0.1, 0.2, 0.3], [1, 2, 3])],
)
def test_agents_wake_as_often_as_asked(kind, probabilities, expected):
    activation, rng = DASPDFP2O(batches, path, probabilities, activation=kind).activation, np.random.default_rng(0)
    wakes = np.bincount([n for _ in range(3000) for active in activation.draw(rng) for n in active])
    np.testing.assert_allclose(wakes / wakes.sum(), np.divide(expected, sum(expected)), atol=0.02)


def one_class(label):
    return LogisticLoss(np.eye(2), [label] * 2, scale=0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SPDFP2O(problem, gamma=2), r"0 < gamma < 2\*beta = 2; pass check_steps=False"),
        (lambda: SPDFP2O(problem, gamma=0, check_steps=False), "0 < gamma"),
        (lambda: SPDFP2O(problem, gamma=np.nan), "0 < gamma"),
        (lambda: SPDFP2O(problem, lam=0.34), "0 < lam <= .* = 0.33333"),
        (lambda: SPDFP2O(problem, gamma=1, relaxation=1.5), "0 < relaxation < .* = 1.5"),
        (lambda: MinibatchSPDFP2O(batches, lam=0.51), "= 0.5"),
        (lambda: DASPDFP2O(batches, path, lam=0.34), "= 0.33333"),
        (lambda: SPDFP2O(batches), "takes a Problem"),
        (lambda: SPDFP2O(problem).start([1, 2, 3]), "length 2"),
        (lambda: SPDFP2O(problem).start([1, np.inf]), "infinity"),
        (lambda: SPDFP2O(problem).start(v0=[1, 2]), "v0 has shape"),
        (lambda: SMSPDFP2O(batches, [0.5, 0, 0.5]), "block 1 can never wake"),
        (lambda: SMSPDFP2O(batches, [0.5, 0.5, 0.5]), "sum to 1"),
        (lambda: SMSPDFP2O(batches).step(None, 3), "does not exist"),
        (lambda: DASPDFP2O(batches, path, [1, 0], activation="edge"), "block 2 can never wake"),
        (lambda: DASPDFP2O(batches, nx.path_graph(4)), "4 nodes, but there are 3 batches"),
        (lambda: RandomizedKM(np.negative, [1], relaxation=1), "1/alpha"),
        (lambda: forward_backward(problem), "one proximable term"),
        (lambda: Problem(f, h=L1(), D=np.eye(3)), "f has size 2, the input of D has size 3"),
        (lambda: Problem(f, D=np.eye(2)), "without h"),
        (lambda: Problem(L1()), "smooth"),
        (lambda: Problem(f, L2()).rescaled(), "separable"),
        (lambda: FiniteSum([f], [L1(), L1()]), "1 fs and 2 gs"),
        (lambda: FiniteSum([one_class(1), one_class(1)]), "one class only"),
        (lambda: FiniteSum([one_class(1), LogisticLoss(np.eye(2), [1, 2])]), "one label as both classes"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
