"""The stored model: versioned JSON with all that prediction needs."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from .._checks import Array, choice, count, vector
from .._files import atomic_write
from ..errors import InputError
from . import limits
from .layout import Feature, TableLayout
from .libsvm import LibsvmLayout
from .options import ReadOptions
from .reader import Layout, read_new

FORMAT, VERSION = "paper-repro model", 1


@dataclass(frozen=True)
class Prediction:
    """For each row: its number in the file, its label, and the probability of the positive class."""

    rows: Array
    labels: list[str]
    probabilities: Array
    n_labelled: int
    accuracy: float | None


@dataclass(frozen=True)
class Model:
    """Coefficients in the units of the file. ``training`` records the fit, and plays no part in prediction."""

    layout: Layout
    classes: tuple[str, str]
    coefficients: Array
    intercept: float
    training: dict[str, Any]

    def predict(self, path: Path, options: ReadOptions | None = None) -> Prediction:
        data = read_new(path, self.layout, self.classes, options)
        with np.errstate(over="ignore", invalid="ignore"):
            scores = data.A @ self.coefficients + self.intercept
        if np.isnan(scores).any():
            raise InputError(
                f"{path}, row {data.numbers[np.isnan(scores).argmax()]}: the values are so large that they overflow"
            )
        right = ((scores > 0) == (data.y > 0))[data.y != 0]
        labels = [self.classes[positive] for positive in (scores > 0).tolist()]
        return Prediction(data.numbers, labels, expit(scores), len(right), float(right.mean()) if len(right) else None)

    def save(self, path: Path) -> None:
        used = np.flatnonzero(self.coefficients).tolist()
        document = {
            "format": FORMAT,
            "version": VERSION,
            "classes": self.classes,
            "intercept": self.intercept,
            "coefficients": [
                {"index": j, "name": self.layout.feature_name(j), "value": self.coefficients[j]} for j in used
            ],
            "input": {"kind": "table" if isinstance(self.layout, TableLayout) else "libsvm", **asdict(self.layout)},
            "training": self.training,
        }
        with atomic_write(path) as stream:
            stream.write(json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")

    @classmethod
    def load(cls, path: Path) -> "Model":
        try:
            with open(path, "rb") as stream:
                # Looked at first, so that a data file given by mistake is not read whole.
                document = json.load(stream) if b"{" in stream.peek(64)[:64] else {}
            if document.get("format") != FORMAT:
                raise ValueError("it does not say that it is one")
            if document["version"] == VERSION:
                return cls._from_version_1(document)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path} is damaged, or is not a model from paper-repro fit --out: {reason}") from None
        raise InputError(
            f"{path} has format version {document['version']!r}; this release reads version {VERSION}, so upgrade"
        )

    @classmethod
    def _from_version_1(cls, document: dict[str, Any]) -> "Model":
        stored = document["input"]
        layout: Layout
        if choice(stored["kind"], "kind of input", ("libsvm", "table")) == "libsvm":
            layout = LibsvmLayout((0, 1).index(stored["index_base"]), count(stored["n_features"], "n_features"))
            limits.within(layout.n_features, limits.FEATURES + 1, "n_features")
        else:
            width, missing = (
                count(stored["width"], "width"),
                choice(stored["missing"], "missing", ("refuse", "drop", "mean")),
            )
            decimal = stored["decimal"] and choice(stored["decimal"], "decimal", (".", ","))
            *features, label = (_feature(entry, width) for entry in (*stored["features"], stored["label"]))
            layout = TableLayout(features, label, width, bool(stored["named"]), decimal, missing)
        coefficients, entries = np.zeros(layout.n_features), document["coefficients"]
        indices = [count(entry["index"], "each index", 0) for entry in entries]
        coefficients[indices] = vector([entry["value"] for entry in entries], "the coefficients")
        if [entry["name"] for entry in entries] != list(map(layout.feature_name, indices)):
            raise ValueError("the coefficients' names do not match their indices")
        negative, positive = _texts(document["classes"])
        return cls(
            layout,
            (negative, positive),
            coefficients,
            vector([document["intercept"]], "the intercept")[0],
            document["training"],
        )


def _texts(values: Any) -> list[str]:
    if (
        not isinstance(values, list)
        or not all(isinstance(value, str) for value in values)
        or len(set(values)) < len(values)
    ):
        raise ValueError("names, categories and classes must be different pieces of text")
    return values


def _feature(entry: dict[str, Any], width: int) -> Feature:
    categories = None if entry["categories"] is None else _texts(entry["categories"])
    position = range(width)[count(entry["position"], "each position", 0)]
    return Feature(_texts([entry["name"]])[0], position, categories, vector([entry["mean"]], "each mean")[0])
