"""The one reader of users' files: for fitting, for MPI shards and for prediction."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from ...errors import InputError
from ...network.transport import Group
from . import libsvm, table
from .header import Expected
from .labels import folded, two_classes
from .layout import TableLayout
from .libsvm import Keep, LibsvmLayout, LibsvmRows
from .options import ReadOptions
from .records import is_workbook, sample
from .table import TableRows
from .text import NotUTF8, line_blocks

Layout = LibsvmLayout | TableLayout
_PAIRS = re.compile(r"([^\s,;:]+\s+)?(qid|[+-]?\d+):[^\s;:]+(\s+\S+:\S+|\s*$)")


@dataclass(frozen=True)
class TrainingData:
    """This process's rows with labels in ±1, and what all processes agreed on."""

    A: Any
    y: Array
    classes: tuple[str, str]
    layout: Layout
    n_rows: int


@dataclass(frozen=True)
class NewData:
    """Rows to predict. ``y`` is 0 where there is no label; ``numbers`` counts the file's rows from 1."""

    A: Any
    y: Array
    numbers: Array


def _is_libsvm(path: Path, options: ReadOptions, layout: Layout | None) -> bool:
    if options.format is not None or options.delimiter is not None or is_workbook(path):
        return options.format == "libsvm"
    lines = (line for _, block in line_blocks(path, options.encoding, "replace") for line in block)
    rows = sample((text for line in lines if (text := line.partition("#")[0].strip())), len)
    # A lone label is a row without features. Anything else must start with a pair.
    telling = [bool(_PAIRS.match(row)) for row in rows if re.search(r"[\s,;|:]", row)]
    if not rows:
        raise InputError(f"{path} has no rows of data")
    named_as_table = bool({".csv", ".tsv"} & set(map(str.lower, path.suffixes)))
    if not telling:
        return not named_as_table if layout is None else isinstance(layout, LibsvmLayout)
    return telling[0] or (sum(telling) > 0.6 * len(telling) and not named_as_table)


def _read_rows(
    path: Path, options: ReadOptions, keep: Keep | None, layout: Layout | None = None
) -> LibsvmRows | TableRows:
    options.check()
    is_libsvm = _is_libsvm(path, options, layout)
    if layout is not None and is_libsvm != isinstance(layout, LibsvmLayout):
        kinds = ("a table", "LIBSVM text")
        raise InputError(
            f"{path} looks like {kinds[is_libsvm]}, but the model was fitted on {kinds[not is_libsvm]}; see --format"
        )
    if is_libsvm and (flags := options.table_flags()):
        raise InputError(f"{path} is LIBSVM text, and {flags[0]} is for tables; if it is a table, pass --format table")
    if is_libsvm:
        return libsvm.read_rows(path, options.encoding, keep)
    assert not isinstance(layout, LibsvmLayout)
    choose = table.training_columns if layout is None else layout.locate
    expected = Expected(frozenset([folded(options.label or "")])) if layout is None else layout.expected()
    try:
        return table.read_rows(path, options, keep, expected, choose)
    except NotUTF8:
        rows = table.read_rows(path, replace(options, encoding="cp1252"), keep, expected, choose)
    # The code pages differ only in letters, so a wrong guess can misspell a name but not change a number.
    warnings.warn(
        f"{path} is not UTF-8, and was read as Windows-1252; if names look wrong, pass --encoding", stacklevel=2
    )
    return rows


def _encode(rows: Any, layout: Layout, options: ReadOptions) -> tuple[Any, Array]:
    return (
        layout.encode(rows, options)
        if isinstance(layout, TableLayout)
        else (layout.encode(rows), np.ones(rows.count, bool))
    )


def _dropping(path: Path, A: Any, y: Array, kept: Array) -> tuple[Any, Array]:
    if kept.all():
        return A, y
    warnings.warn(f"{path}: {np.sum(~kept):,} row(s) with a missing value were dropped", stacklevel=2)
    return A[kept], y[kept]


def read_training(
    path: Path, options: ReadOptions | None = None, keep: Keep | None = None, group: Group | None = None
) -> TrainingData:
    """Read a file, or this process's share of the data. The other processes get summaries, never rows."""
    options, group = options or ReadOptions(), group or Group()
    rows = group.together(lambda: _read_rows(path, options, keep))
    kinds, counts, labels, summaries = zip(
        *group.gather([(type(rows).__name__, rows.count, rows.labels.first_lines, rows.summary())]), strict=True
    )

    def agree() -> TrainingData:
        if not rows.count:
            raise InputError(f"{path} has no rows of data" + (" for this rank; use fewer ranks" if any(counts) else ""))
        if len(set(kinds)) > 1:
            raise InputError("some ranks read LIBSVM text and others a table; all files must have one format")
        layout = (
            TableLayout.agree(rows, summaries, options)
            if isinstance(rows, TableRows)
            else LibsvmLayout.agree(summaries, options.index_base)
        )
        classes = two_classes(labels, rows.labels.where, skip_missing=options.missing == "drop")
        if not layout.n_features:
            raise InputError(f"{path} has labels but no features; if it is a table, check --delimiter")
        (A, complete), y = _encode(rows, layout, options), rows.labels.signs(classes)
        return TrainingData(*_dropping(path, A, y, complete & (y != 0)), classes, layout, 0)

    data = group.together(agree)
    sizes = group.sum([np.bincount(data.y > 0, minlength=2)])

    def enough() -> TrainingData:
        if not (sizes.all() and len(data.y)):
            raise InputError(f"{path}: without the rows that have missing values, one class only or none is left")
        return replace(data, n_rows=int(sizes.sum()))

    return group.together(enough)


def read_new(path: Path, layout: Layout, classes: tuple[str, str], options: ReadOptions | None = None) -> NewData:
    """Read rows as the training file was read."""
    options = options or ReadOptions()
    rows = _read_rows(path, options, None, layout)
    if not rows.count:
        raise InputError(f"{path} has no rows of data")
    (A, complete), y = _encode(rows, layout, options), rows.labels.signs(classes)
    if problem := rows.labels.stranger(classes):
        warnings.warn(f"{problem}, so no accuracy is given", stacklevel=2)
        y = np.zeros_like(y)
    return NewData(*_dropping(path, A, y, complete), np.flatnonzero(complete) + 1)
