"""Damaged files give a table or an InputError: never another exception, and never a row unaccounted for."""

import gzip
import io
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


@pytest.mark.parametrize("form", ["csv", "semicolons", "ndjson", "json", "gzip", "parquet", "excel"])
def test_damaged_files(read, form):
    draw, clean = random.Random(form), saved(form)
    for _ in range(ROUNDS):
        data = bytearray(clean)
        for _ in range(draw.randint(1, 4)):
            at, piece = draw.randrange(len(data)), draw.choice(PIECES)
            data[at : at + draw.choice([0, 1, len(piece), len(piece), 20])] = piece
        if draw.random() < 0.1:
            del data[draw.randrange(len(data)) :]
        try:
            table = read(bytes(data), text=["id"], dates=["day"], flags=["bad"], optional=["id", "day", "bad"])
        except InputError as error:
            assert "loans.csv" in str(error) or "column" in str(error)
            continue
        positions = [*table.origin["position"], *(row.position for row in table.rejected)]
        assert len(set(positions)) == len(positions) == table.frame.height + len(table.rejected)
        assert all(to_json(row.record) for row in table.rejected)
