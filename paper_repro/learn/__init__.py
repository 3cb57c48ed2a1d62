"""Sparse logistic regression, problem (6.1), with every answer certified by the duality gap."""

from .cv_estimator import L1LogisticRegressionCV
from .estimator import L1LogisticRegression
from .logistic import LogisticProblem
from .solvers import fit

__all__ = ["L1LogisticRegression", "L1LogisticRegressionCV", "LogisticProblem", "fit"]
