"""The largest files and problems that are taken on. Past these, a mistake is likelier than a real use."""

from pathlib import Path

from ..errors import InputError

FEATURES = 50_000_000
LINE_CHARACTERS = 64 * 2**20
LINES = 200_000_000
FILE_BYTES = 32 * 2**30
EXPANSION, EXPANSION_FROM = 2000, 256 * 2**20
"""A compressed file may unpack to 2000 times its size, or to 256 MiB if that is more."""
WORKBOOK = 2 * 2**30
CATEGORIES = 100_000
TABLE_COLUMNS = 200_000
BLOCK_ENTRIES = 200_000_000
"""(blocks + edge ends) × features, in one process."""
BATCHES = 100_000
EDGES = 1_000_000


def unpacked(path: Path) -> int:
    """The most that this file may hold."""
    return min(FILE_BYTES, max(EXPANSION_FROM, EXPANSION * path.stat().st_size))


def within(value: int, limit: int, what: str) -> None:
    if value > limit:
        raise InputError(f"{what} is {value:,}, above the limit of {limit:,}")
