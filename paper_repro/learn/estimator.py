"""Sparse logistic regression as a scikit-learn classifier."""

import warnings
from typing import Any, Self

import networkx as nx
import numpy as np
import sklearn.exceptions
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import errors
from .._checks import Array, count, floats, number, unmasked, vector
from .._linear import as_matrix
from ..driver import Result, explain
from ..errors import InputError
from .centring import offsets, shifted
from .logistic import LogisticProblem
from .solvers import fit


class ConvergenceWarning(errors.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Caught by filters for either this package's warning or scikit-learn's."""


class L1LogisticRegression(ClassifierMixin, BaseEstimator):
    """Minimise the mean logistic loss + τ‖x‖₁ + μ‖Dx‖₁, to a certified tolerance.

    More than two classes are fitted one against the rest. Without weights, scikit-learn's C is 1/(τ·rows).

    Args:
        tau: The weight of the l1 penalty: a positive number, or one for each feature.
        fit_intercept: Add an unpenalised intercept.
        solver: ``"newton"``, or one of the paper's algorithms: ``"pdfp2o"``, ``"spdfp2o"``, ``"minibatch"``,
            ``"smspdfp2o"``, ``"distributed"``, ``"daspdfp2o"``.
        tol: The relative duality gap to reach.
        max_passes: The most work to do; reaching it warns.
        class_weight: A dict from class to weight, or ``"balanced"``.
        warm_start: Start from the last fit.
        mu: The weight of the second penalty. It needs one of the first three solvers.
        D: A matrix, or a networkx graph whose nodes are feature numbers and whose edges tie them. By default each
            feature is tied to the next, which is the fused lasso.
        bounds: (lower, upper) for the coefficients, each a number, a vector or None.
        n_batches: The number of batches or agents, by default 10.
        graph: The agents' network: a name or a networkx graph.
        random_state: Seeds the batches and the activations.

    Attributes:
        coef\\_: One row for two classes, otherwise a row for each class.
        intercept\\_: An entry for each row of the coefficients, as in the attributes below.
        objective\\_: The objective reached.
        duality_gap\\_: A bound on its excess over the minimum.
        converged\\_: Whether the tolerance was met.
        n_iter\\_: The passes taken.
    """

    coef_: Array
    intercept_: Array

    def __init__(
        self,
        tau: Any = 0.01,
        fit_intercept: bool = True,
        solver: str = "newton",
        tol: float = 1e-6,
        *,
        max_passes: int = 100_000,
        class_weight: Any = None,
        warm_start: bool = False,
        mu: float = 0.0,
        D: Any = None,
        bounds: Any = None,
        n_batches: int | None = None,
        graph: Any = "ring",
        random_state: Any = 0,
    ) -> None:
        self.tau = tau
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.tol = tol
        self.max_passes = max_passes
        self.class_weight = class_weight
        self.warm_start = warm_start
        self.mu = mu
        self.D = D
        self.bounds = bounds
        self.n_batches = n_batches
        self.graph = graph
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _problems(self, X: Any, y: Any, sample_weight: Any) -> tuple[Array, list[LogisticProblem], Array]:
        """The classes, a binary problem for each row of the coefficients, and the offsets taken off the features."""
        X, y = unmasked(X, "X"), unmasked(y, "y")
        # as_matrix checks X for NaN and infinity, and says where they are.
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, ensure_all_finite=False)
        X, classes = as_matrix(X, "X"), np.unique(y)
        offset = offsets(X) if self.fit_intercept else np.zeros(X.shape[1])
        X = shifted(X, offset)
        if len(classes) > 2:  # any two values are labels; more may be a regression target
            check_classification_targets(y)
        if len(classes) < 2:
            raise InputError(f"y has one class only ({classes[0]}); logistic regression needs two")
        if self.D is not None and not self.mu:
            raise InputError("D was given, but mu is 0, so it would have no effect")
        options = {
            "intercept": self.fit_intercept,
            "weights": self._row_weights(classes, y, sample_weight),
            "mu": self.mu,
            "D": _edge_differences(self.D, X.shape[1]) if isinstance(self.D, nx.Graph) else self.D,
            "bounds": self.bounds,
        }
        positives = classes[1:] if len(classes) == 2 else classes
        return (
            classes,
            [LogisticProblem(X, np.where(y == c, 1.0, -1.0), self.tau, **options) for c in positives],
            offset,
        )

    def _row_weights(self, classes: Array, y: Array, sample_weight: Any) -> Array | None:
        if sample_weight is None and self.class_weight is None:
            return None
        weights = floats(1.0 if sample_weight is None else sample_weight, "sample_weight")
        weights = vector(weights if weights.ndim else np.full(len(y), weights), "sample_weight", len(y))
        codes = classes.searchsorted(y)
        if self.class_weight == "balanced":
            mass = np.bincount(codes, weights)
            return weights / np.where(mass > 0, mass, 1)[codes]
        return weights * compute_class_weight(self.class_weight, classes=classes, y=y)[codes]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the rows X, dense or sparse, to the labels y."""
        classes, problems, offset = self._problems(X, y, sample_weight)
        q, starts = problems[0].n_features, [None] * len(problems)
        if self.warm_start and hasattr(self, "coef_") and self.coef_.shape == (len(problems), q):
            starts = list(np.column_stack([self.coef_, self.intercept_ + self.coef_ @ offset])[:, : problems[0].size])
        results = [self._solve(problem, x0) for problem, x0 in zip(problems, starts, strict=True)]
        self.classes_ = classes
        self.coef_ = np.array([result.x[:q] for result in results])
        self.intercept_ = (
            np.array([result.x[q] if self.fit_intercept else 0.0 for result in results]) - self.coef_ @ offset
        )
        summary = zip(*((r.objective, r.gap, r.converged, r.n_passes) for r in results), strict=True)
        self.objective_, self.duality_gap_, self.converged_, self.n_iter_ = map(np.array, summary)
        return self

    def _solve(self, problem: LogisticProblem, x0: Array | None) -> Result:
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        layout = {"n_batches": self.n_batches, "graph": self.graph, "seed": seed}
        result = fit(problem, self.solver, x0=x0, tol=self.tol, max_passes=self.max_passes, warn=False, **layout)
        if result.status == "interrupted":  # a search over many fits must stop too
            raise KeyboardInterrupt
        if not result.converged:
            warnings.warn(explain(self.solver, result, self.tol), ConvergenceWarning, stacklevel=4)
        return result

    def path(
        self, X: Any, y: Any, taus: Any = 20, *, ratio: float = 0.01, sample_weight: Any = None
    ) -> tuple[Array, Array, Array]:
        """Fit along falling values of τ, each from the one before. This estimator is left as it is.

        ``taus`` is the values, or how many to space geometrically from the τ at which all coefficients vanish down
        to ``ratio`` times that. Returns the values, and the stacked coefficients and intercepts.
        """
        model = clone(self).set_params(warm_start=True)
        if np.ndim(taus) == 0:
            largest = max(problem.vanishing_tau() for problem in model._problems(X, y, sample_weight)[1])
            taus = number(largest, "the largest useful tau") * np.geomspace(
                1, number(ratio, "ratio"), count(taus, "taus")
            )
        taus = np.sort(vector(taus, "taus"))[::-1]
        fits = [(model.set_params(tau=tau).fit(X, y, sample_weight).coef_, model.intercept_) for tau in taus]
        return taus, np.array([coef for coef, _ in fits]), np.array([intercept for _, intercept in fits])

    def decision_function(self, X: Any) -> Array:
        """⟨a, x⟩ + b for each row a; with two classes, positive for the second."""
        check_is_fitted(self, "coef_")
        scores = (
            validate_data(self, unmasked(X, "X"), accept_sparse="csr", reset=False) @ self.coef_.T + self.intercept_
        )
        return scores[:, 0] if len(self.coef_) == 1 else scores

    def predict(self, X: Any) -> Array:
        """The likeliest class of each row."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        """A column for each class. Those of one-against-rest fits are scaled to sum to 1."""
        scores = self.decision_function(X)
        return expit(np.outer(scores, [-1, 1])) if scores.ndim == 1 else softmax(log_expit(scores), axis=1)


def _edge_differences(graph: nx.Graph, n_features: int) -> Any:
    if strangers := set(graph) - set(range(n_features)):
        raise InputError(
            f"D has the node {strangers.pop()!r}; its nodes must be feature numbers, 0 to {n_features - 1}"
        )
    whole = nx.MultiGraph(graph.edges(data=True))
    whole.add_nodes_from(range(n_features))
    return nx.incidence_matrix(whole, range(n_features), oriented=True, weight="weight").T
