"""Beyond the paper: what ``solve`` picks when it is given a problem, and ``gamma="auto"``.

``step.py`` is Algorithm 1 in a metric, which its theorem covers. Changing the weights, mixing steps and choosing the
metric by its cost are heuristics; the stopping test does not rely on them.
"""

from .gamma import AdaptedGamma
from .method import Automatic
from .rate import local_rate

__all__ = ["AdaptedGamma", "Automatic", "local_rate"]
