"""JSON Lines, and JSON arrays of objects. A nested value is named by its keys, joined with dots."""

import functools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, TypeAlias

from bappi.tables.chunks import CHUNK_ROWS, Chunk, Selection
from bappi.tables.encodings import text_of
from bappi.tables.header import folded, missing_column, position
from bappi.tables.limits import LONGEST_CELL, Meter, check_width, long_cell

JsonObject: TypeAlias = Mapping[str, object]

_SPACE = re.compile(r"\s*")
_READ_AHEAD = 2**16


def json_chunks(stream: IO[bytes], encoding: str, selection: Selection, *, is_array: bool) -> Iterator[Chunk]:
    """An absent key is an empty cell, but every wanted key must appear in some row."""
    meter = Meter(stream)
    text = text_of(meter, encoding)
    objects = _array_items(text, meter) if is_array else _lines(text, meter)
    keys = _Keys(selection.names)
    rows_before = 0
    ended = False
    while not ended:
        is_whole = rows_before < selection.whole_rows
        numbers: list[int] = []
        records: list[JsonObject] = []
        for record in objects:
            numbers.append(meter.records)
            records.append(keys.flattened(record) if keys.are_dotted else record)
            if len(records) == CHUNK_ROWS or meter.chunk_is_full():
                break
        else:
            ended = True
        rows = [keys.wanted_cells(record) for record in records]
        rows_before += len(rows)
        columns = [[row[index] for row in rows] for index in range(len(selection.names))]
        whole = {key: [record.get(key) for record in records] for key in keys.seen} if is_whole else None
        if ended and rows_before:
            keys.check_all_seen(but_for=selection.optional)
        yield Chunk(rows=numbers, columns=columns, whole=whole)


class _Keys:
    """Finds the wanted names among each object's keys, and remembers every key that it has met."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self.seen: dict[str, None] = {}
        self.are_dotted = any("." in name for name in wanted)
        self._wanted = wanted
        self._is_entered = functools.lru_cache(maxsize=256)(self._enters)
        self._among = functools.lru_cache(maxsize=256)(self._find)

    def wanted_cells(self, record: JsonObject) -> list[object]:
        return [None if key is None else record[key] for key in self._among(tuple(record))]

    def flattened(self, record: JsonObject, prefix: str = "") -> JsonObject:
        """The object with dotted keys. A nested value stays one cell, unless a wanted name enters it."""
        flat: dict[str, object] = {}
        for key, value in record.items():
            path = prefix + key
            if isinstance(value, list) and self._is_entered(path):
                value = {str(index): item for index, item in enumerate(value)}
            if isinstance(value, dict) and self._is_entered(path):
                flat.update(self.flattened(value, path + "."))
            else:
                flat[path] = value
        return flat

    def check_all_seen(self, but_for: Sequence[str]) -> None:
        seen = {folded(key) for key in (*self.seen, *but_for)}
        if absent := [name for name in self._wanted if folded(name) not in seen]:
            raise missing_column(list(self.seen), absent)

    def _enters(self, path: str) -> bool:
        return any(folded(name).startswith(folded(path) + ".") for name in self._wanted)

    def _find(self, keys: tuple[str, ...]) -> list[str | None]:
        self.seen.update(dict.fromkeys(keys))
        check_width(len(self.seen))
        found = [position(keys, name) for name in self._wanted]
        return [None if index is None else keys[index] for index in found]


def _lines(text: IO[str], meter: Meter) -> Iterator[JsonObject]:
    for meter.records, line in enumerate(text, start=1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError(
                f"row {meter.records} is not a JSON object. "
                "Write one whole object on each line, or one array of objects."
            )
        yield _checked(record, len(line), meter.records)


def _checked(record: JsonObject, length: int, number: int) -> JsonObject:
    if length > LONGEST_CELL and any(len(str(value)) > LONGEST_CELL for value in record.values()):
        raise long_cell(f"row {number}")
    return record


def _array_items(text: IO[str], meter: Meter) -> Iterator[JsonObject]:
    """The objects of one array, which is never in memory as a whole."""
    window = _Window(text)
    window.take("[")
    more = not window.take("]")
    while more:
        record, length = window.next_object()
        if record is None:
            raise ValueError(
                f"row {meter.records + 1} of the JSON array is cut short or is not an object. "
                "Write one whole object for each row."
            )
        meter.records += 1
        yield _checked(record, length, meter.records)
        more = window.take(",")
        if not more and not window.take("]"):
            raise ValueError(
                f"the JSON array is damaged or cut short after row {meter.records}. Save it again."
            )
    if window.next_character():
        raise ValueError("more follows the end of the JSON array. Put all the rows in one array.")


class _Window:
    """The part of a text that has been read but not yet parsed."""

    def __init__(self, text: IO[str]) -> None:
        self._text = text
        self._buffer = ""
        self._at = 0
        self._decoder = json.JSONDecoder()

    def next_character(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while True:
            spaces = _SPACE.match(self._buffer, self._at)
            self._at = spaces.end() if spaces else self._at
            if self._at < len(self._buffer) or not self._read_more():
                return self._buffer[self._at : self._at + 1]

    def take(self, character: str) -> bool:
        """Pass over this character, if it comes next."""
        found = self.next_character() == character
        self._at += found
        return found

    def next_object(self) -> tuple[JsonObject | None, int]:
        """The object that comes next and its length, or None if there is no whole one."""
        while self.next_character() == "{":
            start = self._at
            try:
                record, self._at = self._decoder.raw_decode(self._buffer, start)
            except json.JSONDecodeError as error:
                near_the_end = len(self._buffer) - error.pos < 20
                may_go_on = near_the_end or error.msg.startswith("Unterminated")
                if not may_go_on or not self._read_more():
                    break
            except (ValueError, RecursionError):
                break
            else:
                return record, self._at - start
        return None, 0

    def _read_more(self) -> bool:
        rest = self._buffer[self._at :]
        # Doubling keeps a long object from being parsed many times over.
        more = self._text.read(max(_READ_AHEAD, len(rest)))
        self._buffer = rest + more
        self._at = 0
        return bool(more)
