import gzip
import random
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from connectors.errors import InputError
from connectors.tables import ReadOptions, Roles, column_names, read_table
from tests.connectors.tables.sas_writer import write_catalogue, write_sas

# 28 March 2007, as SAS counts it.
DAY, SECOND = 17_253, 17_253 * 86_400 + 84_600
LOANS = {
    "Loan_ID": [3706253010, 2, 3],
    "Made": [DAY, 0, None],
    "Rate": [0.1375, None, 1 / 3],
    "Zip": ["00501", None, "é"],
}


@pytest.fixture(params=["sas7bdat", "xpt"])
def sas(request, tmp_path):
    return lambda *arguments: write_sas(tmp_path / f"loans.{request.param}", *arguments)


def test_a_sas_file_gives_what_its_csv_would(sas, read):
    path = sas(LOANS, {"Made": "DATE9."})
    text = f"Loan_ID,Made,Rate,Zip\n3706253010,28MAR2007,0.1375,00501\n2,01JAN1960,.,\n3,.,{1 / 3},é\n"
    expected = read(text, text=["loan_id"]).frame
    assert read_table(path, Roles(text=["loan_id"])).frame.equals(expected)
    assert read(gzip.compress(path.read_bytes()), text=["loan_id"]).frame.equals(expected)
    assert column_names(path) == expected.columns


def test_sas_formats_say_what_is_a_date(sas):
    days = ["YYMMDD10.", "DDMMYYS10.", "MONYY7.", "YYMMN6.", "YYQ6.", "E8601DA.", "JULIAN7.", "NLDATE20."]
    seconds, others = ["DATETIME22.3", "E8601DT.", "DTDATE9.", "NLDATM."], ["BEST12.", "DOLLAR12.2", "TIME8."]
    formats = {f"v{number}": form for number, form in enumerate(days + seconds + others)}
    path = sas({name: [SECOND if form in seconds else DAY] for name, form in formats.items()}, formats)
    assert read_table(path).frame.row(0) == (*[date(2007, 3, 28)] * 12, *[DAY] * 3)


def test_numbers_with_no_format_are_counted_from_1960(sas):
    frame = read_table(sas({"at": [SECOND]}), Roles(dates=["at"])).frame
    assert frame["at"][0] == date(2007, 3, 28)


def test_special_missing_values_stay_apart(sas):
    path = sas(
        {"x": [1.5, ".A", None, "._", ".Z"], "day": [DAY, ".N", None, 2_936_547, DAY], "n": range(5)}, {"day": "DATE9."}
    )
    frame = read_table(path, Roles(text=["x"])).frame
    assert frame["x"].to_list() == ["1.5", ".A", None, "._", ".Z"]
    assert frame["day"].is_null().to_list() == [False, True, True, True, False]


def test_labels_come_from_a_catalogue_that_covers_the_column(tmp_path):
    formats = {"tenure": "TENURE.", "band": "BAND.", "bad": "BAD."}
    path = write_sas(tmp_path / "a.sas7bdat", {"tenure": [1, 2], "band": [300, 710], "bad": [0, 1]}, formats)
    assert read_table(path).frame.row(0) == (1, 300, 0)
    labels = {"TENURE": {1: "Own", 2: "Rent"}, "BAND": {300: "Low", 700: "High"}, "BAD": {0: "Good", 1: "Default"}}
    write_catalogue(tmp_path / "formats.sas7bcat", labels)
    assert read_table(tmp_path, Roles(flags=["bad"])).frame.rows() == [("Own", 300, False), ("Rent", 710, True)]


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_a_stata_file_from_pandas(tmp_path, version):
    units = ["td", "tc", "tw", "tm", "tq", "th"]
    loans = pd.DataFrame(dict.fromkeys(units, (datetime(2007, 8, 28, 23, 30), pd.NaT)))
    loans = loans.assign(rate=np.float32([0.1, 7]), home=pd.Categorical(["Own", "Rent"]), bank=["é", ""])
    loans.to_stata(
        tmp_path / "a.dta", convert_dates=dict(zip(units, units, strict=True)), write_index=False, version=version
    )
    days = [
        date(2007, 8, 28),
        date(2007, 8, 28),
        date(2007, 8, 27),
        date(2007, 8, 1),
        date(2007, 7, 1),
        date(2007, 7, 1),
    ]
    assert read_table(tmp_path / "a.dta").frame.rows() == [(*days, 0.1, "Own", "é"), (*[None] * 6, 7, "Rent", None)]


def test_statas_special_values_and_labels_of_some_codes(tmp_path):
    loans, path = pd.DataFrame({"score": [700, "a", 999], "at": [3.6e6] * 3}), tmp_path / "a.dta"
    given = {"missing_user_values": {"score": ["a"]}, "variable_value_labels": {"score": {999: "No hit"}}}
    pyreadstat.write_dta(loans, path, variable_format={"at": "%tcHH:MM"}, **given)
    assert read_table(path, Roles(text=["score"])).frame.rows() == [("700", 3.6e6), (".a", 3.6e6), ("No hit", 3.6e6)]


def test_a_transport_file_in_a_code_page(tmp_path, caplog):
    path = write_sas(tmp_path / "a.xpt", {"bank": ["CrXdit"], "n": [1]})
    path.write_bytes(path.read_bytes().replace(b"CrX", b"Cr\xe8"))
    assert (read_table(path).frame["bank"][0], "--encoding" in caplog.text) == ("Crèdit", True)
    assert read_table(path, options=ReadOptions(encoding="cp1250")).frame["bank"][0] == "Crčdit"


def test_what_cannot_be_read_is_named(tmp_path, read):
    whole = write_sas(tmp_path / "a.xpt", {name: range(1, 101) for name in "abc"}).read_bytes()
    for content, message in (
        (whole[:-80], "cut short"),
        (whole[:-24], "cut short"),
        (whole + whole[240:], "several data sets"),
        (b"**COMPRESSED** " * 5, "PROC CPORT"),
    ):
        with pytest.raises(InputError, match=message):
            read(content)


@pytest.mark.parametrize("ending", ["sas7bdat", "xpt", "dta"])
def test_damaged_files_give_a_table_or_a_message(tmp_path, read, ending):
    path, draw, refused = tmp_path / f"a.{ending}", random.Random(ending), 0
    if ending == "dta":
        pyreadstat.write_dta(pl.DataFrame(LOANS, strict=False), path)
    else:
        write_sas(path, LOANS, {"Made": "DATE9."})
    whole = path.read_bytes()
    filled = [at for at, byte in enumerate(whole) if byte not in b"\0 "]
    for _ in range(60):
        data = bytearray(whole[: draw.choice([None, None, draw.randrange(len(whole))])])
        data[min(draw.choice(filled), len(data) - 1)] = draw.randrange(256)
        try:
            table = read(bytes(data))
        except InputError as error:
            assert "loans.csv" in str(error)
            refused += 1
        else:
            assert table.frame.height
    assert 10 < refused < 60
