"""Made-up loans. Fields are placed by their numbers in the published description."""

import random
import zipfile
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
import replay
from connectors.errors import InputError
from connectors.mortgages import rows as row_reader
from engine.commands.drift.reading import read_samples
from engine.commands.drift.settings import DriftSettings
from engine.store.tapes import TapeHistory
from tests.connectors.freddie import made_up

FIXED = {4: "R", 5: "A Bank, N.A.", 8: "6.350", 10: "200000.00", 13: "360", 14: "012017", 15: "032017", 20: "80"}
FIXED |= {21: "85", 22: "3", 23: "36", 24: "740", 25: "712", 26: "U", 27: "P", 28: "SF", 29: "1", 30: "P", 31: "PR"}
FIXED |= {32: "41980", 33: "006", 35: "FRM"}
SOLD = {44: "09", 46: "190000.00", 51: "052017", 53: "032018", 54: "4000.00", 58: "1000", 59: "150000.00", 62: "500"}
#: Each loan's first month of 2017, its statuses, and what its last row adds.
LOANS = {
    "000000000001": (2, "00 00 00 00 00 00 00 00 00 00", {}),
    "000000000002": (2, "00 00 00 XX", {44: "01"}),
    "000000000003": (4, "00 00 01 02 03 04 XX", SOLD),
    "000000000004": (2, "00 00 00 00", {44: "06"}),
    "000000000005": (2, "00 01 02 XX", {44: "15"}),
    "000000000006": (2, "00 00 00", {}),
}
# Ten months' interest at 6.35% less 0.35, on 190,000, is 9,500.
LGD = (190_000 + 5_000 + 9_500 - 150_500) / 190_000
EXPECTED = [
    (None, None, None, None, None),
    (None, None, date(2017, 5, 31), None, None),
    (date(2017, 4, 30), date(2017, 8, 31), date(2017, 10, 31), None, date(2018, 3, 31)),
    (None, None, date(2017, 5, 31), date(2017, 5, 31), None),
    (None, date(2017, 5, 31), date(2017, 5, 31), None, None),
    (None, None, None, date(2017, 4, 30), None),
]


def monthly_rows():
    for loan, (first, statuses, last) in LOANS.items():
        for age, status in enumerate(statuses.split()):
            ends = last if age == len(statuses.split()) - 1 else {}
            month = f"{first + age:02d}2017"
            owed = {9: "" if ends else "6.350", 12: "0.00" if age < 2 or ends else "190000.00"}
            yield FIXED | {2: loan, 3: month, 40: status} | owed | ends | ({45: month} if ends else {})


def line(fields, width):
    return "|".join(fields.get(number, "") for number in range(1, width + 1))


def combined(width=108, change=lambda row: row):
    return [line(change(row), width) for row in monthly_rows()]


def two_files():
    def dated(text, day=""):
        return text and f"{text[:2]}/{day}{text[2:]}"

    acquired = [2, 4, 5, 8, 10, 13, 14, 15, 20, 21, 22, 23, 24, 26, 27, 28, 29, 30, 31, 33, 34, 35, 25]
    reported = [2, 3, 6, 9, 12, 16, 17, 17, 19, 32, 40, 42, 44, 45, 51, 52, 53, *range(54, 63)]
    rows = [
        row
        | {n: dated(row.get(n, "")) for n in (14, 15, 45)}
        | {n: dated(row.get(n, ""), "01/") for n in (3, 51, 53)}
        | {40: row[40].replace("XX", "X").removeprefix("0")}
        for row in monthly_rows()
    ]
    return {
        name: [line({at: row.get(n, "") for at, n in enumerate(numbers, 1)}, width) for row in own]
        for name, own, numbers, width in (
            ("Acquisition_2017Q1.txt", {row[2]: row for row in rows}.values(), acquired, 25),
            ("Performance_2017Q1.txt", rows, reported, 31),
        )
    }


def ingested(folder, files, ending="\n", **settings):
    with zipfile.ZipFile(folder / "download.zip", "w") as archive:
        for name, lines in files.items():
            archive.writestr(name, ending.join(lines) + ending)
    replay.ingest_fannie(folder / "download.zip", folder / "store", **settings)
    return pl.read_parquet(folder / "store/vintage=*/*.parquet")


