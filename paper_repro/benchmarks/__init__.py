"""Speed and memory, always as the ratio of two things measured side by side in one run."""

from .report import SUITES, figure, run_suite, save, suite

__all__ = ["SUITES", "figure", "run_suite", "save", "suite"]
