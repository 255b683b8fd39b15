"""Reading a file in blocks of whole lines: memory stays level, zips need no unpacking, and faults have line numbers."""

import codecs
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from io import BufferedIOBase
from typing import NamedTuple

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.mortgages.archives import reading
from connectors.mortgages.files import PADDING, LoanFile, scan_fields
from connectors.mortgages.lines import SPARE_BYTES, Lines, has_padding

BLOCK_BYTES = 2**23
BATCH_BYTES = 2**24
MAX_LINE_BYTES = 10_000
_MOST_AHEAD = 4


@cache
def _sifters() -> ThreadPoolExecutor:
    """The same threads serve every file. glibc gives new threads new heaps, and keeps what was freed in each."""
    return ThreadPoolExecutor(min(pl.thread_pool_size(), 2 * _MOST_AHEAD))


class _Sifted(NamedTuple):
    """Of a block: the lines to parse and their numbers, how many lines and rows it had, and its first misfit."""

    text: bytes
    numbers: np.ndarray
    lines: int
    rows: int
    misfit: tuple[int, int] | None = None


class RowReader:
    """Iterates over batches of rows: `line`, and the named fields as trimmed text, null where blank.

    Uneventful monthly rows are left out, unless `every_row`. At the end, `rows` and `checksum` describe the whole file.
    """

    def __init__(
        self,
        file: LoanFile,
        stream: BufferedIOBase,
        names: list[str],
        on_bytes: Callable[[int], None],
        every_row: bool = False,
    ) -> None:
        self.file, self._stream, self._names, self._on_bytes = file, stream, names, on_bytes
        self._every_row, self._in_header = every_row, file.layout.has_header
        self.rows = 0
        self.checksum = file.text.zip_checksum or 0

    def __iter__(self) -> Iterator[pl.DataFrame]:
        texts, numbers, lines = [], [], 1
        for block in self._sifted_blocks():
            if block.misfit:
                number, width = block.misfit
                fault = f"it has {width} field{'s' * (width > 1)}, and the first line has {self.file.layout.width}"
                raise self.damaged(lines + number, fault)
            if block.text:
                texts.append(block.text)
                numbers.append(block.numbers + lines)
            lines += block.lines
            self.rows += block.rows
            if sum(map(len, texts)) >= BATCH_BYTES:
                yield self._parse(texts, numbers)
                texts, numbers = [], []
        if texts:
            yield self._parse(texts, numbers)

    def damaged(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.file.text}, line {line:,}: {fault}. It is damaged or cut short; download it again.")

    def refuse(self, rows: pl.DataFrame, checks: list[tuple[str, pl.Expr, str]]) -> None:
        """Stop at the first bad row. A check is a field's name, what makes it bad, and what it should be."""
        firsts = rows.select(bad.arg_true().first().alias(name) for name, bad, _ in checks).row(0)
        for first, (name, _, expected) in zip(firsts, checks, strict=True):
            if first is not None:
                field = f"field {self.file.layout.fields[name]} ({name.replace('_', ' ')})"
                raise self.damaged(
                    rows["line"][first], f"{field} is {(rows[name][first] or '')[:40]!r}, not {expected}"
                )

    def _sifted_blocks(self) -> Iterator[_Sifted]:
        ahead = min(pl.thread_pool_size(), _MOST_AHEAD)
        pending: deque[Future[_Sifted]] = deque()
        while block := self._read_block():
            pending.append(_sifters().submit(self._sift, *block))
            if len(pending) > ahead:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)

    def _read_block(self) -> tuple[np.ndarray, int] | None:
        data = np.empty(BLOCK_BYTES + MAX_LINE_BYTES + SPARE_BYTES, np.uint8)
        with reading(self.file.text):
            size = self._stream.readinto(data[:BLOCK_BYTES].data)
            rest = self._stream.readline(MAX_LINE_BYTES)
        if not size:
            return None
        if len(rest) == MAX_LINE_BYTES:
            raise InputError(
                f"{self.file.text} has a line over the limit of {MAX_LINE_BYTES:,} bytes. Download it again."
            )
        data.data[size : size + len(rest)] = rest
        size += len(rest)
        self._on_bytes(size)
        if self.file.text.zip_checksum is None:
            self.checksum = zlib.crc32(data[:size].data, self.checksum)
        if data[:3].tobytes() == codecs.BOM_UTF8:
            data[:3] = ord(" ")
        data[size] = ord("\n")
        if self._in_header:
            start = int(np.argmax(data[: size + 1] > ord(" ")))
            data[start : start + int(np.argmax(data[start : size + 1] == ord("\n")))] = ord(" ")
            self._in_header = False
        return data, size + int(data[size - 1] != ord("\n"))

    def _sift(self, data: np.ndarray, size: int) -> _Sifted:
        lines, layout = Lines(data, size), self.file.layout
        widths = lines.widths()
        wanted = widths == layout.width
        odd = np.flatnonzero(~wanted)
        if len(odd) and lines.text(odd).strip(PADDING + b"\n"):
            first = next(n for n, line in zip(odd, lines.text(odd).split(b"\n"), strict=False) if line.strip(PADDING))
            return _Sifted(b"", odd, len(lines), 0, (int(first), int(widths[first])))
        if not self._every_row:
            wanted &= ~layout.uneventful(lines, wanted, self._names)
        numbers = np.flatnonzero(wanted)
        return _Sifted(lines.text(numbers), numbers, len(lines), len(lines) - len(odd))

    def _parse(self, texts: list[bytes], numbers: list[np.ndarray]) -> pl.DataFrame:
        text = b"".join(texts)
        rows = scan_fields(text, self.file.layout).select(self._names).collect(engine="streaming")
        if has_padding(text):
            trimmed = pl.all().str.strip_chars(PADDING.decode())
            rows = rows.select(trimmed).select(pl.when(pl.all() != "").then(pl.all()))
        if b".0|" in text:  # pandas adds this to the codes and months of a column that has gaps.
            rows = rows.select(pl.all().str.strip_suffix(".0"))
        return rows.with_columns(line=np.concatenate(numbers))
