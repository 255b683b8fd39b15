"""The files that a path, folder or glob names, and the format of each."""

import glob
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path
from typing import Literal

from connectors.errors import InputError, suggestion

_PARQUET = {".parquet", ".pq", ".parq"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_TABLES = {".csv", ".tsv", ".tab", ".psv", ".jsonl", ".ndjson", *_PARQUET, *_WORKBOOKS}
# Beside tables these are usually notes and settings, so they count only in a folder with nothing else.
_MAYBE_TABLES = {".txt", ".json", ".dat"}
_COMPRESSED = {".gz", ".bz2", ".xz", ".zst", ".zip"}
_SKIPPED = ("_", ".", "~$")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def find_files(source: str | os.PathLike[str]) -> list[Path]:
    """The table files of a source, in name order."""
    text = os.path.expanduser(source)
    if not text:
        raise InputError("The table's path is empty. Give a file, a folder or a glob.")
    path = Path(text)
    with opening(path):
        if path.is_dir():
            return _in_folder(path)
        if path.exists():
            return [path]
        if "://" in text:
            raise InputError(f"{text} is an address, not a file. Download the table, and give its path.")
        if not any(mark in text for mark in "*?["):
            beside = os.listdir(path.parent) if path.parent.is_dir() else []
            raise InputError(f"There is no file or folder {text}.{suggestion(path.name, beside) or ' Check the path.'}")
        matches = [Path(match) for match in sorted(glob.glob(text, recursive=True))]
        files = [
            file
            for match in matches
            if not _is_skipped(match, path)
            for file in (sorted(_walk(match, _TABLES)) if match.is_dir() else [match])
        ]
    if not files:
        raise InputError(f"No file matches {text}. Check the pattern.")
    return list(dict.fromkeys(files))


def format_of(path: Path) -> Literal["parquet", "workbook", "text"]:
    """A file's format, by its first bytes: names often mislead."""
    with opening(path):
        if not path.is_file():
            return "text"  # A pipe can be read only once.
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            return "parquet"
        if magic == _OLD_EXCEL:
            return "workbook"
        if magic == b"PK\x03\x04":
            with zipfile.ZipFile(path) as archive:
                if any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
                    return "workbook"
    if magic and path.suffix.lower() in _PARQUET:
        raise InputError(f"{path} is not a Parquet file. Export it again, or give it the ending of its real format.")
    return "text"


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn a failure to open `path` into a message that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path and its rights.") from error
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError) as error:
        raise damaged(path, error) from error


def damaged(path: Path | str, error: BaseException | str) -> InputError:
    cause = str(error).strip().partition("\n")[0][:200].rstrip(".")
    return InputError(f"{path} is damaged or cut short ({cause}). Copy or export it again.")


def _in_folder(folder: Path) -> list[Path]:
    files = sorted(_walk(folder, _TABLES)) or sorted(_walk(folder, _MAYBE_TABLES))
    if not files:
        raise InputError(f"The folder {folder} holds no CSV, TSV, Excel, JSON Lines or Parquet file. Check the path.")
    return files


def _walk(folder: Path, endings: set[str]) -> Iterator[Path]:
    for entry in folder.iterdir():
        if entry.name.startswith(_SKIPPED):
            continue
        if entry.is_dir():
            if not (entry.is_symlink() and folder.resolve().is_relative_to(entry.resolve())):
                yield from _walk(entry, endings)
        elif (Path(entry.stem) if entry.suffix.lower() in _COMPRESSED else entry).suffix.lower() in endings:
            yield entry


def _is_skipped(match: Path, pattern: Path) -> bool:
    """Whether a wildcard has reached a sidecar that the pattern does not ask for by its first character."""
    asked = [piece for piece in pattern.parts if piece.startswith(_SKIPPED)]
    return any(part.startswith(_SKIPPED) and not any(fnmatch(part, piece) for piece in asked) for part in match.parts)
