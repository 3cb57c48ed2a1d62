"""The one reader of users' files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._checks import Array
from ..errors import InputError
from ..network.transport import Group
from . import libsvm
from .labels import two_classes
from .libsvm import Keep, LibsvmLayout


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not always say about itself. Each is a flag of the command line."""

    encoding: str | None = None
    index_base: int | None = None


@dataclass(frozen=True)
class TrainingData:
    """This process's rows with labels in ±1, and what all processes agreed on."""

    A: Any
    y: Array
    classes: tuple[str, str]
    layout: Any
    n_rows: int


def read_training(
    path: Path, options: ReadOptions | None = None, keep: Keep | None = None, group: Group | None = None
) -> TrainingData:
    """Read a file, or this process's share of the data. Only widths, names and counts go to the other processes."""
    options, group = options or ReadOptions(), group or Group()
    rows = group.together(lambda: libsvm.read_rows(path, options.encoding, keep))
    counts, labels, summaries = zip(
        *group.gather([(rows.A.shape[0], rows.labels.first_lines, rows.summary())]), strict=True
    )

    def agree() -> TrainingData:
        if not rows.A.shape[0]:
            raise InputError(f"{path} has no rows of data" + (" for this rank; use fewer ranks" if any(counts) else ""))
        classes, layout = two_classes(labels, rows.labels.where), LibsvmLayout.agree(summaries, options.index_base)
        if not layout.n_features:
            raise InputError(f"{path} has labels but no features")
        return TrainingData(layout.encode(rows), rows.labels.signs(classes), classes, layout, sum(counts))

    return group.together(agree)
