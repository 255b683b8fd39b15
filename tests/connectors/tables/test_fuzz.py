"""Damaged files give a table or an InputError: never another exception, and never a row unaccounted for."""

import csv
import gzip
import io
import json
import os
import random
from datetime import date

import polars as pl
import pytest

from connectors.errors import InputError
from connectors.files import to_json

ROUNDS = int(os.environ.get("ENGINE_FUZZ_ROUNDS", "40"))
PIECES = [b'"', b",", b";", b"\n", b"\r", b"\t", b"\0", b"\xff", b"\xc3\xa9", b"\xd9\xa3", b"{", b"}", b"[", b"%", b"$"]
PIECES += [b"-", b"/", b".", b"NA", b"e999", b"9" * 30, b" ", b"\\", b"^", b"*", b"(", b"null", b"\xef\xbb\xbf", b"="]
SEPARATORS = {"csv": ",", "semicolons": ";"}
LOANS = pl.DataFrame(
    {
        "id": [f"0{number}" for number in range(12)],
        "day": [date(2007, month, 2 * month) for month in range(1, 13)],
        "amount": [1234.5, None, 7.0] * 4,
        "bank": ["Acme, Inc", 'The "Best"', None] * 4,
        "bad": ["Y", "N"] * 6,
    }
)


def saved(form):
    if form == "gzip":
        return gzip.compress(saved("csv"), mtime=0)
    buffer = io.BytesIO()
    if form == "semicolons":
        LOANS.write_csv(buffer, separator=";", decimal_comma=True, date_format="%d.%m.%Y")
    else:
        getattr(LOANS, f"write_{form}")(buffer)
    return buffer.getvalue()


def damage(data, draw, start):
    """A few bytes changed from `start` on, and sometimes the end cut off."""
    data = bytearray(data)
    for _ in range(draw.randint(1, 4)):
        at, piece = draw.randrange(start, len(data)), draw.choice(PIECES)
        data[at : at + draw.choice([0, 1, len(piece), len(piece), 20])] = piece
    if draw.random() < 0.1:
        del data[draw.randrange(start, len(data)) :]
    return bytes(data)


def rows_written(data, form, positions):
    """Counted from the bytes. In CSV, where a stray quote leaves a doubt, the lines of each row are counted apart."""
    if form == "json":
        return len(json.loads(data.decode("latin-1")))
    if form == "ndjson":
        return sum(bool(line.strip()) for line in data.splitlines())
    if form not in SEPARATORS:
        return LOANS.height  # These formats state their size or their checksum.
    lines = [line.decode("latin-1") + "\n" for line in data.replace(b"\r\r\n", b"\n").splitlines()]
    starts = [1, *sorted(set(positions) - {2})]
    rows = (
        row
        for first, end in zip(starts, [*starts[1:], None], strict=True)
        for row in csv.reader(lines[max(first - 1, 1) : end and end - 1], delimiter=SEPARATORS[form])
    )
    return sum(bool("".join(row).strip()) for row in rows)


@pytest.mark.parametrize("form", ["csv", "semicolons", "ndjson", "json", "gzip", "parquet", "excel"])
def test_damaged_files(read, form):
    draw, clean, counted = random.Random(form), saved(form), 0
    by_line = form in (*SEPARATORS, "ndjson")
    head = clean[: clean.index(b"\n") + 1] if by_line else clean[:3]
    for data in [clean, *(damage(clean, draw, len(head) * (number % 2)) for number in range(ROUNDS))]:
        try:
            table = read(data, text=["id"], dates=["day"], flags=["bad"], optional=["id", "day", "bad"])
        except InputError as error:
            assert "loans.csv" in str(error) or "column" in str(error)
            continue
        positions = [*table.origin["position"], *(row.position for row in table.rejected)]
        assert len(set(positions)) == len(positions)
        to_json([row.record for row in table.rejected])
        if data.startswith(head):  # Otherwise it is not known where the rows begin.
            assert table.frame.height + len(table.rejected) == rows_written(data, form, positions), data
            counted += 1
    assert counted > by_line * ROUNDS / 4
