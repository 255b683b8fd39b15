import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile

import pyarrow
import pytest

from connectors.errors import InputError
from connectors.tables import column_names

CLEAN = "loan_id,bank,loan_amount\n007,Crédit Sud,1.5\n8,Acme,2\n"
ROWS = [
    {"loan_id": "007", "bank": "Crédit Sud", "loan_amount": 1.5},
    {"loan_id": "8", "bank": "Acme", "loan_amount": 2},
]


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number}.csv", member)
    return buffer.getvalue()


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",Acme", ', "Acme"'),
    "header in words": CLEAN.replace("loan_id,bank,loan_amount", ' Loan ID,BANK,"Loan\nAmount "'),
    "title": "Loans, as exported\n\n" + CLEAN,
    "padded title": "Loans,,\nSource:,Head office,\nDate:,2020-01-01,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "separator at each line's end": CLEAN.replace("\n", ",\n"),
    "separator at the rows' ends": CLEAN.replace("5\n", "5,\n").replace("2\n", "2,\n"),
    "pandas' row numbers": ",loan_id,bank,loan_amount\n0,007,Crédit Sud,1.5\n1,8,Acme,2\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, save, form):
    table = read(FORMS[form], text=["loan_id"])
    assert (table.frame.to_dicts(), table.rejected) == (ROWS, [])
    assert column_names(save(FORMS[form])) == list(ROWS[0])


def test_bad_rows_are_rejected_whole_with_their_line(read):
    lines = ["Title", "", "a,b,c", '1,"two', 'lines",x', "2,short", "", "3,x,y,z", '4,"open,x', '5,5" disk,x', "6,x"]
    table = read("\n".join(lines))
    assert table.frame["b"].to_list() == ["two\nlines", '5" disk']
    assert table.origin["position"].to_list() == [4, 10]
    assert [(row.position, row.record) for row in table.rejected] == [(n, lines[n - 1]) for n in (6, 8, 9, 11)]
    assert "has 3 fields, and this row has 4" in table.rejected[1].reason
    assert "never closed" in table.rejected[2].reason


def test_columns_may_be_named_by_numbers(read):
    assert read("0,1,2,bad\n7,8,9,0\n").frame.to_dicts() == [{"0": 7, "1": 8, "2": 9, "bad": 0}]


def test_a_short_row_is_not_hidden_by_a_quoted_separator(read):
    table = read('a,b,c\n1,"x,y",\n2,z\n3,w,\n')
    assert [row.position for row in table.rejected] == [3]


def test_a_ragged_row_does_not_change_the_separator(read):
    table = read("name;rate\n" + "a;1,5\n" * 20 + "b;2,5;x\n" * 2)
    assert (table.frame["rate"].to_list(), len(table.rejected)) == ([1.5] * 20, 2)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_pythons_csv_module(read, seed):
    draw = random.Random(seed)
    separator, letters = draw.choice(",;\t"), draw.choice(['ab,;\t" \né', 'ab,;"', "ab"])
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, quoting=draw.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
    writer.writerow("abc")
    good, bad = {}, []
    for _ in range(40):
        ragged = seed % 2 and draw.random() < 0.1
        width, some = (draw.choice([2, 4]), "ab") if ragged else (3, letters)
        row = [f"<{''.join(draw.choices(some, k=draw.randrange(5)))}>" for _ in range(width)]
        line = buffer.getvalue().count("\n") + 1
        writer.writerow(row)
        if ragged:
            bad.append(line)
        else:
            good[line] = tuple(row)
    table = read(buffer.getvalue(), text=list("abc"), separator=separator)
    assert dict(zip(table.origin["position"], table.frame.rows(), strict=True)) == good
    assert [row.position for row in table.rejected] == bad


def test_a_code_page_is_never_guessed_in_silence(read, caplog):
    read(CLEAN.encode("cp1252"))
    assert "line 2" in caplog.text
    assert "--encoding" in caplog.text
    russian = "bank,a\nСбербанк,1\n".encode("cp1251")  # noqa: RUF001
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read(russian)
    assert read(russian, encoding="cp1251").frame["bank"][0] == "Сбербанк"


REFUSED = {
    "is empty": ["", " \n\n", ",,\n,,\n", b"\xef\xbb\xbf", gzip.compress(b"")],
    "header but no rows": ["a,b", "a,b\n\n,\n"],
    "no header": ["1,2,3\n4,5,6\n"],
    "two columns named 'loan_id'": ["Loan ID,loan_id\n1,2\n"],
    "takes for a pattern": ["*,a\n1,2\n", "^b$,a\n1,2\n"],
    "binary": [random.Random(0).randbytes(5_000)],
    "cut short": [gzip.compress(CLEAN.encode())[:-12], zipped(CLEAN)[:-30], lzma.compress(CLEAN.encode())[:-20]],
    "line 4 holds a zero byte": [CLEAN.encode() + bytes(500)],
    "holds 2 files": [zipped(CLEAN, CLEAN)],
    "web page": ["<!DOCTYPE html>\n<p>Sign in</p>"],
    "not utf-16": [CLEAN.encode("utf-16")[:-1]],
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_unusable_file_gets_one_message(read, message):
    for content in REFUSED[message]:
        with pytest.raises(InputError, match=rf"loans\.csv.*{message}"):
            read(content)
