"""Workbooks, JSON Lines, Parquet, frames and folders."""

import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from connectors.errors import InputError
from connectors.tables import ReadOptions, Roles, as_features, column_names, match_columns, open_table, read_table


def workbook(path, sheets, top=0, left=0):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(top + number, left, row)
    return path


def test_a_sheet_keeps_its_values_and_row_numbers(tmp_path):
    rows = [["Loans"], [], ["Zip", "Rate", "Day", "Flag"], ["00501", 1 / 3, date(2007, 3, 4), True], []]
    rows += [["94103", "NA", 39169, False], ["10001", 1.25e-12, "2007-03", True], ["10002", 1.234, "soon", True]]
    table = read_table(workbook(tmp_path / "a.xlsx", {"Loans": rows}, top=2, left=1), Roles(dates=["day"]))
    assert table.frame.rows() == [
        ("00501", 1 / 3, date(2007, 3, 4), "true"),
        ("94103", None, date(2007, 3, 28), "false"),
        ("10001", 1.25e-12, date(2007, 3, 1), "true"),
    ]
    assert (table.origin["position"].to_list(), table.rejected[0].position) == ([6, 8, 9], 10)


def test_an_opendocument_sheet(tmp_path):
    name = '<table:table-cell office:value-type="string"><text:p>Rate</text:p></table:table-cell>'
    value = '<table:table-cell office:value-type="percentage" office:value="0.1375"/>'
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in (name, value))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Loans">{rows}</table:table>')
    assert read_table(tmp_path / "a.ods").frame.to_dicts() == [{"rate": 0.1375}]


def test_choosing_a_sheet(tmp_path, caplog):
    path = workbook(tmp_path / "a.xlsx", {"Notes": [["note"], ["x"]], "Loans": [["a", "b"], [1, 2]], "Blank": []})
    assert read_table(path).frame.columns == ["a", "b"]
    assert "--sheet" in caplog.text
    for sheet in ("notes", "1"):
        assert column_names(path, ReadOptions(sheet=sheet)) == ["note"]
    with pytest.raises(InputError, match="Did you mean 'Loans'"):
        read_table(path, options=ReadOptions(sheet="Lons"))
    with pytest.raises(InputError, match="is empty"):
        read_table(path, options=ReadOptions(sheet="Blank"))


def test_a_stray_cell_cannot_fill_the_memory(tmp_path):
    for name, stray in (("value.xlsx", "x"), ("format.xlsx", None)):
        with xlsxwriter.Workbook(tmp_path / name) as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["a", 1])
            sheet.write("XFD1048576", stray, book.add_format({"bold": True}))
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384, past the limit"):
        read_table(tmp_path / "value.xlsx")
    assert read_table(tmp_path / "format.xlsx").frame.to_dicts() == [{"a": 1}]


def test_json_events_with_nested_features(read):
    lines = [
        '{"type": "originated", "loan_id": 1, "features": {"FICO": 700, "zip": "00501", "own": true, "dti": NaN}}',
        "",
        '{"type": "closed", "loan_id": "1", "features": null}',
        '{"type": "closed", "loan',
        "[1]",
        '{"type": "originated", "loan_id": 2, "features": {"fico": 0.30000000000000004, "home": {"state": "NaN TX"}}}',
        '{"type": "originated", "loan_id": 3, "features": {"type": "car"}}',
    ]
    table = read("\n".join(lines), "events.jsonl", text=["type", "loan_id"])
    assert table.frame.to_dict(as_series=False) == {
        "type": ["originated", "closed", "originated"],
        "loan_id": ["1", "1", "2"],
        "fico": [700, None, 0.1 + 0.2],
        "zip": ["00501", None, None],
        "own": ["true", None, None],
        "dti": [None] * 3,
        "home_state": [None, None, "NaN TX"],
    }
    assert table.origin["position"].to_list() == [1, 3, 6]
    assert [(row.position, row.record) for row in table.rejected] == [(n, lines[n - 1]) for n in (4, 5, 7)]


def test_a_json_list_as_pandas_writes_it(read):
    text = pd.DataFrame({"day": pd.to_datetime(["2007-03-28"]), "x": [1.234]}).to_json(
        orient="records", date_format="iso"
    )
    assert read(text, "loans.json", dates=["day"]).frame.row(0) == (date(2007, 3, 28), 1.234)


def test_parquet_types_pass_through(tmp_path):
    frame = pl.DataFrame(
        {
            "FICO": pl.Series([700, None], dtype=pl.Int16),
            "rate": pl.Series([0.5, float("inf")], dtype=pl.Float32),
            "country": ["NA", " x"],
            "features": [{"amount": Decimal("0.1375"), "own": True}, None],
            "history": [[1], [2]],
        }
    )
    path = tmp_path / "a[1].parquet"
    frame.write_parquet(path)
    (part,) = open_table(path, Roles(ignore=["history"]))
    assert (part.columns, part.rows) == (["FICO", "rate", "country", "amount", "own"], 2)
    assert part.read().frame.dtypes == [pl.Int16, pl.Float32, pl.Categorical, pl.Float64, pl.Categorical]
    assert part.read().frame.rows() == [(700, 0.5, "NA", 0.1375, "true"), (None, None, " x", None, None)]
    assert part.read(["own", "FICO"]).frame.columns == ["own", "FICO"]
    assert part.read([]).origin["position"].to_list() == [1, 2]
    with pytest.raises(InputError, match=r"'history'.*--ignore"):
        read_table(path)


