"""The weights W: where they start, and how they follow the run.

The iteration is fastest when each term's p and z move comparably, that is when W is near ‖Δp‖/‖Δz‖. So at ever rarer
steps each term's level moves towards that ratio. A factorised metric can afford a weight for each row as well: a row
that rests on a kink or a bound is then weighted up, and a free one down. That these rules help is only observed.
"""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array, Weight
from ..functions.base import length
from .metrics import Factorised, Family
from .step import Term, weighted_length

_SCHEDULE = itertools.accumulate(itertools.repeat(None, 120), lambda k, _: min(1.25 * k, k + 100), initial=5.0)
CHANGES = tuple(map(round, _SCHEDULE))
"""The steps after which the weights may change. From the last one on the metric is fixed."""
_FEWER_CHANGES = CHANGES[:18:2] + CHANGES[18:]
_ROW_CHANGE, _ROW_RANGE = 4.0, 100.0


def next_change(k: int, quick_steps: bool) -> float:
    """Where a change costs several steps, at first every other one is skipped."""
    changes = _FEWER_CHANGES if quick_steps else CHANGES
    return changes[bisect.bisect(changes, k)] if k < changes[-1] else np.inf


class Dial(NamedTuple):
    """One term's W = level · balance · local, and its z and p when W was last looked at. Cheap metrics keep s for z."""

    level: float
    local: Weight
    z: Array
    p: Array


def first_dials(family: Family, levels: Sequence[float], x: Array, p: Sequence[Array]) -> list[Dial]:
    anchors = [term.image(x) if isinstance(family, Factorised) else x for term in family.terms]
    return [Dial(level, 1.0, z, own) for level, z, own in zip(levels, anchors, p, strict=True)]


def first_level(family: Family) -> float:
    """With a curved f the balances already match it. Otherwise the terms' own rise, over the square of their reach."""
    if family.curved:
        return 0.3 if isinstance(family, Factorised) else 1.0
    root, terms = np.sqrt(family.units) * np.ones(family.size), family.terms
    lowest = [term.phi._prox(np.zeros(term.K.shape[0]), 1e30) for term in terms]
    reach = max((length(np.sqrt(balance) * z) for balance, z in zip(family.balances, lowest, strict=True)), default=0)
    reach = reach if 0 < reach < 1e14 * length(root) else length(root)
    probe = np.random.default_rng(0).standard_normal(family.size) * reach / (root * np.sqrt(family.size))
    rise = abs(float(family.f._gradient(0 * probe) @ probe))
    for term, z in zip(terms, lowest, strict=True):
        rise += abs(term.phi._value(term.phi.nearest(z - term.image(probe) * 0.5)) - term.phi._value(z))
    level = rise / reach / reach
    return float(level) if 0 < level < np.inf else 1.0


def natural_level(family: Family, x: Array, gradient: Array, multipliers: Sequence[Array]) -> float:
    """The size of the forces over that of x. Far above it, W would magnify the rounding in x; far below, be idle."""
    root, pairs = np.sqrt(family.units), zip([gradient, *multipliers], [family.units, *family.balances], strict=True)
    size = weighted_length(x, root)
    return max(weighted_length(force, weights**-0.5) for force, weights in pairs) / size if size else 0.0


def _moved(level: float, dual: float, primal: float) -> float:
    """Halfway, on a logarithmic scale, to the ratio of the moves, and by at most a factor of 10."""
    return level * (min(max((dual / primal / level) ** 0.5, 0.1), 10) if primal else 10)


def turned(dial: Dial, term: Term, balance: Weight, now: tuple[Array, Array], natural: float, bias: float) -> Dial:
    """For a metric with one level for each term. ``now`` is s and p, and ``bias`` multiplies the level aimed at."""
    (s, p), root = now, np.sqrt(balance)
    primal, dual = term.image_length(s - dial.z, root), weighted_length(p - dial.p, 1 / root)
    if not 0 < primal + dual < np.inf:
        return dial._replace(z=s, p=p)
    return Dial(max(_moved(dial.level, bias * dual, primal), min(dial.level, natural / 10)), 1.0, s, p)


def turned_by_row(dial: Dial, term: Term, balance: Weight, now: tuple[Array, Array], natural: float) -> Dial:
    """For a factorised metric. ``now`` is z and p."""
    (z, p), root = now, np.sqrt(balance)
    primals, duals = np.abs(root * (z - dial.z)), np.abs((p - dial.p) / root)
    primal, dual = length(primals), length(duals)
    if not 0 < primal + dual < np.inf:
        return dial._replace(z=z, p=p)
    level = _moved(dial.level, dual, primal)
    if 0 < natural < np.inf:
        # An equality constraint never moves its z, and would ask for more for ever.
        lowest, highest = 1e-7 * natural, (1e7 if primal else 1e3) * natural
        level = min(max(level, min(dial.level, lowest)), max(dial.level, highest))
    still = 1e-9 * (primal + dual / dial.level) / np.sqrt(len(z))  # a row that has not moved keeps its weight
    ratios = term.phi.pooled((duals / (dial.level * dial.local) + still) / (primals + still))
    if np.ndim(ratios) == 0:
        return Dial(level, 1.0, z, p)
    local = dial.local * np.sqrt(ratios).clip(1 / _ROW_CHANGE, _ROW_CHANGE)
    return Dial(level, local.clip(1 / _ROW_RANGE, _ROW_RANGE), z, p)
