"""What this project adds to the paper."""

from . import any_metric, identities
from .evidence import Claim, Verdict

CLAIMS = (
    Claim(
        "any-metric",
        "Algorithm 1 in any metric",
        "For fixed weights W and any Q that dominates both ∇²f and KᵀWK, the step of solve(problem) converges to a "
        "solution, with any relaxation below 2 − 1/(2β).",
        Verdict.HOLDS,
        (any_metric.metric_step_is_t, any_metric.metrics_meet_the_hypotheses, identities.averaged_identity),
        argument="The step is T in other variables, so this is Theorem 3.2. No theorem here covers the rest of "
        "solve(problem): it changes the weights, and perhaps the metric, until step 10,000 or so, which few runs "
        "reach; and it mixes steps by Anderson's method. Its stopping test depends on neither.",
        beyond=True,
    ),
)
