"""LIBSVM text files."""

import bz2
import gzip
import lzma
from pathlib import Path
from typing import Any

from sklearn.datasets import load_svmlight_file

from .._checks import Array
from ..errors import InputError

_OPENERS: dict[str, Any] = {".xz": lzma.open, ".bz2": bz2.open, ".gz": gzip.open}


def read_libsvm(path: Path) -> tuple[Any, Array]:
    """The sparse rows and their labels."""
    try:
        with _OPENERS.get(path.suffix, open)(path, "rb") as stream:
            return load_svmlight_file(stream)
    except (OSError, ValueError, EOFError, lzma.LZMAError) as error:
        raise InputError(f"cannot read {path} as LIBSVM text: {error}") from None
