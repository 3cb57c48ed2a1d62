"""The ledger of the paper's claims, each with checks that run the package's own code."""

from .evidence import Check, Claim, Erratum, Outcome, Strength, Verdict, Weight
from .examination import Examination, Failure, examine
from .ledger import LEDGER, find, status, verify

__all__ = [
    "LEDGER",
    "Check",
    "Claim",
    "Erratum",
    "Examination",
    "Failure",
    "Outcome",
    "Strength",
    "Verdict",
    "Weight",
    "examine",
    "find",
    "status",
    "verify",
]
