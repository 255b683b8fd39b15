"""A text file's bytes, unzipped if need be, within the limit on size."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.tables.limits import MAX_TEXT_BYTES, check_size
from connectors.tables.sources import damaged, opening

_CHUNK_BYTES = 1 << 22


def read_bytes(path: Path) -> bytes:
    with opening(path), path.open("rb") as file:
        size = path.stat().st_size
        check_size(size, size, str(path))
        try:
            stream = _unzipped(file, path)
            if stream is file and path.is_file():
                return file.read()
            whole = BytesIO()
            while chunk := stream.read(_CHUNK_BYTES):
                whole.write(chunk)
                check_size(whole.tell(), file.tell() if path.is_file() else MAX_TEXT_BYTES, str(path))
            return whole.getvalue()
        except (EOFError, OSError, zlib.error, lzma.LZMAError, RuntimeError) as error:
            raise damaged(path, error) from error


def _unzipped(file: BufferedReader, path: Path) -> Any:
    magic = file.peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.CompressedInputStream(file, "zstd")
    if magic.startswith(b"PK\x03\x04"):
        return _only_member(zipfile.ZipFile(file), path)
    return file


def _only_member(archive: zipfile.ZipFile, path: Path) -> Any:
    members = [info for info in archive.infolist() if not info.is_dir() and Path(info.filename).name[:1] != "."]
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} files, not one table. Unzip it, and give the file or folder.")
    if members[0].flag_bits & 1:
        raise InputError(f"{path} is protected by a password. Unzip it, and give the file.")
    return archive.open(members[0])
