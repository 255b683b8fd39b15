"""Text files wherever they lie: loose, in folders, or in zips within zips."""

import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, cast

from connectors.errors import InputError
from connectors.files import writing

# Freddie Mac's zips nest three deep. The full set is a few hundred files and about 250 GB of text, packed 10 to 1.
MAX_DEPTH = 4
MAX_MEMBERS = 5_000
MAX_FILE_BYTES = 100 * 10**9
MAX_EXPANSION = 200
ID_MAPS = "rpl_"
_ALWAYS_ALLOWED_BYTES = 50 * 10**6
_HEAD_BYTES = 2**16
_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class TextFile:
    """The file at `path`, or the one reached from it through the zip members in `inside`."""

    path: Path
    inside: tuple[str, ...]
    size: int
    zip_checksum: int | None = None
    times: tuple[int, int] | None = None

    def __str__(self) -> str:
        return _label(self.path, self.inside)

    @property
    def name(self) -> str:
        return _base_name(self.inside[-1]) if self.inside else self.path.name

    def checksum(self) -> int:
        """The text's CRC-32, which a zip has already worked out."""
        if self.zip_checksum is not None:
            return self.zip_checksum
        checksum = 0
        with reading(self), self.path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                checksum = zlib.crc32(chunk, checksum)
        return checksum


class Opener(ExitStack):
    """Opens text files, unpacking each enclosing zip once."""

    def __init__(self) -> None:
        super().__init__()
        self._zips: dict[tuple[Path, tuple[str, ...]], zipfile.ZipFile] = {}

    def open(self, file: TextFile) -> BufferedIOBase:
        with reading(file):
            if not file.inside:
                return self.enter_context(file.path.open("rb"))
            member = self._zip(file.path, file.inside[:-1]).open(file.inside[-1])
            return self.enter_context(cast(BufferedIOBase, member))

    def _zip(self, path: Path, inside: tuple[str, ...]) -> zipfile.ZipFile:
        if (path, inside) not in self._zips:
            source = self.enter_context(_unpacked(self._zip(path, inside[:-1]), inside[-1])) if inside else path
            self._zips[path, inside] = self.enter_context(zipfile.ZipFile(source))
        return self._zips[path, inside]


@contextmanager
def reading(label: object) -> Iterator[None]:
    """Turn a failed read into a message that names the file."""
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError) as error:
        raise InputError(
            f"{label} is cut short or damaged ({str(error) or 'it ends early'}). Download it again."
        ) from error
    except RuntimeError as error:  # a password, or a method of packing that Python lacks
        raise InputError(f"Cannot unzip {label}: {error}. Unzip it yourself, and give the folder.") from error
    except OSError as error:
        raise InputError(f"Cannot read {label}: {error.strerror or error}. Check it, or download it again.") from error


def find_text_files(path: Path, endings: tuple[str, ...]) -> Iterator[tuple[TextFile, bytes]]:
    """Each text file at or under `path`, with its first bytes. Folders and zips are searched for `endings`."""
    if not os.path.exists(path):
        raise InputError(f"There is no file or folder {path}. Give the zips or text files that you downloaded.")
    for found in _files_under(path, endings) if path.is_dir() else [path]:
        with reading(found):
            if not found.is_file():
                raise InputError(f"{found} is not an ordinary file. Give the zips or text files that you downloaded.")
            status = found.stat()
            with found.open("rb") as file:
                head = file.read(_HEAD_BYTES)
        if found.suffix.lower() == ".zip" or head.startswith(b"PK\x03\x04"):
            yield from _walk_zip(found, found, (), _Allowance(found, status.st_size), endings)
        else:
            yield TextFile(found, (), status.st_size, times=(status.st_mtime_ns, status.st_ctime_ns)), head


def _files_under(folder: Path, endings: tuple[str, ...]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read the folder {error.filename}: {error.strerror}. Check its permissions.")

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if _may_hold_loans(name, endings))


def _may_hold_loans(name: str, endings: tuple[str, ...]) -> bool:
    """Hidden files hold none, nor do the id maps of reperforming loans."""
    name = _base_name(name).lower()
    return name.endswith((*endings, ".zip")) and not name.startswith((".", ID_MAPS))


class _Allowance:
    """What one downloaded zip may unpack to, over all its levels."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._members = path, MAX_MEMBERS
        self._bytes = max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * size)

    def spend(self, members: list[zipfile.ZipInfo]) -> None:
        self._members -= len(members)
        self._bytes -= sum(member.file_size for member in members)
        limits = {
            f"holds more than {MAX_MEMBERS:,} files": self._members < 0,
            f"unzips to more than {MAX_EXPANSION} times its size": self._bytes < 0,
            f"holds a file of over {MAX_FILE_BYTES / 1e9:.0f} GB": any(m.file_size > MAX_FILE_BYTES for m in members),
        }
        if excess := next(filter(limits.get, limits), None):
            raise InputError(f"{self._path} {excess}, the limit. If you trust it, unzip it and give the folder.")


def _walk_zip(
    source: Path | IO[bytes], path: Path, inside: tuple[str, ...], allowance: _Allowance, endings: tuple[str, ...]
) -> Iterator[tuple[TextFile, bytes]]:
    label = _label(path, inside)
    if len(inside) >= MAX_DEPTH:
        raise InputError(f"{label} lies past the limit of {MAX_DEPTH} zips within zips. Unzip the outer ones.")
    with reading(label), zipfile.ZipFile(source) as archive:
        members = [member for member in archive.infolist() if _may_hold_loans(member.filename, endings)]
        allowance.spend(members)
        if len({member.filename for member in members}) < len(members):
            raise InputError(f"{label} holds two files of one name. Download it again.")
        for member in members:
            within = (*inside, member.filename)
            with reading(_label(path, within)):
                # Python unpacks other methods without bound, whatever size the zip declares.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError("it is not packed with Deflate")
                if member.filename.lower().endswith(".zip"):
                    with _unpacked(archive, member.filename) as inner:
                        yield from _walk_zip(inner, path, within, allowance, endings)
                else:
                    with archive.open(member.filename) as text:
                        yield TextFile(path, within, member.file_size, member.CRC), text.read(_HEAD_BYTES)


@contextmanager
def _unpacked(archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    """A nameless copy of an inner zip. Reading a zip takes seeks, and each seek in a packed one starts over."""
    with tempfile.TemporaryFile() as copy:
        with archive.open(name) as packed:
            while chunk := packed.read(_CHUNK_BYTES):
                with writing(Path(tempfile.gettempdir())):
                    copy.write(chunk)
        yield copy


def _base_name(member: str) -> str:
    return PurePosixPath(member.replace("\\", "/")).name


def _label(path: Path, inside: tuple[str, ...]) -> str:
    return " > ".join((str(path), *inside))
