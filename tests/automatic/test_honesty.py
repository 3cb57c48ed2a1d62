"""Drawn problems, badly scaled ones too: `converged` means right, and a gap is a bound.

The solution is planted. A prox gives a point and a subgradient there, and f is then made to balance them, so the
minimum is known exactly at any scale, where a conic solver's answer would not be.
"""

import numpy as np
from hypothesis import event, given, settings
from hypothesis import strategies as st

from paper_repro import Problem, solve
from paper_repro import functions as F
from paper_repro.automatic import choice
from tests.strategies import CATALOGUE, build, rngs

exponents = st.sampled_from([0, 0, 0, -8, -3, 3, 8])


@st.composite
def planted(draw):
    """A problem, its minimum, and the size of the terms that make it up."""
    rng, n, m = draw(rngs), draw(st.integers(1, 12)), draw(st.integers(1, 12))
    columns = 10.0 ** (draw(st.sampled_from([0, 1, 3])) * rng.uniform(-1, 1, n))
    weight, size = 10.0 ** draw(exponents), 10.0 ** draw(st.sampled_from([0, 0, -3, 3]))

    def subgradient(length):
        phi = F.Scaled(build(draw(st.sampled_from(CATALOGUE)), rng, length), weight)
        argument = size * rng.normal(size=length)
        z = phi.prox(argument, 1 / weight)
        return phi, z, weight * (argument - z)

    (g, x, r), (h, z, p) = subgradient(n), subgradient(m)
    D = 10.0 ** (draw(st.sampled_from([0, 2])) * rng.uniform(-1, 1, (m, 1))) * rng.normal(size=(m, n))
    gradient = -r - D.T @ p
    A = weight**0.5 * rng.normal(size=(n + 2 if draw(st.booleans()) else max(n // 2, 1), n)) * columns
    kind = draw(st.sampled_from(["least squares", "quadratic", "own"]))
    if kind == "least squares" and len(A) > n:
        f = F.LeastSquares(A, A @ x - np.linalg.lstsq((A / columns).T, gradient / columns)[0])
    elif kind == "own":
        f = F.SmoothFunction(
            lambda u: np.sum((A @ (u - x)) ** 2) / 2 + gradient @ u,
            lambda u: A.T @ (A @ (u - x)) + gradient,
            np.linalg.norm(A, 2) ** 2,
            n,
        )
    else:
        f = F.Quadratic(A.T @ A, gradient - A.T @ (A @ x))
    terms = [f(x), g(x), h(z)]
    magnitude = sum(map(abs, terms)) + (np.abs(r) + np.abs(D.T) @ np.abs(p)) @ np.abs(x) + np.abs(p) @ np.abs(z)
    magnitude += 1e-5 * weight * max(1, size) ** 2  # the planted point is itself rounded
    return Problem(f, g, F.Translated(h, D @ x - z), D), sum(terms), magnitude + np.sum((np.abs(A) @ np.abs(x)) ** 2)


@settings(max_examples=3 * settings().max_examples)
@given(planted(), st.sampled_from([3, 30, 1500, 1500]), st.booleans())
def test_never_converged_with_a_wrong_answer_nor_a_gap_below_the_error(drawn, budget, factorise):
    problem, minimum, magnitude = drawn
    original = choice.memory_budget
    choice.memory_budget = original if factorise else lambda: 0
    try:
        result = solve(problem, max_passes=budget, warn=False)
    finally:
        choice.memory_budget = original
    event(f"factorised {factorise}, budget {budget}: {result.status}")
    error, rounding = result.objective - minimum, 1e-11 * magnitude + 1e-25
    assert not result.gap < error - rounding
    assert not result.converged or abs(error) <= 1e-5 * abs(minimum) + rounding
