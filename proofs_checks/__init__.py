"""The ledger of the paper's claims, each with checks that run the package's own code."""

from .evidence import Check, Claim, Erratum, Outcome, Strength, Verdict
from .ledger import LEDGER, find, status, verify

__all__ = ["LEDGER", "Check", "Claim", "Erratum", "Outcome", "Strength", "Verdict", "find", "status", "verify"]
