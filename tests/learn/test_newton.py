import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro import ConvergenceWarning, InputError, solve
from paper_repro.benchmarks.synthetic import sparse_rows
from paper_repro.data.datasets import PUBLIC, load_dataset
from paper_repro.learn import LogisticProblem, fit
from paper_repro.learn.logistic import deal, tau_max
from paper_repro.learn.newton import ProximalNewton, hessian
from tests.strategies import rngs


def cvxpy_minimum(A, y, tau, intercept=False, weights=None, mu=0.0, bounds=None):
    x, b = cp.Variable(A.shape[1]), cp.Variable() if intercept else 0
    c = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    objective = c @ cp.logistic(-cp.multiply(y, A @ x + b)) + cp.norm1(cp.multiply(tau, x)) + mu * cp.norm1(cp.diff(x))
    lower, upper = bounds or (None, None)
    constraints = ([] if lower is None else [x >= lower]) + ([] if upper is None else [x <= upper])
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def data(rng, rows=40, columns=8):
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.6) + (np.arange(columns) == 1)
    return A, np.where(A[:, 0] + rng.normal(size=rows) > np.median(A[:, 0]), 1.0, -1.0)


extensions = st.fixed_dictionaries(
    {
        "intercept": st.booleans(),
        "mu": st.sampled_from([0.0, 0.0, 0.02]),
        "bounds": st.sampled_from([None, None, (0, None), (-0.1, 0.2), (0.05, None), (None, 0)]),
    }
)


@settings(max_examples=120)
@given(rngs, extensions, st.sampled_from([3, 8, 90]), st.booleans(), st.booleans(), st.booleans())
def test_every_gap_brackets_cvxpys_minimum_and_closes(rng, options, columns, sparse, weighted, formed):
    (A, y), tau = data(rng, columns=columns), 0.01 + 0.02 * rng.random(columns)
    options["weights"] = rng.choice([0, 1, 1, 3.0], 40) if weighted else None
    minimum = cvxpy_minimum(A, y, tau, **options)
    problem, states = LogisticProblem(scipy.sparse.csr_array(A) if sparse else A, y, tau, **options), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hessian, "WIDEST_FORMED", 1000 * formed)
        result = fit(problem, tol=1e-8, callback=states.append, max_passes=60)
    for state in [ProximalNewton(problem).start(rng.normal(size=problem.size)), *states]:
        objective, gap = problem.certificate(state.x, state.p)
        assert state.objective == pytest.approx(objective, rel=1e-12)
        assert objective - state.gap - 1e-12 <= objective - gap <= minimum + 1e-7
    assert result.objective == pytest.approx(minimum, abs=2e-7)
    assert problem.box(result.x) == 0


@pytest.mark.parametrize("name", [*PUBLIC, "spambase"])
def test_reference_optima(data_dir, optima, name):
    data = load_dataset(name, data_dir)
    cases = {ratio: value for (key, ratio), value in optima.items() if key.startswith(name)}
    assert len(cases) >= 2
    for ratio, optimum in cases.items():
        result = fit(LogisticProblem(data.A, data.y, ratio * tau_max(data.A, data.y)), max_passes=40)
        assert result.objective == pytest.approx(optimum, rel=1e-6)


A, y = data(np.random.default_rng(0))
AWKWARD = {
    "zero columns": (np.column_stack([A, 0 * A]), y, 0.01),
    "only zeros": (0 * A, y, 0.01),
    "duplicate columns": (np.column_stack([A, A, -A]), y, 0.01),
    "constant columns": (np.column_stack([A, np.full((40, 2), 7.0)]), y, 0.01),
    "empty rows": (A * (np.arange(40) % 3 > 0)[:, None], y, 0.01),
    "separable": (np.column_stack([A, y]), y, 1e-4),
    "tau above tau_max": (A, y, 10.0),
    "far from the origin": (A + 1000, y, 0.01),
    "two rows": (A[:2], np.array([1.0, -1]), 0.01),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"mu": 0.01, "intercept": True}], ids=str)
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_awkward_data(name, options, convert):
    A, y, tau = AWKWARD[name]
    result = fit(LogisticProblem(convert(A), y, tau, **options), max_passes=60)
    assert result.objective == pytest.approx(cvxpy_minimum(A, y, tau, **options), rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("intercept", [False, True])
def test_extreme_scales_with_matching_penalties_change_nothing(intercept):
    scale = 10.0 ** np.array([-100, -30, -8, 0, 8, 30, 100, 0])
    plain, scaled = (fit(LogisticProblem(A * s, y, 0.01 * s, intercept=intercept), tol=1e-10) for s in (1, scale))
    np.testing.assert_allclose(scaled.x[:8] * scale, plain.x[:8], atol=1e-7)


def test_what_rounding_cannot_certify_stalls_and_says_so():
    with pytest.warns(ConvergenceWarning, match="stopped improving"):
        result = fit(LogisticProblem(A, y, 0.01), tol=1e-30)
    assert (result.status, result.n_passes < 100) == ("stalled", True)
    assert result.objective == pytest.approx(cvxpy_minimum(A, y, 0.01), rel=1e-7)


def test_a_penalty_that_is_negligible_beside_the_data_is_certified_as_none():
    result = fit(LogisticProblem(A * 1e18, y, 0.01))
    assert result.converged
    assert result.objective == pytest.approx(cvxpy_minimum(A, y, 0.0), rel=1e-7)
    with pytest.raises(InputError, match="overflows"):
        solve(ProximalNewton(LogisticProblem(A * 1e200, y, 0.01)))


def test_a_wild_warm_start_and_a_tiny_tau_on_separable_data():
    problem = LogisticProblem(np.column_stack([A, y]), y, 1e-12)
    result = fit(problem, x0=np.full(9, 1e12), max_passes=100)
    assert problem.certificate(result.x)[1] <= 1e-6 * result.objective
    assert result.objective == pytest.approx(1e-12 * (1 + np.log(1e12)), rel=1e-6, abs=0)  # the last feature alone


def test_wide_data_needs_no_square_matrix():
    data = sparse_rows(12_000, 200_000, 40)
    problem = LogisticProblem(data.A, data.y, 3e-6)
    fit(problem)
    tracemalloc.start()
    result = fit(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    support = np.count_nonzero(result.x)
    assert support > hessian.WIDEST_FORMED
    assert peak < 8 * support**2


def test_dealing_is_balanced_seeded_and_independent_of_the_chunks():
    owner = deal(np.arange(7000), 7, seed=1)
    assert (np.sort(owner.reshape(-1, 7)) == np.arange(7)).all()
    np.testing.assert_allclose(np.bincount(owner[::7]), 1000 / 7, rtol=0.25)
    assert (
        deal(np.arange(100, 200), 7, seed=1).tolist()
        == owner[100:200].tolist()
        != deal(np.arange(100, 200), 7, 2).tolist()
    )
