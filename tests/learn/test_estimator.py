import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.exceptions
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from paper_repro import InputError
from paper_repro.learn import L1LogisticRegression
from paper_repro.learn.solvers import ALGORITHMS
from paper_repro.operators import Difference
from tests.learn.test_newton import A, cvxpy_minimum, y


@parametrize_with_checks([L1LogisticRegression()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("solver", ALGORITHMS)
def test_every_solver_dense_or_sparse_with_weights_and_bounds(solver):
    weights = np.arange(40) % 3 * 1.0
    options = {"solver": solver, "bounds": (-0.2, 0.7), "class_weight": {"yes": 2}, "n_batches": 3, "tol": 1e-8}
    labels = np.where(y > 0, "yes", "no")
    dense, sparse = (L1LogisticRegression(**options).fit(X, labels, weights) for X in (A, scipy.sparse.coo_matrix(A)))
    minimum = cvxpy_minimum(A, y, 0.01, True, weights * np.where(y > 0, 2, 1), bounds=(-0.2, 0.7))
    assert dense.objective_ == pytest.approx([minimum], rel=1e-7)
    np.testing.assert_allclose(sparse.coef_, dense.coef_, atol=1e-9)
    assert dense.coef_.max() == 0.7
    assert (dense.predict(A) == np.where(A @ dense.coef_[0] + dense.intercept_ > 0, "yes", "no")).all()


@pytest.mark.parametrize("solver", ["newton", "pdfp2o", "spdfp2o"])
@pytest.mark.parametrize("D", [None, nx.path_graph(8), Difference(8), np.diff(np.eye(8), axis=0)], ids=type)
def test_the_fused_penalty_in_each_form(solver, D):
    model = L1LogisticRegression(solver=solver, mu=0.02, D=D).fit(A, y)
    assert model.objective_ == pytest.approx([cvxpy_minimum(A, y, 0.01, True, mu=0.02)], rel=1e-6)


def test_a_feature_graph_ties_only_its_edges():
    x = L1LogisticRegression(mu=1, D=nx.Graph([(5, 0)]), tol=1e-10).fit(A, y).coef_[0]
    merged = np.column_stack([A[:, 0] + A[:, 5], np.delete(A, [0, 5], axis=1)])
    expected = L1LogisticRegression([0.02] + [0.01] * 6, tol=1e-10).fit(merged, y).coef_[0]
    np.testing.assert_allclose(x, np.insert(expected, 5, expected[0]), atol=1e-6)


def test_balanced_classes_and_the_unpenalised_intercept():
    skewed = np.arange(40) < 10
    assert L1LogisticRegression(10).fit(A, skewed).intercept_ == pytest.approx([np.log(1 / 3)])
    assert L1LogisticRegression(10, class_weight="balanced").fit(A, skewed).intercept_ == pytest.approx([0], abs=1e-12)


def test_more_classes_are_one_against_the_rest():
    X, species = load_iris(return_X_y=True)
    ours, wrapped = L1LogisticRegression().fit(X, species), OneVsRestClassifier(L1LogisticRegression()).fit(X, species)
    np.testing.assert_allclose(ours.predict_proba(X), wrapped.predict_proba(X), atol=1e-12)


def test_warm_starts_and_the_path():
    model = L1LogisticRegression(warm_start=True, tol=1e-10)
    taus, coefs, intercepts = model.path(A, y, 6)
    assert not hasattr(model, "coef_")
    assert not coefs[0].any()
    assert L1LogisticRegression(0.99 * taus[0]).fit(A, y).coef_.any()
    cold = model.set_params(tau=taus[-1]).fit(A, y)
    np.testing.assert_allclose([*coefs[-1, 0], *intercepts[-1]], [*cold.coef_[0], *cold.intercept_], atol=1e-7)
    assert model.fit(A, y).n_iter_ == [0]


def test_the_cap_gives_scikit_learns_warning():
    with pytest.warns(sklearn.exceptions.ConvergenceWarning, match="did not converge in 1 passes"):
        assert not L1LogisticRegression(max_passes=1).fit(A, y).converged_.any()


def test_a_search_over_a_data_frame():
    search = GridSearchCV(L1LogisticRegression(), {"tau": [10, 0.05]}, cv=3).fit(pd.DataFrame(A).add_prefix("f"), y)
    assert search.best_params_ == {"tau": 0.05}
    assert search.best_estimator_.feature_names_in_[0] == "f0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 0}, "tau must be"),
        ({"tau": [1, 2]}, "shapes disagree"),
        ({"solver": "lbfgs"}, "choose from newton"),
        ({"bounds": (1, 0)}, "empty"),
        ({"bounds": 3}, "a pair"),
        ({"mu": 1, "solver": "minibatch"}, "no term h"),
        ({"D": np.eye(8)}, "mu is 0"),
        ({"mu": 1, "D": nx.path_graph(9)}, "node 8"),
        ({"tau": -1}, "tau must be"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(InputError, match=message):
        L1LogisticRegression(**options).fit(A, y)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("solver", ["newton", "spdfp2o"])
def test_an_intercept_absorbs_a_huge_offset(convert, solver):
    stamps = A + 1.7e9 * (np.arange(8) == 0)
    plain, raised = (L1LogisticRegression(solver=solver, warm_start=True).fit(convert(X), y) for X in (A, stamps))
    np.testing.assert_allclose(raised.predict_proba(stamps), plain.predict_proba(A), atol=1e-4)


@pytest.mark.parametrize("bound", [1e9, 1e20])
def test_bounds_that_never_bind_change_nothing(bound):
    np.testing.assert_allclose(
        L1LogisticRegression(bounds=(-bound, bound)).fit(A, y).coef_, L1LogisticRegression().fit(A, y).coef_, atol=1e-5
    )


@pytest.mark.quick
def test_fits_in_threads_each_warn_once_and_silence_nothing():
    X, y = np.random.default_rng(0).normal(size=(200, 10)), np.arange(200) % 2
    model = L1LogisticRegression(1e-3, solver="spdfp2o", tol=0, max_passes=50)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(8) as pool:
        warnings.simplefilter("always")
        list(pool.map(lambda _: clone(model).fit(X, y), range(16)))
        assert not [rule for rule in warnings.filters if rule[0] == "ignore" and "Convergence" in rule[2].__name__]
    assert sum("did not converge" in str(warning.message) for warning in caught) == 16
