"""For cells that say ``import pages``. The helpers are in the installed packages."""

from paper_repro.notebook import benchmark, benchmark_overview, picture, plot, run, show, stored, table
from proofs_checks.pages import ledger

__all__ = ["benchmark", "benchmark_overview", "ledger", "picture", "plot", "run", "show", "stored", "table"]
