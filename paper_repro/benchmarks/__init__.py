"""Speed and memory, always as the ratio of two things measured side by side in one run."""

from .report import SUITES, figure, is_race, run_suite, save, suite

__all__ = ["SUITES", "figure", "is_race", "run_suite", "save", "suite"]
