"""Class labels as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np

from ..._checks import Array
from ...errors import InputError
from .text import shown

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."])
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_NO_LABEL = MISSING - {"-"}
_MOST = 1000


def folded(text: str) -> str:
    """The form in which names are compared: without stray spaces or letter case."""
    return " ".join(normalize("NFC", text).casefold().split())


def label_key(label: str) -> tuple[int, float, str]:
    """Equal for two spellings of one label, such as +1 and 1.0; numbers sort by value."""
    text = folded(label).replace("−", "-")
    return (0, float(text.replace(",", ".")), "") if NUMBER.fullmatch(text) else (1, 0.0, text)


@dataclass
class Labels:
    """A column of labels, kept as small integers. ``where`` starts a message about it."""

    where: str
    first_lines: dict[str, int] = field(default_factory=dict)
    """Each spelling, and the line where it first occurs."""
    _codes: list[Array] = field(default_factory=list)

    def extend(self, labels: Sequence[str], lines: Iterable[int]) -> None:
        if not self.first_lines.keys() >= set(labels):
            for label, line in zip(labels, lines, strict=True):
                self.first_lines.setdefault(label, int(line))
        if len(self.first_lines) > _MOST:
            raise InputError(f"{self.where} has over {_MOST} different labels; logistic regression needs two")
        code = {label: i for i, label in enumerate(self.first_lines)}
        self._codes.append(np.fromiter(map(code.__getitem__, labels), np.int16, len(labels)))

    def signs(self, classes: Sequence[str]) -> Array:
        """−1 for the first class, +1 for the second, 0 for anything else."""
        sign = dict(zip(map(label_key, classes), (-1.0, 1.0), strict=True))
        return self.map(lambda label: sign.get(label_key(label), 0.0))

    def stranger(self, classes: Sequence[str]) -> str | None:
        """A complaint about the first label that is neither missing nor one of the classes."""
        for label, line in self.first_lines.items():
            if folded(label) not in _NO_LABEL and label_key(label) not in map(label_key, classes):
                return f"{self.where}, line {line}: the label {shown(label)} is not {' or '.join(map(shown, classes))}"
        return None

    def map(self, meaning: Callable[[str], float]) -> Array:
        return np.array([meaning(label) for label in self.first_lines])[
            np.concatenate([np.empty(0, np.int16), *self._codes])
        ]


def two_classes(first_lines: Sequence[dict[str, int]], where: str, *, skip_missing: bool = False) -> tuple[str, str]:
    """The negative and the positive label, as first written. The larger number, or the later word, is positive."""
    found: dict[tuple[int, float, str], tuple[str, int]] = {}
    for label, line in sorted((pair for part in first_lines for pair in part.items()), key=lambda pair: pair[1]):
        if folded(label) not in _NO_LABEL:
            found.setdefault(label_key(label), (label.strip(), line))
        elif not skip_missing:
            raise InputError(f"{where}, line {line}: the label is missing; in a table, --missing drop skips such rows")
    if not found:
        raise InputError(f"{where} has no labels")
    if len(found) == 1:
        raise InputError(
            f"{where} has one class only, {shown(next(iter(found.values()))[0])}; logistic regression needs two"
        )
    if len(found) > 2:
        examples = ", ".join(f"{shown(label)} (line {line})" for label, line in list(found.values())[:5])
        raise InputError(
            f"{where} has {len(found)} different labels, among them {examples}; logistic regression needs two"
        )
    first, second = (found[key][0] for key in sorted(found))
    return (second, first) if (first, second) == ("+", "-") else (first, second)
