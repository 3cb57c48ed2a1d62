"""The agents' common answer and its error, from sums alone. It agrees with ``FiniteSum``'s."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from .._checks import Array
from .._optimality import Yardstick
from ..algorithms.base import Report
from ..functions import Proximable, Smooth
from .agent import Agent
from .transport import Sums

SharedCertificate = Callable[[int, Array], Sums[tuple[float, float]]]
"""Agent n's part in computing the objective and the duality gap at x."""


def shared_yardstick(f: Smooth, size: int) -> Sums[Yardstick]:
    curvatures = f.curvatures()
    unknown, lipschitz = yield np.array([curvatures is None, f.lipschitz])
    own = np.full(size, lipschitz) if unknown or curvatures is None else (yield curvatures)
    return Yardstick(own, (yield f.gradient(np.zeros(size))))


def _common_point(g: Proximable, centre: Array, step: float, N: int, same_g: bool) -> Sums[Array]:
    if same_g:
        return g.prox((yield centre) / N, step)
    z = g.prox(centre, step)
    total, zeros = yield np.array([z, z == 0])
    return np.where(zeros > 0, 0.0, total / N)


def survey(agent: Agent, same_g: bool, judge: Yardstick | SharedCertificate, scale: Array | float) -> Sums[Report]:
    """Assess the blocks as they are when each agent joins. A free-running agent moves on meanwhile."""
    f, g, block, N, step = agent.f, agent.g, agent.block, agent.transport.size, agent.steps.gamma / agent.steps.lam
    x = yield from _common_point(g, block.x + block.y, step, N, same_g)
    if not isinstance(judge, Yardstick):
        return Report.certified(scale * x, *(yield from judge(agent.n, scale * x)))
    nearest = g.nearest(x)
    objective, infeasibility = yield np.array([f(x) + g(nearest), norm(x - nearest)])
    balance = yield judge.balance(f, g, x, block.y / step)
    disagreement = judge.length(np.sqrt((yield (block.x - x) ** 2) / N), x)
    return Report(
        scale * x, float(objective), max(judge.imbalance(balance, x), disagreement), infeasibility=float(infeasibility)
    )
