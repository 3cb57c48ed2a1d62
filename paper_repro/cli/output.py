"""What all commands share: results on stdout, messages on stderr, and the exit codes."""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import typer

from ..errors import InputError

T = TypeVar("T")
FAILED, BAD_INPUT = 1, 2


def printable(text: object) -> str:
    """Users' text with its control characters escaped, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(text: object, prefix: str = "") -> None:
    print(prefix + printable(text), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """Strict JSON, which has no NaN or infinity."""
    if isinstance(value, dict):
        value = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in value.items()}
    print(json.dumps(value, indent=2, allow_nan=False))


def tracked(items: Sequence[T], description: str) -> Iterable[T]:
    """The items, with a progress bar on a terminal."""
    from rich.console import Console
    from rich.progress import track

    return track(items, description, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Print warnings and the user's mistakes as one line each."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(message, "warning: ")
            try:
                function(*args, **kwargs)
            except BrokenPipeError:
                raise
            except MemoryError:
                say("there is not enough memory for this problem", "error: ")
                raise typer.Exit(BAD_INPUT) from None
            except (InputError, OSError) as error:
                say(error, "error: ")
                raise typer.Exit(BAD_INPUT) from None

    return run
