"""How things are timed, and what a measurement is."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data.datasets import Dataset, load_dataset


@dataclass(frozen=True)
class Measurement:
    """``ours`` against ``theirs`` in one unit. Lower is better, and ``limit`` is the ratio to stay under."""

    case: str
    ours: float
    against: str
    theirs: float
    unit: str = "s"
    limit: float = np.nan
    detail: str = ""


@dataclass(frozen=True)
class Sources:
    """Where the public data sets are."""

    folder: Path | None = None
    download: bool = False

    def load(self, name: str) -> Dataset:
        return load_dataset(name, self.folder, download=self.download)


def seconds(action: Callable[[], Any]) -> float:
    gc.collect()
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def interleaved(actions: Mapping[str, Callable[[], Any]], repeats: int = 7) -> dict[str, float]:
    """Median seconds of each action. They take turns, so that a drift of the machine strikes all alike."""
    rounds = [[seconds(action) for action in actions.values()] for _ in range(repeats)]
    return dict(zip(actions, np.median(rounds, axis=0).tolist(), strict=True))


def peak_bytes() -> int:
    """This process's peak resident memory (Linux)."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def in_new_process(
    function: Callable[..., Any], *arguments: Any, launcher: Sequence[str] = (), **environment: str
) -> Any:
    """The JSON that a function prints when it runs in a fresh, single-threaded interpreter."""
    code = f"from {function.__module__} import {function.__name__} as f; f(*{arguments!r})"
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    command = [*launcher, sys.executable, "-W", "ignore", "-c", code]
    return json.loads(subprocess.check_output(command, env=os.environ | threads | environment, timeout=1800))
