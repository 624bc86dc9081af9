"""Paths, open files and data frames to a `Table`: which format this is, unpacked and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from charlier._errors import InputError
from charlier.market.columns import listing
from charlier.market.formats import frame, records, text, workbook
from charlier.market.hints import Hints
from charlier.market.table import Table, check_size

__all__ = ["Loaded", "Table", "load_table", "source_name"]

_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_FORMATS = "a chain is read from CSV, TSV, xlsx, JSON or Parquet"
# How the files begin that people mistake for a table.
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "this is an old or password-protected Excel file; save it as .xlsx or CSV",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "this is an OpenDocument file; save it as .xlsx or CSV",
    rb"%PDF": f"this is a PDF file; {_FORMATS}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "this is a Zstandard, 7z or RAR archive; unpack it first",
    rb"version https://git-lfs": "this is a Git LFS pointer, not the file itself; fetch that with git lfs pull",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": f"this is a web page or XML; {_FORMATS}",
}


class Loaded(NamedTuple):
    """A source that has been read already, with the same columns and sheet."""

    source: object
    table: Table


def source_name(source: object) -> str | None:
    """The path to put before a message, if there is one."""
    source = source.source if isinstance(source, Loaded) else source
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def load_table(source: Any, hints: Hints) -> Table:
    """Read a path, an open file, a pandas, Polars or Arrow table, or a mapping of columns."""
    if isinstance(source, Loaded):
        return source.table
    if isinstance(source, pd.DataFrame | Mapping | pa.Table) or hasattr(source, "get_columns"):
        table = frame.read(source, hints)
    else:
        table = _from_bytes(_read_bytes(source), hints)
    table.interpret(hints.columns, os.path.basename(source_name(source) or ""))
    return table


def _from_bytes(data: bytes, hints: Hints) -> Table:
    for start, message in _REFUSED.items():
        if re.match(start, data):
            raise InputError(message)
    if data.startswith(b"PK\x03\x04"):
        return workbook.read(data, hints)
    if data.startswith(b"PAR1"):
        return frame.read_parquet(data, hints)
    data = text.as_utf8(data, _FORMATS)
    return records.read(data, hints) if records.is_json(data) else text.read(data, hints)


def _read_limited(stream: Any) -> bytes:
    whole = io.BytesIO()
    while block := stream.read(2**22):
        whole.write(block.encode(errors="replace") if isinstance(block, str) else block)
        check_size(whole.tell())
    return whole.getvalue()


def _unzipped(data: bytes) -> bytes:
    """The one file in a zip archive. A workbook is an archive too, and stays as it is."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return data
    if len(names) != 1:
        raise InputError(
            f"the zip archive holds {len(names)} files, {listing(names, 5)}; unpack the one to read"
        )
    return _read_limited(archive.open(names[0]))


def _read_bytes(source: Any) -> bytes:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InputError(
            f"a chain is read from a path, an open file or a DataFrame, got {type(source).__name__}"
        )
    try:
        if hasattr(source, "read"):
            data = _read_limited(source)
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                check_size(size)
                data = stream.read(size) + _read_limited(stream)  # a pipe has no size
        for start, unpack in _COMPRESSED.items():
            if re.match(start, data):
                return _read_limited(unpack(io.BytesIO(data)))  # type: ignore[operator]
        return _unzipped(data) if data.startswith(b"PK\x03\x04") else data
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
