"""How a table's columns become features: a number column is one, a text column one for each category."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import Array
from ..errors import InputError
from . import limits
from .columns import Column, Profile, decimal_mark
from .header import Heading
from .labels import MISSING, folded, label_key
from .options import ReadOptions
from .table import TableRows, Wanted
from .text import shown


@dataclass(frozen=True)
class Feature:
    """A column of the training table: its categories, or else its mean."""

    name: str
    position: int
    categories: Sequence[str] | None = None
    mean: float = 0.0


@dataclass(frozen=True)
class TableLayout:
    """How columns become features. It is decided on the training data, and stored in the model."""

    features: Sequence[Feature]
    label: Feature
    width: int
    named: bool
    decimal: str | None
    missing: str

    @classmethod
    def agree(cls, rows: TableRows, summaries: Sequence[dict[str, Any]], options: ReadOptions) -> "TableLayout":
        path, names = rows.heading.path, rows.heading.names
        if any(
            (list(s["profiles"]), s["label"]) != (list(summaries[0]["profiles"]), summaries[0]["label"])
            for s in summaries
        ):
            raise InputError(
                "the ranks' files do not have the same columns in the same order, or the same label column"
            )
        profiles = {key: Profile.merged([s["profiles"][key] for s in summaries]) for key in rows.columns}
        features = []
        for j, name in enumerate(names):
            if (profile := profiles.get(folded(name))) is None:
                continue
            if not rows.columns[folded(name)].is_text(profile):
                features.append(Feature(name, j, mean=profile.total / max(profile.numbers, 1)))
                continue
            features.append(Feature(name, j, [profile.categories[key] for key in sorted(profile.categories)]))
            if len(profile.categories) > max(20, profile.words / 2):
                warnings.warn(
                    f"{path}: column {shown(name)} is text that rarely repeats; --ignore leaves it out", stacklevel=2
                )
        limits.within(
            sum(len(f.categories or ()) for f in features), limits.CATEGORIES, f"{path}: the number of categories"
        )
        decimal = options.decimal or decimal_mark(path, list(profiles.values()), "" if rows.delimiter == ";" else ".")
        assert rows.label is not None
        return cls(
            features,
            Feature(names[rows.label], rows.label),
            len(names),
            rows.heading.named,
            decimal,
            options.missing or "refuse",
        )

    @cached_property
    def names(self) -> list[str]:
        return [
            name
            for f in self.features
            for name in ([f.name] if f.categories is None else [f"{f.name}={c}" for c in f.categories])
        ]

    @property
    def n_features(self) -> int:
        return len(self.names)

    def feature_name(self, j: int) -> str:
        return self.names[j]

    def describe(self) -> str:
        text = [f for f in self.features if f.categories is not None]
        parts = [f"a table with{'' if self.named else 'out'} a header, labels in {shown(self.label.name)}"]
        if self.decimal == ",":
            parts.append("decimal commas")
        if text:
            listed = ", ".join(f.name for f in text[:12]) + (", ..." if len(text) > 12 else "")
            parts.append(
                f"{len(text)} text column(s) one-hot encoded as "
                f"{sum(len(f.categories or ()) for f in text)} features ({listed})"
            )
        return "; ".join(parts)

    def locate(self, heading: Heading, options: ReadOptions) -> tuple[int | None, Wanted]:
        """The model's columns in another file: by name or, if either has no header, by position."""
        path, everything = heading.path, [*self.features, self.label]
        found: list[int | None]
        if self.named and heading.named:
            position = {folded(name): j for j, name in enumerate(heading.names)}
            found = [position.get(folded(f.name)) for f in everything]
        elif self.named and options.header is None:
            raise InputError(
                f"{path} has no header, so columns cannot be matched by name; if they are in the training "
                "order, pass --no-header"
            )
        elif len(heading.names) == self.width:
            found = [f.position for f in everything]
        elif len(heading.names) == self.width - 1:
            found = [*(f.position - (f.position > self.label.position) for f in self.features), None]
        else:
            raise InputError(
                f"{path} has {len(heading.names)} columns; the model needs {self.width}, or "
                f"{self.width - 1} without labels"
            )
        if absent := [f.name for f, j in zip(self.features, found, strict=False) if j is None]:
            raise InputError(f"{path} lacks {len(absent)} of the model's columns: {', '.join(map(shown, absent[:8]))}")
        wanted: Wanted = {
            j: (f.name, None if f.categories is None else MISSING - set(map(folded, f.categories)))
            for f, j in zip(self.features, found, strict=False)
            if j is not None
        }
        return found[-1] if options.label is None else heading.find(options.label, "--label"), wanted

    def encode(self, rows: TableRows, options: ReadOptions) -> tuple[Any, Array]:
        """The matrix of all rows, and which of them have no missing value or had it filled in."""
        missing, columns = options.missing or self.missing, [rows.columns[folded(f.name)] for f in self.features]
        gaps = [(c.profile.first["missing"], c.where) for c in columns if "missing" in c.profile.first]
        if gaps and missing == "refuse":
            (line, cell), where = min(gaps)
            what = shown(cell) if cell.strip() else "the empty cell"
            raise InputError(
                f"{where}, line {line}: {what} is a missing value; pass --missing drop, --missing mean or --ignore"
            )
        for feature, column in zip(self.features, columns, strict=True):
            if feature.categories is None:
                column.require_numbers(column.profile)
        if options.decimal is None:
            trusted = (self.decimal or "") if rows.delimiter == ";" else "." + (self.decimal or "")
            decimal_mark(rows.heading.path, [column.profile for column in columns], trusted)
        complete = np.ones(rows.count, bool)
        values, indices = (np.empty((rows.count, len(columns)), kind) for kind in (float, np.int32))
        start = 0
        for k, (feature, column) in enumerate(zip(self.features, columns, strict=True)):
            cells = column.take()
            absent = np.isnan(cells)
            complete &= ~absent | (missing == "mean")
            if feature.categories is None:
                values[:, k], indices[:, k] = np.where(absent, feature.mean, cells), start
            else:
                chosen = _category_numbers(feature.categories, column)[np.where(absent, -1, cells).astype(int)]
                values[:, k], indices[:, k] = chosen >= 0, np.where(chosen >= 0, start + chosen, 0)
            start += 1 if feature.categories is None else len(feature.categories)
        if all(feature.categories is None for feature in self.features):
            return values, complete
        pointers = np.arange(rows.count + 1) * len(columns)
        A = scipy.sparse.csr_array((values.ravel(), indices.ravel(), pointers), shape=(rows.count, start))
        A.eliminate_zeros()
        return A, complete


def _category_numbers(categories: Sequence[str], column: Column) -> Array:
    """For each of the column's own codes, its place among the model's categories; −1 if none, and for code −1."""
    place = {label_key(category): i for i, category in enumerate(categories)}
    if unseen := [spelling for key, spelling in column.profile.categories.items() if key not in place]:
        warnings.warn(
            f"{column.where}: the model never saw {', '.join(map(shown, unseen[:5]))}; that counts as no category",
            stacklevel=2,
        )
    return np.array([*(place.get(key, -1) for key in column.profile.categories), -1])
