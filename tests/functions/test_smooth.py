import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from sklearn.metrics import log_loss

from paper_repro import InputError
from paper_repro.functions import LeastSquares, LogisticLoss, Quadratic
from paper_repro.functions.rules import RescaledSmooth
from tests.strategies import rngs, smooths


@given(smooths(4), rngs)
def test_gradient_is_the_derivative(f, rng):
    x, d = rng.normal(size=(2, 4))
    slope = (f(x + 1e-6 * d) - f(x - 1e-6 * d)) / 2e-6
    assert f.gradient(x) @ d == pytest.approx(slope, rel=1e-4, abs=1e-7 * (1 + abs(f(x))))


@given(smooths(4), rngs)
def test_gradient_is_cocoercive_also_after_rescaling(f, rng):
    a, b = 0.1 * rng.normal(size=(2, 4))
    for function in (f, RescaledSmooth(f, np.exp(rng.normal(size=4)))):
        change = function.gradient(a) - function.gradient(b)
        assert change @ change <= function.lipschitz * (change @ (a - b)) * (1 + 1e-7) + 1e-20


def test_logistic_is_finite_at_huge_margins():
    f = LogisticLoss([[1e4], [1e4]], [1, -1])
    assert f([1]) == 5e3
    assert f.gradient([1]) == [5e3]


@pytest.mark.parametrize("labels", [(-1, 1), (0, 1), (1, 2), (False, True), ("no", "yes")])
@pytest.mark.parametrize("convert", [np.int8, np.float32, scipy.sparse.coo_matrix, scipy.sparse.csc_array])
def test_any_two_labels_and_any_array_type(labels, convert):
    A, y, x = np.array([[100, 2], [3, -1], [0, 5]]), np.array([0, 1, 1]), np.array([0.03, -0.2])
    f = LogisticLoss(convert(A), np.array(labels)[y])
    assert f(x) == pytest.approx(log_loss(y, 1 / (1 + np.exp(-A @ x))))
    assert f.lipschitz == pytest.approx(np.linalg.norm(A, 2) ** 2 / 12)


def test_an_unsorted_sparse_matrix_is_left_as_it_is():
    A = scipy.sparse.csr_matrix(([1.0, 2.0, 3.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert LeastSquares(A, [0]).lipschitz == pytest.approx(20)
    assert (A.data.tolist(), A.indices.tolist()) == ([1, 2, 3], [1, 0, 1])


def test_a_sparse_quadratic_need_not_be_diagonally_dominant():
    assert Quadratic(scipy.sparse.csr_array(np.ones((3, 3)))).lipschitz == pytest.approx(3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LogisticLoss(np.eye(2), [1, 1]), "one class only"),
        (lambda: LogisticLoss(np.eye(2), [2, 2], scale=1), "code the labels"),
        (lambda: LogisticLoss(np.eye(3), [1, 2, 3]), "3 different labels"),
        (lambda: LogisticLoss(np.eye(2), [1, np.nan]), "NaN"),
        (lambda: LogisticLoss(np.eye(2), [1, 0, 1]), "2 labels"),
        (lambda: LeastSquares([[1, np.inf]], [0]), "infinity at index 0, 1"),
        (lambda: LeastSquares(scipy.sparse.csr_array([[np.nan]]), [0]), "NaN"),
        (lambda: LeastSquares([[1j]], [0]), "real numbers"),
        (lambda: LeastSquares(np.eye(2), [[0], [1], [2]]), "length 2"),
        (lambda: LeastSquares([[1e200]], [0]).lipschitz, "overflows"),
        (lambda: Quadratic([[1, 2], [0, 1]]), "symmetric"),
        (lambda: Quadratic([[1, 2], [2, 1]]), "semidefinite"),
        (lambda: Quadratic(scipy.sparse.csr_array([[1, 2], [2, 1]])), "semidefinite"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
