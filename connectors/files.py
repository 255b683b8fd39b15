"""Stored files: each appears whole or not at all, and says which format and version it is."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from connectors.errors import EngineError, InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write to `path` into a message that names it."""
    if address := re.match(r"([a-z][a-z0-9+:]+):/", path.as_posix(), re.IGNORECASE):
        raise InputError(f"This cannot be written to {address[1]}://. Give a path on this machine, and copy it there.")
    try:
        yield
    except Exception as error:
        # polars reports a full disk under several exception types, with the system's words inside.
        if os.strerror(errno.ENOSPC) in str(error):
            raise EngineError(
                f"Cannot write {path}: the disk is full. What was stored before is intact; free space and run again."
            ) from error
        if isinstance(error, OSError):
            raise EngineError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
        raise


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write; it reaches the disk, and takes the name `path`, only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            sync(scratch, os.O_RDWR)
            scratch.replace(path)
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise


def sync(path: Path | str, flags: int) -> None:
    """Wait until a file, or the names in a folder, have reached the disk."""
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def to_json(value: Any, *, indent: bool = False) -> bytes:
    """JSON with dates as ISO text, arrays as lists and NaN as null."""
    return orjson.dumps(value, default=str, option=orjson.OPT_SERIALIZE_NUMPY | (orjson.OPT_INDENT_2 if indent else 0))


def write_document(path: Path, format_name: str, version: int, body: dict[str, Any], *, indent: bool = True) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(to_json({"format": format_name, "version": version, **body}, indent=indent))


def read_document(path: Path, format_name: str, newest: int) -> dict[str, Any]:
    """Read what `write_document` wrote, refusing another format or a version from a later release."""
    try:
        document = orjson.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a {format_name} file.") from error
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path} is damaged, or is not a {format_name} file: {error}.") from error
    if not isinstance(document, dict) or document.get("format") != format_name:
        raise InputError(f"{path} is not a {format_name} file.")
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is damaged: it has no format version.")
    if version > newest:
        raise InputError(
            f"{path} is {format_name} version {version}, and this release reads up to version {newest}. "
            "Upgrade vintage-engine."
        )
    return document
