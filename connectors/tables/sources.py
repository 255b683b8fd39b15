"""The files that a path, folder or glob names, and the format of each."""

import glob
import hashlib
import os
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fnmatch import fnmatch, fnmatchcase
from pathlib import Path, PurePath, PurePosixPath
from typing import Literal

from connectors.errors import InputError, suggestion
from connectors.passwords import without_passwords

_PARQUET = {".parquet", ".pq", ".parq"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_TABLES = {".csv", ".tsv", ".tab", ".psv", ".jsonl", ".ndjson", ".sas7bdat", ".xpt", ".dta", *_PARQUET, *_WORKBOOKS}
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
            raise InputError(
                f"{text.partition('://')[0]}:// is an address that tables are not read from. Give s3://, gs://, az://, "
                "postgresql:// or sqlite:///; or download the table, and give its path."
            )
        if not has_wildcard(text):
            beside = os.listdir(path.parent) if path.parent.is_dir() else []
            fix = suggestion(path.name, beside) or " Check the path."
            raise InputError(f"There is no file or folder {without_passwords(text)}.{fix}")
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


def tables_among(files: Collection[PurePosixPath], pattern: Sequence[str]) -> list[PurePosixPath]:
    """What `find_files` would choose from a folder's listing: with the parts of a glob, or with none for all of it."""

    def within(folder: PurePosixPath, below: Iterable[PurePosixPath], endings: set[str]) -> list[PurePosixPath]:
        shown = (file for file in below if not _is_skipped(file.relative_to(folder), PurePath()))
        return sorted(file for file in shown if _ending(file) in endings)

    if not pattern:
        return within(PurePosixPath(), files, _TABLES) or within(PurePosixPath(), files, _MAYBE_TABLES)
    matches: dict[PurePosixPath, list[PurePosixPath]] = {}
    for file in files:
        for match in (file, *file.parents):
            if _matches(match.parts, pattern) and not _is_skipped(match, PurePath(*pattern)):
                matches.setdefault(match, []).append(file)
    chosen = (
        [match] if match in files else within(match, matches[match], _TABLES)
        for match in sorted(matches, key=lambda match: "/".join(match.parts))
    )
    return list(dict.fromkeys(file for each in chosen for file in each))


def has_wildcard(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def fingerprint_of(files: Iterable[Path]) -> str:
    def digest(path: Path) -> bytes:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        digests = b"".join(threads.map(digest, filter(Path.is_file, files)))  # A pipe can be read only once.
    return f"sha256:{hashlib.sha256(digests).hexdigest()}"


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
        raise InputError(f"The folder {folder} holds no CSV, Excel, JSON Lines, Parquet, SAS or Stata file. Check it.")
    return files


def _walk(folder: Path, endings: set[str]) -> Iterator[Path]:
    for entry in folder.iterdir():
        if entry.name.startswith(_SKIPPED):
            continue
        if entry.is_dir():
            if not (entry.is_symlink() and folder.resolve().is_relative_to(entry.resolve())):
                yield from _walk(entry, endings)
        elif _ending(entry) in endings:
            yield entry


def _ending(file: PurePath) -> str:
    return (PurePath(file.stem) if file.suffix.lower() in _COMPRESSED else file).suffix.lower()


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if not pattern:
        return not parts
    if pattern[0] == "**":
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    return bool(parts) and fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _is_skipped(match: PurePath, pattern: PurePath) -> bool:
    """Whether a wildcard has reached a sidecar that the pattern does not ask for by its first character."""
    asked = [piece for piece in pattern.parts if piece.startswith(_SKIPPED)]
    return any(part.startswith(_SKIPPED) and not any(fnmatch(part, piece) for piece in asked) for part in match.parts)
