"""The ledger, in the paper's order, and the running of its checks."""

from collections.abc import Callable, Iterable, Sequence

from paper_repro.errors import InputError

from . import claims_beyond, claims_consensus, claims_splitting
from .evidence import Check, Claim, Outcome

LEDGER: tuple[Claim, ...] = (*claims_splitting.CLAIMS, *claims_consensus.CLAIMS, *claims_beyond.CLAIMS)


def find(ids: Sequence[str] = ()) -> list[Claim]:
    """The claims with these ids; all of them if none is given."""
    known = {claim.id: claim for claim in LEDGER}
    if unknown := [name for name in ids if name.lower() not in known]:
        raise InputError(f"unknown claim {unknown[0]!r}; the known ones are {', '.join(known)}")
    return [known[name.lower()] for name in ids or known]


def verify(
    claims: Iterable[Claim] = LEDGER, track: Callable[[list[Check]], Iterable[Check]] = iter
) -> dict[Check, Outcome]:
    """Run each check of these claims once. ``track`` may wrap the list in a progress bar."""
    return {check: check.run() for check in track(list(dict.fromkeys(c for claim in claims for c in claim.checks)))}


def status(claim: Claim, outcomes: dict[Check, Outcome]) -> str:
    """A claim has passed only if every one of its checks ran and passed."""
    found = {outcomes[check].status for check in claim.checks}
    return next(word for word in ("failed", "not run", "passed") if word in found)
