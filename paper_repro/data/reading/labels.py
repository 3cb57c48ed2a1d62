"""Class labels as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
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


class Classes(NamedTuple):
    """The names of the two classes. If one label is fitted against the rest, ``rest`` lists those."""

    negative: str
    positive: str
    rest: tuple[str, ...] = ()

    def knows(self, label: str) -> float:
        key = label_key(label)
        return (key == label_key(self.positive)) - (key in map(label_key, self.rest or [self.negative]))

    def sign(self, label: str) -> float:
        """+1, −1, or 0 for another label. A final full stop, which some test files add, does not matter."""
        text = label.strip()
        return float(self.knows(text) or self.knows(text.removesuffix(".")) or self.knows(f"{text}."))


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

    def signs(self, classes: Classes) -> Array:
        """+1 for the positive class, −1 for the negative one, 0 for anything else."""
        return self.map(classes.sign)

    def strangers(self, classes: Classes) -> list[str]:
        """The labels that are neither missing nor of a class."""
        return [label for label in self.first_lines if folded(label) not in _NO_LABEL and not classes.sign(label)]

    def map(self, meaning: Callable[[str], float]) -> Array:
        return np.array([meaning(label) for label in self.first_lines])[
            np.concatenate([np.empty(0, np.int16), *self._codes])
        ]


def two_classes(
    first_lines: Sequence[dict[str, int]], where: str, *, skip_missing: bool = False, positive: str | None = None
) -> Classes:
    """The classes, as first written. Unless ``positive`` says otherwise, that is the larger number or the
    later word."""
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
    if positive is not None:
        names = [found[key][0] for key in sorted(found)]
        if label_key(positive) not in found:
            raise InputError(
                f"--positive {shown(positive)}: {where} has no such label; it has {', '.join(map(shown, names[:10]))}"
            )
        names.remove(own := found[label_key(positive)][0])
        return Classes(names[0], own) if len(names) == 1 else Classes(f"not {own}", own, tuple(names))
    if len(found) > 2:
        examples = ", ".join(f"{shown(label)} (line {line})" for label, line in list(found.values())[:5])
        raise InputError(
            f"{where} has {len(found)} different labels, among them {examples}; logistic regression needs two. "
            "Correct a slip, or name one to fit against the rest with --positive"
        )
    first, second = (found[key][0] for key in sorted(found))
    return Classes(second, first) if (first, second) == ("+", "-") else Classes(first, second)
