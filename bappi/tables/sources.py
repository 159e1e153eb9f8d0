"""Opens a file or standard input, and picks the format by content rather than by name."""

import contextlib
import gzip
import io
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, cast

from bappi.tables.chunks import Chunk, ReadOptions
from bappi.tables.delimited import SAMPLE_BYTES, delimited_chunks, encodings, text_of
from bappi.tables.formats import json_lines_chunks, npz_chunks, parquet_chunks, xlsx_chunks

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@contextlib.contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    """A seekable stream of the file's bytes; "-" is standard input."""
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
        if path != "-" and stream.seekable():
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy


def chunks_of(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Iterator[Chunk]:
    sample = _beginning(stream)
    if sample.startswith(b"\x1f\x8b"):
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=stream, mode="rb"))
        sample = _beginning(stream)
    if sample.startswith(b"PAR1"):
        yield from parquet_chunks(stream, wanted)
    elif sample.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(stream).namelist()
        stream.seek(0)
        if "xl/workbook.xml" in members:
            yield from xlsx_chunks(stream, wanted, options.sheet)
        elif any(member.endswith(".npy") for member in members):
            yield from npz_chunks(stream, wanted)
        else:
            raise ValueError(
                "it is a zip archive, but neither xlsx nor npz. Unpack it, or save it as xlsx or CSV."
            )
    elif sample.startswith(_OLD_EXCEL):
        raise ValueError("it is an old or encrypted Excel file. Save it as xlsx or CSV, without a password.")
    else:
        yield from _text_chunks(stream, sample, wanted, options)


def _text_chunks(
    stream: IO[bytes], sample: bytes, wanted: Sequence[str], options: ReadOptions
) -> Iterator[Chunk]:
    encoding = encodings(sample, options.encoding)[0]
    opening = "".join(text_of(io.BytesIO(sample), encoding).read(200).split())
    if opening.startswith("[{"):
        raise ValueError("it is a JSON array. Write one object per line (JSON Lines) instead.")
    if opening.startswith('{"'):
        text = text_of(stream, encoding)
        yield from json_lines_chunks(text, wanted)
        text.detach()
    else:
        yield from delimited_chunks(stream, sample, wanted, options)


def _beginning(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    sample = stream.read(SAMPLE_BYTES)
    stream.seek(0)
    return sample
