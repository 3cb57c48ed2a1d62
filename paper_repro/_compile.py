"""Compiled loops, kept on disk when that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file costs the time to compile, and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise nearly anything
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()  # so that the next save can mend it
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any] | None = None, *, reorder: bool = True) -> Any:
    """Compile once and keep on disk. ``reorder`` lets sums vectorise; NaN and infinity keep their meaning."""
    flags = {"contract", "nsz", "arcp", "reassoc"} if reorder else {"contract"}

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(function, nogil=True, fastmath=flags, error_model="numpy")
        with suppress(RuntimeError, OSError):  # no folder can be written to
            dispatcher._cache = _OptionalCache(function)  # what cache=True does, with the stock class
        return dispatcher

    return compiled if function is None else compiled(function)
