"""What every file format hands to the reader."""

from dataclasses import dataclass
from typing import Any, NamedTuple

CHUNK_ROWS = 2**14


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a file leaves ambiguous. None means: work it out from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Chunk(NamedTuple):
    """Raw cells of the wanted columns, each a float array or a list, with the rows' numbers in the file."""

    rows: Any
    columns: list[Any]
    # Whether the format leaves it open that 1.234 means a thousand and more.
    point_may_group: bool = False