LAYOUTS = {
    **{str(width): {"2017Q1.csv": combined(width)} for width in (108, 110, 112, 113, 114)},
    "two files": two_files(),
    "header": {"2017Q1.csv": ["|".join(f"NAME_{n}" for n in range(109)), *combined()]},
    "shuffled": {"2017Q1.csv": random.Random(0).sample(combined(), len(combined()))},
    "spreadsheet": {
        "loans.csv": combined(108, lambda row: row | {n: row.get(n, "").lstrip("0") for n in (3, 14, 33, 44)})
    },
    "pandas": {
        "2017Q1.csv": combined(108, lambda row: row | {n: f"{float(row[n])}" for n in (32, 44, 45, 51, 53) if n in row})
    },
    "from 2026": {"2017Q1.csv": combined(113, lambda row: row | {24: "", 25: "", 111: "712"})},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_outcomes_worked_by_hand(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(row_reader, "BLOCK_BYTES", 2001)
    loans = ingested(tmp_path, LAYOUTS[layout], "\r\n" if layout in ("header", "two files") else "\n")
    assert loans["loan_id"].to_list() == list(LOANS)
    assert loans["entered", "defaulted", "closed", "censored", "resolved"].rows() == EXPECTED
    assert loans["lgd"].to_list() == [None, None, pytest.approx(LGD), None, None, None]
    features = ("originated", "credit_score", "amount", "postal_code", "metro_area", "borrowers", "first_time_buyer")
    assert loans.select(features).unique().rows() == [(date(2017, 1, 1), 712, 200_000, "006", "41980", "2", None)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"2017Q1.csv": combined(60)}, "unknown layout: its first row has 60 fields"),
        ({"2017Q1.csv": [each.replace("|", ",") for each in combined()]}, "no '|' between fields"),
        ({"2017Q1.csv": ["\r".join(combined())]}, "carriage return alone"),
        ({"2017Q1.csv": ['"' + each.replace("|", '"|"') + '"' for each in combined()]}, "quotation marks"),
        ({"2017Q1.csv": [*combined(), "|000000000007|12"]}, "line 33: it has 3 fields"),
        ({"2017Q1.csv": [each.replace("|052017|", "|132017|") for each in combined()]}, "line 4: field 3"),
        ({"Acquisition_2017Q1.txt": two_files()["Acquisition_2017Q1.txt"]}, "has no partner"),
    ],
)
def test_a_bad_file_is_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        ingested(tmp_path, files)


def outcomes(store):
    run = engine.run(store, policy="static")
    return run, run.loans.select("loan_id", "originated", "defaulted", "closed", "resolved").sort("loan_id")


def test_a_history_runs_as_a_tape_with_the_outcomes_of_the_loans(tmp_path):
    ingested(tmp_path, LAYOUTS["108"])
    run, of_loans = outcomes(tmp_path / "store")
    assert run.settings["entered"] == "entered"
    ingested(tmp_path, LAYOUTS["108"], history=True)
    run, of_tape = outcomes(tmp_path / "store")
    assert_frame_equal(of_tape, of_loans)
    history = TapeHistory.of(run.folder)
    own = history.scan().filter(loan_id="000000000003").collect()
    assert own["arrears"].to_list() == [0, 0, 30, 60, 90, 120, 120]
    assert own["balance"].to_list() == [None, None, *[190_000] * 4, 0]
    assert (history.counts["rows"], history.counts["vanished"]) == (32, 1)
    ingested(tmp_path, LAYOUTS["108"])
    assert not list((tmp_path / "store").glob("_history/*/*"))


def test_freddie_macs_history_does_too(tmp_path):
    loans = made_up.random_loans(60)
    made_up.write(tmp_path / "files", made_up.files(loans))
    for name, history in (("loans", False), ("tape", True)):
        replay.ingest_freddie(tmp_path / "files", tmp_path / name, history=history)
    (_, of_loans), (run, of_tape) = outcomes(tmp_path / "loans"), outcomes(tmp_path / "tape")
    assert_frame_equal(of_tape, of_loans)
    assert TapeHistory.of(run.folder).counts["rows"] == sum(len(loan.history) for loan in loans)


def test_drift_takes_a_stores_late_entry_unasked(tmp_path):
    ingested(tmp_path, LAYOUTS["108"])
    store = tmp_path / "store"
    unasked, asked = (
        read_samples([store, store], DriftSettings(horizon=9, **own)) for own in ({}, {"entered": "entered"})
    )
    for one, other in zip(unasked, asked, strict=True):
        assert len(set(other.loans.counted)) > 1
        assert list(one.loans.counted) == list(other.loans.counted)
