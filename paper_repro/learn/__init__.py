"""Sparse logistic regression, problem (6.1), with every answer certified by the duality gap."""

from .estimator import L1LogisticRegression
from .logistic import LogisticProblem
from .solvers import fit

__all__ = ["L1LogisticRegression", "LogisticProblem", "fit"]
