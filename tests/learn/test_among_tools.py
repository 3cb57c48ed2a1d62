"""The estimator in the situations that scikit-learn's tools and ordinary studies put it in."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel

from paper_repro.learn import L1LogisticRegression, LogisticProblem
from paper_repro.learn.newton import ProximalNewton
from tests.learn.test_newton import cvxpy_minimum

rng = np.random.default_rng(0)
A = rng.normal(size=(120, 5))
score = A @ [3, 0.6, -1, 0, 0] + rng.logistic(size=120)
y, three = np.where(score > 0, 1, -1), np.digitize(score, [-1, 1])


def test_select_from_model_keeps_every_coefficient_that_is_not_zero():
    selector = SelectFromModel(L1LogisticRegression(0.02)).fit(A, y)
    used = selector.estimator_.coef_[0] != 0
    assert np.abs(selector.estimator_.coef_[0, used]).min() < np.abs(selector.estimator_.coef_).mean()
    assert selector.get_support().tolist() == used.tolist()


def test_a_class_without_weight_is_as_good_as_absent():
    present = three != 1
    model = L1LogisticRegression(tol=1e-10).fit(A, three, present)
    expected = L1LogisticRegression(tol=1e-10).fit(A[present], three[present]).predict_proba(A)
    assert model.classes_.tolist() == [0, 1, 2]
    np.testing.assert_allclose(model.predict_proba(A), np.insert(expected, 1, 0, axis=1), atol=1e-6)
    assert set(L1LogisticRegression(class_weight={1: 0}).fit(A, y).predict(A)) == {-1}
    rare = np.where(np.arange(120) == 0, 3, three)
    assert BaggingClassifier(L1LogisticRegression(), random_state=0).fit(A, rare).score(A, rare) > 0.5


@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"mu": 0.02}, {"bounds": (-0.5, 1.0), "intercept": True}])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_unpenalised_covariates_get_a_valid_certificate(options, convert):
    B, tau = np.column_stack([A, A[:, 0]]), np.array([0, 0.05, 0.05, 0, 0.05, 0])  # one free column twice
    minimum, problem = cvxpy_minimum(B, y, tau, **options), LogisticProblem(convert(B), y, tau, **options)
    method = ProximalNewton(problem)
    state = method.start()
    for _ in range(14):
        assert state.objective - state.gap <= minimum + 1e-8
        state = method.step(state)
    assert state.gap <= 1e-7
    assert state.objective == pytest.approx(minimum, rel=1e-7)


@pytest.mark.parametrize("solver", ["newton", "spdfp2o", "minibatch"])
def test_each_solver_takes_a_free_covariate(solver):
    tau = [0, 0.05, 0.05, 0.05, 0.05]
    model = L1LogisticRegression(tau, solver=solver).fit(A, y)
    assert model.objective_[0] == pytest.approx(cvxpy_minimum(A, y, np.array(tau), True), rel=1e-6)


def test_log_probabilities_do_not_round_to_minus_infinity():
    for labels in (y, three):
        model = L1LogisticRegression().fit(A, labels)
        np.testing.assert_allclose(np.exp(model.predict_log_proba(A)), model.predict_proba(A))
        assert np.isfinite(model.predict_log_proba(1e4 * A)).all()


@pytest.mark.parametrize("unit", [1e-200, 1e200, [1e100, 1, 1, 1, 1], [1, 1e-250, 1e12, 1, 1]])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
def test_units_change_nothing_else(unit, convert, intercept):
    plain = L1LogisticRegression(0.02, intercept, tol=1e-10).fit(A, y)
    model = L1LogisticRegression(0.02 * np.array(unit), intercept, tol=1e-10).fit(convert(A * unit), y)
    np.testing.assert_allclose(model.coef_ * unit, plain.coef_, atol=1e-5)
    assert model.objective_ == pytest.approx(plain.objective_, rel=1e-9)


@pytest.mark.parametrize("factor", [1e11, 1e100])
def test_one_huge_column_under_a_common_tau_is_all_but_free(factor):
    model = L1LogisticRegression(0.02).fit(A * [factor, 1, 1, 1, 1], y)
    assert model.objective_[0] == pytest.approx(
        cvxpy_minimum(A, y, np.array([0, 0.02, 0.02, 0.02, 0.02]), True), rel=1e-6
    )
