"""From convergence curves to words and small tables."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .protocol import TARGET, TIE_IN_ERROR, TIE_IN_PASSES, crossing


def cost(rows: pd.DataFrame, work: str = "passes") -> float:
    """The work that one curve needs to reach the target."""
    return crossing(rows[work], rows["suboptimality"])


def standings(table: pd.DataFrame, by: str = "method", group: str = "dataset", work: str = "passes") -> pd.DataFrame:
    """The work to the target, with a column for each group. For a curve that misses it, its last error."""
    cells: dict[str, dict[str, str]] = {}
    for (name, column), rows in table.dropna(subset=by).groupby([by, group], sort=False):
        needed = cost(rows, work)
        text = f"{needed:,.0f}" if needed < np.inf else f"ends at {rows['suboptimality'].iloc[-1]:.0e}"
        cells.setdefault(str(column), {})[str(name)] = text
    return pd.DataFrame(cells).rename_axis(f"{work.capitalize()} to 1e-6").reset_index()


def _verdict(ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    a, b, tie = cost(ours), cost(theirs), TIE_IN_PASSES
    budget = max(curve["passes"].iloc[-1] for curve in (ours, theirs))
    if max(a, b) == np.inf and min(a, b) * tie > budget:  # the passes alone cannot tell
        (a, b), tie = (max(curve["suboptimality"].iloc[-1], TARGET) for curve in (ours, theirs)), TIE_IN_ERROR
    return "ahead of" if a * tie < b else "behind" if b * tie < a else "level with"


def tally(table: pd.DataFrame, ours: str, theirs: str, group: str = "dataset") -> Counter[str]:
    """In how many groups ours is "ahead of", "level with" or "behind" theirs."""
    groups = (rows for _, rows in table.groupby(group))
    return Counter(_verdict(*(rows[rows["method"] == name] for name in (ours, theirs))) for rows in groups)


def listed(items: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else items[0]


def comparison(table: pd.DataFrame, ours: str, rivals: Sequence[str], group: str = "dataset") -> str:
    """One sentence, such as "A is level with B and C, and behind D"."""
    rivals_by_words: dict[str, list[str]] = {}
    for rival in rivals:
        found = tally(table, ours, rival, group)
        words = listed([words for words in ("ahead of", "level with", "behind") if found[words]], "or")
        rivals_by_words.setdefault(words, []).append(rival)
    return f"{ours} is " + ", and ".join(f"{words} {listed(names)}" for words, names in rivals_by_words.items()) + "."
