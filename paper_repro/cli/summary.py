"""What ``fit`` prints."""

import math
import textwrap
from typing import Any

from .output import printable


def measures(scores: dict[str, float], baseline: dict[str, float]) -> tuple[str, str]:
    """A model's scores, and those of always predicting the larger class."""

    def line(found: dict[str, float]) -> str:
        auc = "" if math.isnan(found["auc"]) else f", AUC {found['auc']:.3f}"
        return f"accuracy {found['accuracy']:.2%}{auc}, log-loss {found['log_loss']:.4f}"

    return line(scores), f"{line(baseline)} (the majority class)"


def print_summary(found: dict[str, Any]) -> None:
    negative, positive = found["classes"]
    ratio = f" ({found['tau'] / found['tau_max']:.3g} of tau_max)" if found["tau_max"] else ""
    outcome = "converged" if found["converged"] else f"NOT CONVERGED ({found['status']})"
    lines = {
        "Read": f"{found['n_samples']:,} rows and {found['n_features']:,} features from {found['input']}",
        "Classes": f"{positive} is positive, {negative} is negative",
        "Penalty": f"tau = {found['tau']:.6g}{ratio}{', on standardised features' if found['standardize'] else ''}",
        "Solver": f"{found['algorithm']}, {found['n_passes']:,} passes, {outcome}",
        "Objective": f"{found['objective']:.10g}, at most {found['duality_gap']:.1e} above the minimum (duality gap)",
        "Sparsity": f"{found['n_nonzero']:,} of {found['n_features']:,} coefficients are not zero",
    }
    if found["intercept"] is not None:
        lines["Intercept"] = f"{found['intercept']:.6g}"
    if validation := found["cross_validation"]:
        lines["Penalty"] += f", chosen by {validation['folds']}-fold cross-validation"
        lines["Held out"], lines["Baseline"] = measures(validation, validation["baseline"])
    for name, text in lines.items():
        print(
            textwrap.fill(
                printable(text), 80, initial_indent=f"{name:11}", subsequent_indent=" " * 11, break_on_hyphens=False
            )
        )
    if found["largest"]:
        print(
            "\nLargest "
            f"coefficients{' for their standard deviations' if found['standardize'] else ''}, in the file's units:"
        )
    for entry in found["largest"]:
        print(f"{entry['value']:+13.5g}  {printable(entry['name'])}")
