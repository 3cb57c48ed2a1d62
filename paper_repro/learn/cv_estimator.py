"""The classifier that chooses its own τ."""

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, StratifiedKFold, check_cv

from .._checks import Array, MatrixLike, count, number
from ..errors import InputError
from .centring import deviations, offsets, shifted
from .classifier import ClassWeight, ConvergenceWarning, Data, Seed, SparseClassifier, log_probabilities
from .estimator import Fit, L1LogisticRegression, falling, largest_tau
from .path import RegularisationPath
from .validation import FINEST, N_TAUS, Fold, FoldFit, cross_validate, grid


class L1LogisticRegressionCV(SparseClassifier):
    """``L1LogisticRegression`` with the τ of least held-out log-loss, refitted on all the rows.

    Args:
        taus: The values to try; or how many, falling geometrically from the τ at which all coefficients vanish. Such
            a grid is continued while its last value is the best.
        cv: A number of stratified, shuffled folds; or a scikit-learn splitter, or pairs of row numbers.
        fit_intercept: Add an unpenalised intercept.
        standardize: Penalise each feature as if it had variance 1 in the rows that are being fitted.
        tol: The relative duality gap of every fit; in the folds no finer than 1e-10.
        max_passes: The most Newton steps for one fit.
        class_weight: A dict from class to weight, or ``"balanced"``. It weights the fits, and not the scores.
        random_state: Seeds the folds.

    Attributes:
        tau\\_: The value chosen.
        taus\\_: The values tried, falling.
        log_loss\\_: The held-out log-loss, with a row for each fold and a column for each τ.
        coef\\_: The refitted coefficients. The other attributes of ``L1LogisticRegression`` are there too.
    """

    def __init__(
        self,
        taus: int | ArrayLike = N_TAUS,
        cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] = 5,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        tol: float = 1e-6,
        max_passes: int = 100_000,
        class_weight: ClassWeight = None,
        random_state: Seed = 0,
    ) -> None:
        self.taus = taus
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.tol = tol
        self.max_passes = max_passes
        self.class_weight = class_weight
        self.random_state = random_state

    def fit(self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose τ, and fit the rows X to the labels y. ``sample_weight`` weights the fits and the scores."""
        A, classes, codes = self._read(X, y)
        tol, max_passes = number(self.tol, "tol", zero=True), count(self.max_passes, "max_passes", 0)
        model = L1LogisticRegression(
            1.0, self.fit_intercept, tol=tol, max_passes=max_passes, class_weight=self.class_weight
        )
        weights = L1LogisticRegression()._row_weights(classes, codes, 1.0 if sample_weight is None else sample_weight)
        assert weights is not None
        centred, penalty = shifted(A, offsets(A)) if self.fit_intercept else A, self._penalty(A, weights)
        if automatic := np.ndim(self.taus) == 0:
            whole = model._problems(centred, len(classes), codes, self._row_weights(classes, codes, weights), 1.0)
            taus = grid(largest_tau(whole, penalty), A.shape[1] > np.count_nonzero(weights), count(self.taus, "taus"))
        else:
            taus = falling(self.taus)
        folds = [self._fold(model, centred, classes, codes, weights, *rows) for rows in self._splits(A, codes)]
        found = cross_validate(folds, taus, extend=automatic, category=ConvergenceWarning)
        self.taus_, self.log_loss_, self.tau_ = found.taus, found.log_loss, float(found.taus[found.best])
        model.set_params(tau=self.tau_ * penalty).fit(A, classes[codes], sample_weight)
        for name in ("classes_", "coef_", "intercept_", "objective_", "duality_gap_", "converged_", "n_iter_"):
            setattr(self, name, getattr(model, name))
        return self

    def _splits(self, A: MatrixLike, codes: Array) -> list[tuple[Array, Array]]:
        cv = self.cv
        if isinstance(cv, int | np.integer):
            if count(cv, "cv", 2) > (most := np.bincount(codes).max()):
                raise InputError(f"cv = {cv} folds is more than the {most} sample(s) of the largest class")
            cv = StratifiedKFold(cv, shuffle=True, random_state=self.random_state)
        return list(check_cv(cv, codes, classifier=True).split(A, codes))

    def _penalty(self, A: MatrixLike, weights: Array) -> Array | float:
        return deviations(A, weights / weights.sum()) if self.standardize else 1.0

    def _fold(
        self,
        model: L1LogisticRegression,
        A: MatrixLike,
        classes: Array,
        codes: Array,
        weights: Array,
        train: Array,
        test: Array,
    ) -> Fold:
        # Held-out rows stay in the matrix with weight 0, so no fold copies the data, and their scores come for free.
        seen = weights * np.bincount(train, minlength=len(codes))
        if not (seen.any() and weights[test].any()):
            raise InputError("a fold has no training rows, or no held-out rows, with a positive weight")
        problems = model._problems(
            A, len(classes), codes, self._row_weights(classes, codes, seen), self._penalty(A, seen)
        )
        paths = [
            p if isinstance(p, Fit) else RegularisationPath(p, max(model.tol, FINEST), model.max_passes)
            for p in problems
        ]

        def scores(path: RegularisationPath | Fit, taus: Array) -> Iterator[tuple[Array, bool]]:
            if isinstance(path, Fit):
                return iter([(np.full(len(test), path.x[-1]), True)] * len(taus))
            return (((s.margins * path.problem.y)[test], s.error <= path.tol) for s in path.follow(taus))

        def along(taus: Array) -> Iterator[FoldFit]:
            for by_class in zip(*(scores(path, taus) for path in paths), strict=True):
                columns, converged = zip(*by_class, strict=True)
                logs = log_probabilities(columns[0] if len(columns) == 1 else np.transpose(columns))
                loss = -np.average(logs[np.arange(len(test)), codes[test]], weights=weights[test])
                yield FoldFit(float(loss), all(converged))

        return along
