"""Every algorithm is PDFP²O in disguise, from any state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paper_repro import DASPDFP2O, PDFP2O, SMSPDFP2O, SPDFP2O, DistributedSPDFP2O, MinibatchSPDFP2O, Problem
from paper_repro.algorithms import forward_backward, fp2o
from tests import strategies as some


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9 * (1 + np.abs(expected).max()))


def flat(state):
    return np.concatenate([state.v.ravel(), state.y.ravel(), state.x.ravel()])


@given(some.problems(), some.gamma_fractions, some.lam_fractions, some.relaxations, some.rngs)
def test_spdfp2o_is_pdfp2o_on_the_stacked_operator(problem, gamma, lam, relaxation, rng):
    steps = (gamma * 2 * problem.beta, lam * SPDFP2O(problem).lam)
    split = SPDFP2O(problem, *steps, relaxation=relaxation)
    stacked = PDFP2O(problem.stacked(), *steps, relaxation=relaxation)
    a = some.random_state(split, rng)
    b = stacked.start(a.x, np.concatenate([a.v, a.y]))
    for _ in range(8):
        a, b = split.step(a), stacked.step(b)
        assert_close(flat(a), np.concatenate([b.v, b.x]))


@pytest.mark.parametrize("kind", [MinibatchSPDFP2O, SMSPDFP2O, DistributedSPDFP2O, DASPDFP2O])
@given(some.networks(), some.gamma_fractions, some.lam_fractions, some.relaxations, some.rngs, st.data())
def test_consensus_methods_are_algorithm_1_or_its_block_version(kind, network, gamma, lam, relaxation, rng, data):
    batches, graph = network
    N, wiring = len(batches), [graph] if kind in (DistributedSPDFP2O, DASPDFP2O) else []
    lifted = batches.lifted(*wiring)
    options = {"gamma": gamma * 2 * lifted.beta, "lam": lam * SPDFP2O(lifted).lam, "relaxation": relaxation}
    method, reference = kind(batches, *wiring, **options), SPDFP2O(lifted, **options)
    v_owner = np.ravel(sorted(map(sorted, graph.edges))) if wiring else np.arange(N)
    owner = np.repeat(np.concatenate([v_owner, np.arange(N), np.arange(N)]), batches.size)
    state = some.random_state(method, rng)
    for _ in range(4):
        before = flat(state)
        image = flat(reference.step(reference.start(state.x.ravel(), state.v.ravel(), state.y.ravel())))
        if kind in (SMSPDFP2O, DASPDFP2O):
            active = data.draw(st.sets(st.integers(0, N - 1)))
            new, image = method.step(state, active), np.where(np.isin(owner, list(active)), image, before)
        else:
            new = method.step(state)
        assert_close(flat(new), image)
        np.testing.assert_array_equal(flat(state), before)
        state = new


@given(some.smooths(3), some.proximables(3), some.gamma_fractions, some.rngs)
def test_forward_backward_and_algorithm_1_without_h_are_proximal_gradient(f, g, fraction, rng):
    gamma, x = fraction * 2 / f.lipschitz, rng.normal(size=3)
    for method in (forward_backward(Problem(f, h=g), gamma), SPDFP2O(Problem(f, g), gamma)):
        state = method.step(method.start(x))
        assert_close(method.step(state).x, g.prox(state.x - gamma * f.gradient(state.x), gamma))


@given(some.matrices(3), some.rngs, st.data())
def test_fp2o_is_the_fixed_point_iteration_on_v(D, rng, data):
    b, v, h = rng.normal(size=3), rng.normal(size=D.shape[0]), data.draw(some.proximables(D.shape[0]))
    method = fp2o(b, h, D)
    state = method.step(method.start(rng.normal(size=3), v))
    w = D @ b + v - method.lam * (D @ (D.T @ v))
    assert_close(state.v, w - h.prox(w, 1 / method.lam))
    assert_close(state.x, b - method.lam * (D.T @ state.v))
