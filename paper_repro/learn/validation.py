"""Choosing τ by the log-loss on held-out rows."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..errors import ConvergenceWarning

N_TAUS, _LOWEST = 60, 1e-8
FINEST = 1e-10
"""The folds' fits need no smaller gap, and rounding may not allow one."""


class FoldFit(NamedTuple):
    """At one τ: the held-out log-loss, and whether the fit converged."""

    log_loss: float
    converged: bool


Fold = Callable[[Array], Iterable[FoldFit]]
"""Fits one fold along falling values of τ. A second call goes on from where the first ended."""


@dataclass(frozen=True)
class Validation:
    """``log_loss`` has a row for each fold, and a column for each of ``taus``."""

    taus: Array
    log_loss: Array

    @property
    def best(self) -> int:
        """The place of the least mean log-loss; in a tie, that of the sparser model."""
        return int(self.log_loss.mean(axis=0).argmin())


def grid(largest: float, wide: bool, count: int = N_TAUS) -> Array:
    """Values from ``largest`` down by three decades, or by two if there are more features than rows."""
    return largest * np.geomspace(1, 1e-2 if wide else 1e-3, count)


def cross_validate(
    folds: Sequence[Fold], taus: Array, *, extend: bool, category: type[Warning] = ConvergenceWarning
) -> Validation:
    """With ``extend``, a geometric grid is continued for as long as its last τ is the best and still gains."""
    fits = np.array([list(fold(taus)) for fold in folds])
    while extend and len(taus) > 1 and taus[-1] > _LOWEST * taus[0]:
        mean, per_decade = fits[..., 0].mean(axis=0), max(1, round(1 / np.log10(taus[0] / taus[1])))
        if (
            mean.argmin() < len(taus) - 1
            or mean[-1] > (1 - 1e-4) * mean[max(len(mean) - 1 - max(per_decade // 4, 1), 0)]
        ):
            break
        more = taus[-1] * (taus[1] / taus[0]) ** np.arange(1, per_decade + 1)
        taus, fits = np.append(taus, more), np.hstack([fits, [list(fold(more)) for fold in folds]])
    if missed := int(np.sum(fits[..., 1] == 0)):
        message = f"{missed} of the {fits[..., 1].size} fits of the cross-validation did not converge"
        warnings.warn(f"{message}, so their scores are approximate", category, stacklevel=3)
    return Validation(taus, fits[..., 0])
