"""Lemma 2.2 with all its terms, and evidence that the test can fail."""

import numpy as np
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

from paper_repro import SPDFP2O, Problem
from paper_repro.functions import Box, LeastSquares
from tests.strategies import gamma_fractions, lam_fractions, matrices, problems, random_state, rngs, scales


def method_at(problem, gamma_fraction, lam_fraction, **options):
    lam_max = 1 / (np.linalg.norm(problem.D.toarray(), 2) ** 2 + 1)
    return SPDFP2O(problem, gamma_fraction * 2 * problem.beta, lam_fraction * lam_max, **options)


def difference(a, b):
    return np.concatenate([a.v - b.v, a.y - b.y]), a.x - b.x


@given(problems(), gamma_fractions, lam_fractions, rngs, scales)
def test_the_full_inequality_in_both_norms(problem, gamma_fraction, lam_fraction, rng, scale):
    method = method_at(problem, gamma_fraction, lam_fraction)
    gamma, lam, beta = method.gamma, method.lam, problem.beta
    a, b = random_state(method, rng, scale), random_state(method, rng, scale)
    (v, x), (v_new, x_new) = difference(a, b), difference(method.step(a), method.step(b))
    g = problem.f.gradient(a.x) - problem.f.gradient(b.x)
    D = np.vstack([problem.D.toarray(), np.eye(problem.size)])
    M = np.eye(len(D)) - lam * D @ D.T
    before = x @ x + lam * v @ v
    slack = 1e-9 * (before + 1e-3)

    gain = gamma * (2 * beta - gamma) * g @ g + lam**2 * np.sum((D.T @ v) ** 2) + lam * (v_new - v) @ M @ (v_new - v)
    assert x_new @ x_new + lam * v_new @ v_new <= before - gain + slack

    def P(v, x):
        return x @ x + lam * v @ M @ v

    assert P(v_new, x_new) <= P(v, x) - (1 - gamma_fraction) * P(v - v_new, x - x_new) + slack


def worst_expansion(instance, gamma_fraction, lam_fraction):
    """With f quadratic and g, h both 0 or both the indicator of 0, T is linear: its norm is an SVD."""
    A, D, width = instance
    problem = Problem(LeastSquares(A, np.zeros(A.shape[0])), Box(-width, width), Box(-width, width), D)
    if problem.beta == np.inf:
        return 0
    method = method_at(problem, gamma_fraction, lam_fraction, check_steps=False)
    weights = np.concatenate([np.ones(3), np.full(3 + D.shape[0], method.lam**0.5)])
    images = [method.step(method.start(u[:3], u[6:], u[3:6])) for u in np.diag(1 / weights)]
    return np.linalg.norm([weights * np.concatenate([u.x, u.y, u.v]) for u in images], 2)


linear_instances = st.tuples(matrices(3), matrices(3), st.sampled_from([0, np.inf]))


@given(linear_instances)
def test_no_direction_expands_at_the_corner_of_the_region(instance):
    assert worst_expansion(instance, 1.0, 1.0) <= 1 + 1e-9


@pytest.mark.parametrize("fractions", [(1.01, 1.0), (0.5, 1.02)], ids=["gamma", "lam"])
def test_expansion_is_found_just_outside(fractions):
    instance = find(
        linear_instances, lambda i: worst_expansion(i, *fractions) > 1.001, settings=settings(max_examples=500)
    )
    assert worst_expansion(instance, *fractions) > 1.001 > worst_expansion(instance, 1.0, 1.0)
