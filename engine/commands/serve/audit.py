"""The auditor's log: a line for each request to /score, written before the answer is sent."""

import os
from datetime import UTC, datetime
from pathlib import Path

import orjson

from connectors.errors import InputError
from connectors.files import writing

_FORMAT = {"format": "vintage-engine request log", "version": 1}
_OPENING = b'{"format":"vintage-engine request log"'


class AuditLog:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._is_torn = False  # Whether the last line was cut short, by a crash or a full disk.
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._open()
            if path.is_file() and path.stat().st_size:
                with path.open("rb") as old:
                    start = old.read(2 * len(_OPENING))
                    old.seek(-1, os.SEEK_END)
                    self._is_torn = old.read() != b"\n"
                if _OPENING not in start and not _OPENING.startswith(start):
                    os.close(self._file)
                    raise InputError(f"{path} is not a log of requests, and is left as it is. Give --log a new name.")

    def _open(self) -> int:
        # It holds applicants' data, so only its owner may read it.
        return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)

    def add(self, client: str | None, request_id: str | None, status: int, request: bytes, answer: bytes) -> None:
        """Raises OSError unless the whole line was written."""
        # A request that was scored is JSON, and is kept as it came. Its line breaks can only stand between values.
        given = orjson.Fragment(request.translate(None, b"\r\n")) if status == 200 else request.decode(errors="replace")
        entry = {"time": datetime.now(UTC), "client": client, "request_id": request_id, "status": status}
        line = orjson.dumps(_FORMAT | entry | {"request": given, "answer": orjson.Fragment(answer)}) + b"\n"
        left = b"\n" + line if self._is_torn else line
        while left:
            left = left[os.write(self._file, left) :]
            self._is_torn = bool(left)

    def sync(self) -> None:
        """Put it on the disk; and if it has been renamed, as by logrotate, begin a new one."""
        if self._path.exists() and not self._path.is_file():
            return  # A pipe or a terminal.
        os.fsync(self._file)
        if not (self._path.exists() and os.path.samestat(os.fstat(self._file), self._path.stat())):
            old, new = os.dup(self._file), self._open()
            os.dup2(new, self._file, inheritable=False)  # At one stroke, since another thread is writing.
            os.close(new)
            os.fsync(old)
            os.close(old)

    def close(self) -> None:
        with writing(self._path):
            self.sync()
            os.close(self._file)