def test_a_frames_numbers_are_not_copied():
    values = np.arange(1_000.0)
    read = read_table(pl.DataFrame({"x": values, "w": values}), Roles(numbers=["w"])).frame
    assert all(np.shares_memory(read[name].to_numpy(), values) for name in "xw")


def test_typed_text_that_holds_numbers_is_reported(caplog):
    read_table(pl.DataFrame({"rate": [f"{n}" for n in range(100, 199)]}))
    assert "'rate' of the data frame holds many numbers" in caplog.text


def test_a_damaged_parquet_file_is_named(save, tmp_path):
    pl.DataFrame({"a": range(100)}).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match=r"b\.parquet is damaged or cut short"):
        read_table(save((tmp_path / "a.parquet").read_bytes()[:-20], "b.parquet"))
    with pytest.raises(InputError, match="not a Parquet file"):
        read_table(save("a,b\n1,2\n", "c.parquet"))


def test_folders_and_globs_skip_sidecars(save, tmp_path):
    for number, name in enumerate(["vintage=2001/a", "vintage=2002/a", "_truth/a", ".cache/a", "_extra"]):
        pl.DataFrame({"x": [number]}).write_parquet(save(b"", f"book/{name}.parquet"))
    save("{}", "book/_book.json")
    save("Notes", "book/README.txt")
    for source in ("book", "book/**/*.parquet", "book/*/*.parquet", "book/vintage=*"):
        assert [part.read().frame.to_dicts() for part in open_table(tmp_path / source)] == [[{"x": 0}], [{"x": 1}]]
    for source in ("book/_truth", "book/_truth/*.parquet"):
        assert read_table(tmp_path / source).frame["x"].to_list() == [2]


def test_text_files_share_one_type_for_a_column(save, tmp_path):
    first, second = save("Zip,x\n94103,\n", "a.csv"), save("x;zip\n0,5;00501\n", "b.csv")
    (part,) = open_table(tmp_path)
    assert part.read().frame.rows() == [("94103", None), ("00501", 0.5)]
    assert part.read().origin.rows() == [(str(first), 2), (str(second), 2)]
    save("zip\n10001\n", "c.csv")
    with pytest.raises(InputError, match=r"c\.csv has no column 'x'"):
        read_table(tmp_path, Roles(numbers=["x"]))


def test_parquet_files_must_agree_on_a_type(tmp_path):
    pl.DataFrame({"x": [None]}).write_parquet(tmp_path / "a.parquet")
    pl.DataFrame({"x": ["1"]}).write_parquet(tmp_path / "b.parquet")
    assert read_table(tmp_path).frame["x"].to_list() == [None, "1"]
    pl.DataFrame({"x": [1]}).write_parquet(tmp_path / "c.parquet")
    with pytest.raises(InputError, match=r"b\.parquet but Int64 in .*c\.parquet"):
        read_table(tmp_path)
    assert read_table(tmp_path, Roles(categorical=["x"])).frame["x"].to_list() == [None, "1", "1"]


def test_a_wrong_path_is_explained(save, tmp_path):
    with pytest.raises(InputError, match="holds no CSV"):
        read_table(tmp_path)
    save("a\n1\n")
    with pytest.raises(InputError, match=r"Did you mean 'loans\.csv'"):
        read_table(tmp_path / "lons.csv")
    with pytest.raises(InputError, match="No file matches"):
        read_table(tmp_path / "*.parquet")


def test_columns_come_back_under_the_name_asked_for(read):
    text = "LoanID,Issue Date,Secret,Other  Thing\n1,2007-03,x,2\n"
    table = read(text, text=["loan_id"], dates=["ISSUE_DATE", "closed"], ignore=["secret"], optional=["closed"])
    assert table.frame.columns == ["loan_id", "ISSUE_DATE", "other_thing"]
    with pytest.raises(InputError, match=r"no column 'secrte'\. Did you mean 'secret'"):
        read(text, ignore=["secrte"])
    with pytest.raises(InputError, match="one use"):
        read(text, text=["secret"], dates=["secret"])


def test_an_exact_name_wins_and_a_doubtful_one_is_refused():
    assert match_columns(["A", "a"], ["a"]) == {"a": "a"}
    with pytest.raises(InputError, match="could mean"):
        match_columns(["Ab", "aB"], ["ab"])


def test_a_named_pandas_index_is_a_column():
    frame = pd.DataFrame({"loan_id": ["a"], "x": [1]})
    assert read_table(frame.set_index("loan_id")).frame.columns == read_table(frame).frame.columns == ["loan_id", "x"]


def test_features_from_pandas_and_arrays():
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None], dtype="Int8"),
            "level": pd.Categorical([2.0, None]),
            "mixed": ["x", 1.0],
            "boxed": pd.Series([1, 2.5], dtype=object),
            "day": pd.to_datetime(["1970-01-03", None]),
            0: [True, False],
        }
    )
    assert as_features(frame).rows() == [(1, "2", "x", 1, 2, "true"), (None, None, "1", 2.5, None, "false")]
    assert as_features(np.array([[1, np.nan], [2, 3]]), ["x0"]).rows() == [("1", None), ("2", 3)]
    assert as_features([[1, "a"], [2.5, None]]).rows() == [(1, "a"), (2.5, None)]
    with pytest.raises(InputError, match="2D array"):
        as_features(np.ones(3))
