"""Real loans, saved in each form, give the table that polars reads from the clean file."""

from datetime import date

import polars as pl
import polars.selectors as cs
import pytest

from connectors.tables import ReadOptions, Roles, read_table

DATES = {"sba_loans.csv.gz": ["approved", "charged_off"], "lending_club.csv.gz": ["issued", "defaulted", "repaid"]}


def spelt(frame, columns, spell):
    return frame.with_columns(
        pl.Series(name, [None if value is None else spell(value) for value in frame[name]], dtype=pl.String)
        for name in cs.expand_selector(frame, columns)
    )


def european(frame, path):
    frame = spelt(frame, cs.numeric(), lambda value: f"{value:,}".translate(str.maketrans(",.", ".,")))
    text = frame.write_csv(separator=";", date_format="%d.%m.%Y", line_terminator="\r\n")
    path.write_bytes(f"Kreditübersicht\r\n\r\n{text};;;\r\n".encode("cp1252"))


def american(frame, path):
    frame = spelt(frame, cs.integer(), lambda value: f"${value:,}")
    frame = spelt(frame, cs.float(), lambda value: f"{float(f'{value}e2')}%")
    frame = frame.rename(lambda name: name.replace("_", " ").title())
    frame.write_csv(path, date_format="%m/%d/%Y", null_value="NULL", include_bom=True)


def unicode_text(frame, path):
    path.write_bytes(frame.write_csv(separator="\t", date_format="%d-%b-%y", null_value="NA").encode("utf-16"))


FORMS = {
    "european": european,
    "american": american,
    "unicode text": unicode_text,
    "serials": lambda frame, path: spelt(frame, cs.date(), lambda d: str((d - date(1899, 12, 30)).days)).write_csv(
        path
    ),
    "zones": lambda frame, path: spelt(frame, cs.date(), lambda day: f"{day}T00:00:00+09:00").write_csv(path),
    "excel": lambda frame, path: frame.write_excel(path),
    "json lines": lambda frame, path: frame.write_ndjson(path),
    "parquet": lambda frame, path: frame.write_parquet(path),
}


@pytest.fixture(scope="module", params=DATES)
def loans(request, real_data):
    types = {"loan_id": pl.String, "lgd": pl.Float64} | dict.fromkeys(DATES[request.param], pl.Date)
    frame = pl.read_csv(real_data(request.param), schema_overrides=types, infer_schema_length=10_000)
    return request.param, frame, Roles(text=["loan_id"], dates=DATES[request.param])


def test_the_whole_clean_file(loans, real_data):
    name, frame, roles = loans
    table = read_table(real_data(name), roles)
    assert table.frame.cast(frame.schema).equals(frame)
    assert not table.rejected


@pytest.mark.parametrize("form", FORMS)
def test_each_form(loans, form, tmp_path):
    name, frame, roles = loans
    sample, path = frame.gather_every(100), tmp_path / "loans.xlsx"
    FORMS[form](sample, path)
    # Lending Club's dates are all first days of a month, so they cannot show their order.
    order = {"european": "dmy", "american": "mdy"}.get(form) if "lending" in name else None
    table = read_table(path, roles, ReadOptions(date_order=order))
    assert table.frame.to_dicts() == sample.to_dicts()
    assert not table.rejected
