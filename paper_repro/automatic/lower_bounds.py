"""Lower bounds on the minimum, from weak duality.

For any multipliers p_i, the minimum is at least  inf_x [f(x) + ⟨Kᵀp, x⟩] − Σ_i φ_i*(p_i).  The infimum is known in two
cases. If f is a strongly convex quadratic, it has a closed form. If a term acts on x itself, its p can be chosen to
make Kᵀp = −∇f(x) at our x, which then attains the infimum; all multipliers are shrunk until the conjugates are finite.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from .._checks import Array, MatrixLike, is_sparse
from ..functions import LeastSquares, Quadratic
from ..functions.base import length
from .metrics import Factorised, Family
from .step import Dual, weighted_length
from .structure import diagonal_gram

_LARGEST_HESSIAN = 1500


def _inverse_hessian(family: Family, precision: float) -> Callable[[Array], float] | None:
    """r ↦ ⟨r, H⁻¹r⟩ or more, if f is a quadratic whose Hessian H is safely invertible."""
    f, n = family.f, family.size
    if type(f) is LeastSquares and (diagonal := diagonal_gram(f.A)) is not None:
        return (lambda r: weighted_length(r, diagonal**-0.5) ** 2) if np.min(diagonal) > 0 else None
    if type(f) not in (LeastSquares, Quadratic) or not isinstance(family, Factorised) or n > _LARGEST_HESSIAN:
        return None
    if not family.curvatures.all() or (family.A is not None and family.A.shape[0] < n):
        return None
    H: MatrixLike = family.constant if family.A is None else family.A.T @ family.A
    root = np.sqrt(family.units)
    H = (H.toarray() if is_sparse(H) else H) / np.outer(root, root)
    H.flat[:: n + 1] -= 10 * n * precision  # less than H by more than its rounding, so its inverse is more than H's
    factor, failed = lapack.dpotrf(H)
    return None if failed else lambda r: length(blas.dtrsv(factor, r / root, trans=1)) ** 2


class LowerBounds:
    def __init__(self, family: Family, precision: float) -> None:
        self.f, self.terms = family.f, family.terms
        self.floor = self.f.floor + sum(term.phi.floor for term in self.terms)
        """The bound that needs no multipliers."""
        self._inverse_hessian = _inverse_hessian(family, precision)

    def best(self, x: Array, value: float, gradient: Array, duals: Sequence[Dual], excess: Array) -> float | None:
        """The best bound at x, where f has this value and gradient, and ``excess`` is ∇f(x) + Kᵀp."""
        own = float(gradient @ x) - value  # f*(∇f(x))
        bounds = list(self._by_shrinking(value, own, duals, excess))
        if self._inverse_hessian is not None:
            infimum = float(excess @ x) - own - self._inverse_hessian(excess) / 2
            bounds.append(infimum - sum(dual.conjugate for dual in duals))
        return max(filter(np.isfinite, bounds), default=None)

    def _by_shrinking(self, value: float, own: float, duals: Sequence[Dual], excess: Array) -> Iterator[float]:
        for term, dual in zip(self.terms, duals, strict=True):
            if not term.on_x or (share := term.phi.dual_share(p := dual.p - excess)) == 0:
                continue
            others = [(d.conjugate, t.phi.floor) for t, d in zip(self.terms, duals, strict=True) if t is not term]
            conjugates, floors = map(sum, zip((own, self.f.floor), *others, strict=True))
            # A conjugate is convex, and at 0 it is minus the function's infimum.
            bound = -conjugates if share == 1 else (1 - share) * floors - share * conjugates
            if type(self.f) is LeastSquares:  # its conjugate is known exactly
                bound += share * (1 - share) * value
            yield bound - term.phi.conjugate_value(share * p)
