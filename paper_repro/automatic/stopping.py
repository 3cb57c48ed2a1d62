"""How good a point is: by a duality gap if the terms' conjugates give one, and otherwise by residuals.

Both are worked out from the point and its multipliers alone, so they hold however those were found.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._checks import DOUBLE, Array
from ..algorithms.base import Report
from ..errors import InputError
from ..functions.base import length
from .lower_bounds import LowerBounds
from .metrics import Family
from .step import Dual, weighted_length

_GAP_FIRST = 100
"""Where there is a gap, the residual ends a run only once it is this far below the tolerance."""
_IMAGE_SLACK = 10
"""Under total variation a few pixels drift on for long, with a force that stays some ten times above the error in
the objective. That is observed, not proved."""


class Verdict(NamedTuple):
    """``lean`` is the part of the error that a larger W would lower, over the part that a smaller one would."""

    report: Report
    lean: float


class _Miss(NamedTuple):
    """How far constraints are missed: in their own units, relatively, and by what that lowers the objective."""

    distance: float = 0.0
    relative: float = 0.0
    price: float = 0.0


def _ratio(error: float, size: float) -> float:
    if error == 0:
        return 0.0
    return error / size if size > 0 and np.isfinite(error + size) else np.inf


class Judge:
    """The stopping test of one problem, in the units of a family of metrics."""

    def __init__(self, family: Family, precision: Callable[[], float]) -> None:
        self.family, self.f, self.terms, self.precision = family, family.f, family.terms, precision
        self._root, self._roots = np.sqrt(family.units), [np.sqrt(balance) for balance in family.balances]
        self._first_force = weighted_length(self.f._gradient(np.zeros(family.size)), 1 / self._root)
        if not np.isfinite(self._first_force):
            raise InputError("the gradient of f holds NaN or infinity at 0; f must be smooth everywhere")
        self._bounds = LowerBounds(family, precision())

    def _objective(self, x: Array) -> float:
        return float(self.f._value(x)) + sum(term.value(x)[0] for term in self.terms)

    def _missed(self, misses: Sequence[tuple[Array, Array] | None], duals: Sequence[Dual], size: float) -> _Miss:
        total = _Miss()
        for found, dual, root in zip(misses, duals, self._roots, strict=True):
            if found is not None:
                image, miss = found
                room = max(weighted_length(image, root), 1e-3 * size, 1e-6 * self._first_force * self.family.curved)
                total = _Miss(
                    max(total.distance, length(miss)),
                    max(total.relative, _ratio(weighted_length(miss, root), room)),
                    total.price + float(np.abs(dual.p) @ np.abs(miss)),
                )
        return total

    def assess(self, x: Array, duals: Sequence[Dual]) -> Verdict:
        smooth, gradient, curved = float(self.f._value(x)), self.f._gradient(x), self.family.curved
        values, misses = zip(*(term.value(x) for term in self.terms), strict=True) if self.terms else ((), ())
        objective, floor = smooth + sum(values), self._bounds.floor
        excess = reduce(np.add, [dual.pull for dual in duals], gradient)  # ∇f(x) + Kᵀp
        size = weighted_length(x, self._root)
        pairs = [(gradient, self._root), *zip((dual.p for dual in duals), self._roots, strict=True)]
        force = max(weighted_length(vector, 1 / root) for vector, root in pairs)
        miss = self._missed(misses, duals, size)

        # An objective with a large constant in it, as a likelihood has, must not excuse a poor fit. Nor can one
        # whose terms cancel be known to more digits than they have.
        magnitude = abs(smooth) + sum(map(abs, values)) + sum(abs(dual.conjugate) for dual in duals)
        scale = max(min(abs(objective), 100 * (objective - floor)), 1e-6 * magnitude, curved * (1e-9 * size) ** 2)

        # The Fenchel-Young gaps are 0 exactly when each p is a subgradient at Kx.
        slack = abs(sum(values) + sum(dual.conjugate - float(dual.pull @ x) for dual in duals)) + miss.price
        typical = max(force, curved * max(np.sqrt(scale), 1e-6 * size, 1e-9 * self._first_force))
        typical *= _IMAGE_SLACK if any(term.compiled for term in self.terms) else 1
        primal = max(_ratio(slack, scale), miss.relative)
        dual = max(_ratio(weighted_length(excess, 1 / self._root), typical), _ratio(abs(float(excess @ x)), scale))
        report = Report(x, objective, max(primal, dual), infeasibility=miss.distance)
        lean = _ratio(primal, dual)

        if (lower := self._bounds.best(x, smooth, gradient, duals, excess)) is not None:
            rounding = 4 * DOUBLE * (magnitude + size * force)
            if self.precision() > DOUBLE:  # its errors are independent from entry to entry
                rounding += self.precision() * (magnitude + 3 * size * force / np.sqrt(len(x)))
            gap = min(max(objective - lower, 0) + miss.price + rounding, max(objective - floor, miss.price))
            by_gap = max(_ratio(gap, max(scale - gap, scale / 2)), miss.relative)
            report, lean = report._replace(gap=gap, stalled=gap < 1.5 * rounding), _ratio(slack, gap - slack)
            if by_gap <= _GAP_FIRST * report.error or report.error < DOUBLE:
                report = report._replace(error=by_gap, test="duality gap")
            else:
                report = report._replace(error=_GAP_FIRST * report.error)
        if objective - floor <= 1e-8 * (force * size + self._height):
            report = min(report, self._at_floor(report, miss.relative), key=lambda report: report.error)
        return Verdict(report._replace(stalled=report.stalled and miss.relative <= 1e-12), lean)

    @cached_property
    def _height(self) -> float:
        return self._objective(np.zeros(self.family.size)) - self._bounds.floor if self._bounds.floor > -np.inf else 0.0

    def _at_floor(self, report: Report, infeasibility: float) -> Report:
        """Where every term can reach its own minimum, as in an exact fit, there is no size to be relative to.

        The excess is then compared with what a change in the tenth digit of x would make, which counts as 1e-6.
        """
        shaken = report.x * (1 + 1e-10 * np.random.default_rng(0).choice([-1, 1], report.x.size))
        gap, change = max(report.objective - self._bounds.floor, 0), abs(self._objective(shaken) - report.objective)
        return report._replace(error=max(_ratio(gap, 1e6 * change), infeasibility), gap=gap, test="duality gap")
