"""The data sets of the experiments, by name."""

from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer

from .._checks import Array


def breast_cancer() -> tuple[Any, Array]:
    """Wisconsin diagnostic breast cancer (Wolberg, Street and Mangasarian), standardised."""
    A, y = load_breast_cancer(return_X_y=True)
    return (A - A.mean(axis=0)) / A.std(axis=0), np.where(y == 1, 1.0, -1.0)
