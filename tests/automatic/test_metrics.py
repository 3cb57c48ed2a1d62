"""Each metric meets the hypotheses of Theorem 3.2, and each fast path is the reference step."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from paper_repro import Problem
from paper_repro import functions as F
from paper_repro.automatic.choice import Choice
from paper_repro.automatic.compiled import compiled_steps
from paper_repro.automatic.factorised import Banded, Dense
from paper_repro.automatic.losses import proximable_loss
from paper_repro.automatic.method import Setting
from paper_repro.automatic.step import step
from paper_repro.automatic.structure import Basis
from paper_repro.automatic.weights import Dial
from paper_repro.operators import Convolution, Difference, Fourier, Mask, as_operator
from tests.strategies import rngs

rng = np.random.default_rng(0)
GRID, KERNEL = (5, 6), np.outer([1, 2, 1], [1, 3, 1]) / 20
TV, A = F.TotalVariation(GRID, 0.1), rng.normal(size=(40, 30)) * np.geomspace(0.1, 10, 30)


def fit(K):
    return F.LeastSquares(K, rng.normal(size=K.shape[0]))


PROBLEMS = {
    "periodic": Problem(fit(Convolution(rng.normal(size=(2, 3)), GRID)), F.Box(0, 1), TV),
    "reflected": Problem(fit(Convolution(KERNEL, GRID, "reflect")), None, TV),
    "reflected, lopsided": Problem(fit(Convolution(rng.random((3, 3)), GRID, "reflect")), None, TV),
    "zero edges, masked": Problem(fit(Mask(rng.random(GRID) < 0.5) @ Convolution(KERNEL, GRID, "zero")), F.L1(), TV),
    "fourier": Problem(fit(3 * Fourier((rng.random(GRID) < 0.4) | np.eye(*GRID, dtype=bool))), None, TV),
    "matrix": Problem(fit(A), F.GroupL21(1, np.arange(30) % 4), F.L1(), Difference(29) @ Difference(30)),
    "quadratic": Problem(F.Quadratic(A.T @ A), F.Simplex(), F.Hinge(), scipy.sparse.csr_array(A[:7])),
    "no f": Problem(None, F.L1(1, np.ones(GRID)), TV),
}


def setting_of(problem, kind, rng, compiled=True):
    choice = Choice.of(problem)
    family = choice.family(kind)
    if family is None:
        pytest.skip("no grid")
    if not compiled:
        family.terms = choice.terms
    return Setting(kind, family, [Dial(10 ** rng.uniform(-2, 2), 1.0, None, None) for _ in family.terms])


@pytest.mark.parametrize("kind", ["diagonal", "spectral", "factorised"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("seed", range(3))
def test_the_hypotheses_of_the_theorem_hold(name, kind, seed):
    problem, identity = PROBLEMS[name], np.eye(30)
    setting = setting_of(problem, kind, np.random.default_rng(seed))
    Q, f = setting.Q, problem.f
    inverse = np.array([Q.backward(Q.solve(Q.forward(e))) for e in identity])
    hessian = np.array([f.gradient(e) - f.gradient(0 * e) for e in identity])
    matrices = [term.K.toarray() for term in setting.family.terms]
    dual = sum(K.T @ (np.reshape(W, (-1, 1)) * K) for K, W in zip(matrices, setting.weights, strict=True))
    stiffness, squared_norm = (np.linalg.eigvals(inverse @ M).real.max() for M in (hessian, dual))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert 0.2 < max(stiffness, squared_norm) <= 1 + 1e-8  # γ = 1 ≤ β and λ‖K‖² ≤ 1, without much waste
    assert 1 <= setting.relaxation < 2 - stiffness / 2
    x = np.random.default_rng(seed).normal(size=30)
    np.testing.assert_allclose(Q.backward(Q.gradient(Q.forward(x))), f.gradient(x), atol=1e-9)


@given(
    rngs,
    st.sampled_from([(1,), (700,), (1, 4), (5, 1), (3, 600), (40, 30), (9, 11, 3), (3, 20, 30), (2, 3, 4, 5)]),
    st.sampled_from([None, 0, -1]),
    st.booleans(),
    st.sampled_from(["diagonal", "spectral"]),
)
def test_the_compiled_step_is_the_reference_step_for_any_f(rng, shape, channel_axis, isotropic, kind):
    b = rng.normal(size=shape)
    own = F.SmoothFunction(lambda x: 0, lambda x: np.tanh(x - b), 1.0, shape)
    f = [F.LeastSquares(None, b), own, None][rng.integers(3)]
    h = F.TotalVariation(shape, 0.3, channel_axis if len(shape) > 1 else None, isotropic)
    problem, seed = Problem(f, [F.Box(-1, 1), F.L1(0.1, b), None][rng.integers(3)], h), rng.integers(99)
    fast, plain = (setting_of(problem, kind, np.random.default_rng(seed), compiled) for compiled in (True, False))
    assert (fast.compiled, plain.compiled) == (True, False)
    x = rng.normal(size=b.size)
    u = plain.point(x, [term.image(rng.normal(size=b.size)) for term in plain.family.terms])
    s, new = compiled_steps(u, fast.family.terms, fast.weights, fast.Q, fast.relaxation, 3)
    for _ in range(3):
        u = (expected := step(u, plain.family.terms, plain.weights, plain.Q, fast.relaxation)).point
    ours, theirs = (np.concatenate([point.x, *point.p, point.pull]) for point in (new, expected.point))
    np.testing.assert_allclose(np.append(ours, s), np.append(theirs, expected.s), atol=1e-9 * np.abs(theirs).max())
    assert fast.family.terms[0].value(x)[0] == pytest.approx(h(x))


@pytest.mark.parametrize("band", [0, 1, 3])
@pytest.mark.parametrize("dense_rows", [0, 2])
@pytest.mark.parametrize("shuffled", [False, True])
def test_factorisations_solve_with_the_matrix_itself(band, dense_rows, shuffled):
    n, rng = 200, np.random.default_rng(1)
    K = scipy.sparse.diags_array(
        list(rng.normal(size=(band + 1, n - band))), offsets=range(band + 1), shape=(n - band, n)
    )
    K = scipy.sparse.vstack([K, rng.normal(size=(dense_rows, n))], format="csr")
    K = K[:, rng.permutation(n)] if shuffled else K
    weights, constant = [rng.random(K.shape[0]), 0.5 + rng.random(n)], scipy.sparse.diags_array(rng.random(n)).tocsr()
    Q = K.T @ (weights[0][:, None] * K.toarray()) + np.diag(weights[1]) + constant
    force, banded = rng.normal(size=n), Banded([K, None], n, constant)
    assert banded.band <= 2 * band
    for form in (banded, Dense([K, None], n)):
        np.testing.assert_allclose(Q @ form.factorise(weights, constant)(force), force, atol=1e-7)


@given(rngs, st.integers(-6, 12), st.integers(-3, 8))
def test_the_losses_proxes_meet_their_optimality_conditions(rng, step_exponent, exponent):
    x, t, y = 10.0**exponent * rng.normal(size=8), 10.0**step_exponent * rng.random(8), np.tile([-1, 1], 4)
    z = proximable_loss(F.LogisticLoss(np.eye(8), y))._prox(x, t)
    curvature = 1 + t * expit(z) * expit(-z) / 8
    np.testing.assert_allclose((z - x - t * y * expit(-y * z) / 8) / curvature, 0, atol=1e-9 * (1 + np.abs(x).max()))
    z = proximable_loss(F.Huber(None, y, 0.5))._prox(x, t)
    np.testing.assert_allclose((z - x + t * np.clip(z - y, -0.5, 0.5)) / (1 + t), 0, atol=1e-12 * (1 + np.abs(x).max()))


def test_a_scanner_gets_a_bound_that_holds_and_is_far_below_its_norm():
    rows, columns = np.indices((24, 24)).reshape(2, -1) - 11.5
    lines = [np.rint(rows * np.sin(t) + columns * np.cos(t) + 17.5) for t in np.linspace(0.05, np.pi, 20)]
    A = np.vstack([line == np.arange(36)[:, None] for line in lines]).astype(float)
    basis = Basis((24, 24), periodic=False)
    bound, transformed = basis.fitted_spectrum(as_operator(A)), np.array([basis.forward(row) for row in A])
    assert 0.95 < np.linalg.norm(transformed / np.sqrt(bound), 2) <= 1 + 1e-12
    assert np.median(bound) < np.linalg.norm(A, 2) ** 2 / 4
    noise = as_operator(np.random.default_rng(0).normal(size=(300, 576)))
    assert basis.fitted_spectrum(noise) == noise.squared_norm
