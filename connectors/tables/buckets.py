"""Files in S3, Google Cloud Storage or Azure. They are copied once to a temporary folder, and read as any files are."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path, PosixPath, PurePosixPath, WindowsPath
from typing import Any

from connectors.errors import InputError
from connectors.files import writing
from connectors.tables.sources import fingerprint_of, has_wildcard, tables_among

_ADDRESS = re.compile(r"\s*(s3a?|gs|gcs|az)://(.*)", re.IGNORECASE | re.DOTALL)
_CLOUDS = {"s3a": "s3", "gcs": "gs"}
_CREDENTIALS = {
    "s3": "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "az": "AZURE_STORAGE_ACCOUNT_NAME, with AZURE_STORAGE_ACCOUNT_KEY or az login",
}
# What marks a folder as a vintage store, and where one keeps its monthly rows.
_STORE_MANIFEST, _STORE_HISTORY = PurePosixPath("_store.json"), "_history"
_AT_ONCE, _CHUNK_BYTES = 8, 1 << 24


def is_bucket(text: object) -> bool:
    return isinstance(text, str) and bool(_ADDRESS.match(text))


class _Copy(WindowsPath if os.name == "nt" else PosixPath):  # type: ignore[misc]
    """A local copy that prints as its address, so that messages and rejected rows name the user's own file."""

    address = ""

    def __fspath__(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return self.address or super().__str__()


class Bucket:
    """A file, a folder or a glob at s3://, gs:// or az://. The copies last as long as this object."""

    def __init__(self, url: str) -> None:
        match = _ADDRESS.match(url)
        assert match
        self._cloud, self._path = _CLOUDS.get(match[1].lower(), match[1].lower()), match[2].strip()
        self._bucket = self._path.partition("/")[0]
        if not re.fullmatch(r"[\w.-]+", self._bucket) or re.search(r"\?[\w-]+=[^/]*(?:&|$)", self._path):
            raise InputError(
                f"Write the address as {self._cloud}://BUCKET/PATH, with no credentials or options in it. "
                f"Those come from the environment: {_CREDENTIALS[self._cloud]}."
            )
        self.name = f"{self._cloud}://{self._path}"

    def fingerprint(self) -> str:
        return fingerprint_of(self.batches())

    def batches(self) -> list[Path]:
        return self._copies[1]

    @property
    def folder(self) -> Path:
        """The copy of the folder that the address names."""
        return self._copies[0]

    @cached_property
    def _copies(self) -> tuple[Path, list[Path]]:
        folder = Path(tempfile.mkdtemp(prefix="vintage-engine-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            system = self._connect()
            found = self._find(system)
            with ThreadPoolExecutor(_AT_ONCE) as threads:
                copies = list(threads.map(partial(self._copy, system, folder), found, found.values()))
            if _editions(found) != _editions(self._find(system)):
                raise InputError(f"{self.name} changed while it was read. Run the command again once it is written.")
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = " ".join(str(error).split())[:400].rstrip(".")
            raise InputError(
                f"Cannot read {self.name}: {cause}. No row of it was used. Check the address, the network and the "
                f"credentials ({_CREDENTIALS[self._cloud]}), and run the command again."
            ) from None
        beside = _of_the_store(found)
        return folder, [copy for key, copy in zip(found, copies, strict=True) if key not in beside]

    def _connect(self) -> Any:
        from pyarrow import fs

        if self._cloud == "gs":
            return fs.GcsFileSystem()
        if self._cloud == "az":
            if not (account := _variable("AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT")):
                raise InputError(f"Set AZURE_STORAGE_ACCOUNT_NAME to the storage account that holds {self.name}.")
            key = _variable("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY")
            token = None if key else _variable("AZURE_STORAGE_SAS_TOKEN")
            return fs.AzureFileSystem(account, **({"sas_token": token} if token else {"account_key": key}))
        endpoint = _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
        region = _variable("AWS_REGION", "AWS_DEFAULT_REGION")
        if not (endpoint or region):
            region = fs.resolve_s3_region(self._bucket)
        return fs.S3FileSystem(endpoint_override=endpoint, region=region, connect_timeout=10, request_timeout=60)

    def _find(self, system: Any) -> dict[PurePosixPath, Any]:
        """The files to copy, in order, by their paths below the part of the address that has no wildcard."""
        from pyarrow.fs import FileSelector, FileType

        parts = PurePosixPath(self._path).parts
        named = system.get_file_info("/".join(parts))
        if named.type == FileType.File:
            return {PurePosixPath(parts[-1]): named}
        root = parts if named.type == FileType.Directory else tuple(takewhile(lambda at: not has_wildcard(at), parts))
        listed = system.get_file_info(FileSelector("/".join(root), allow_not_found=True, recursive=True))
        files = {PurePosixPath(each.path).relative_to(*root): each for each in listed if each.type == FileType.File}
        chosen = tables_among(files, parts[len(root) :])
        if not chosen:
            raise InputError(f"There is no table at {self.name}. Check the bucket, the path and its letter case.")
        if root == parts:
            chosen += sorted(_of_the_store(files))
        return {key: files[key] for key in chosen}

    def _copy(self, system: Any, folder: Path, key: PurePosixPath, file: Any) -> Path:
        copy, address = _Copy(folder, key), f"{self._cloud}://{file.path}"
        if not Path(os.path.abspath(copy)).is_relative_to(folder):
            raise InputError(f"{address} has a name that leads out of its folder. Rename it.")
        with writing(folder):
            copy.parent.mkdir(parents=True, exist_ok=True)
        size = 0
        with system.open_input_stream(file.path, compression=None) as remote, open(copy, "wb") as local:
            while chunk := remote.read(_CHUNK_BYTES):
                with writing(folder):
                    size += local.write(chunk)
        if size != file.size:
            raise OSError(f"{size:,} bytes of {address} came, out of {file.size:,}")
        copy.address = address
        return copy

    def __str__(self) -> str:
        return self.name


def _of_the_store(files: Collection[PurePosixPath]) -> set[PurePosixPath]:
    """What a vintage store needs beside its tables of loans; nothing, if the folder is no store."""
    if _STORE_MANIFEST not in files:
        return set()
    return {_STORE_MANIFEST, *(file for file in files if file.parts[0] == _STORE_HISTORY)}


def _variable(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)


def _editions(found: dict[PurePosixPath, Any]) -> list[tuple[str, int, int]]:
    return [(file.path, file.size, file.mtime_ns) for file in found.values()]
