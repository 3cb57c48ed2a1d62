"""Sparse logistic regression, problem (6.1)."""

from .logistic import LogisticProblem
from .solvers import fit

__all__ = ["LogisticProblem", "fit"]
