"""The report's tables as a workbook. Figures are numbers, and text is never taken for a formula, a number or a link."""

from __future__ import annotations

import math
from datetime import date
from typing import Any

import xlsxwriter

from connectors.files import atomic
from engine.commands.ecl import tables
from engine.commands.ecl.result import WORKBOOK, Provision
from engine.commands.ecl.tables import Sheet, sheets

_NUMBER_FORMATS = {
    tables.MONEY: "#,##0.00",
    tables.COUNT: "#,##0",
    tables.SHARE: "0.00%",
    tables.FACTOR: "0.00",
    tables.SIZE: "0.000",
    tables.PLAIN: "0",
    tables.TEXT: "@",
    "+.1%": "+0.0%;-0.0%",
}
_MOST_LEFT_OUT, _WIDEST, _LONGEST_TEXT = 10_000, 90, 32_000


def write_workbook(result: Provision) -> None:
    found = list(sheets(result).values())
    if count := result.totals["left_out"]:
        some = f": the first {_MOST_LEFT_OUT:,} of {count:,} in left_out.csv" * (count > _MOST_LEFT_OUT)
        found.append(Sheet("Left out", f"Open loans that are left out{some}", result.left_out.head(_MOST_LEFT_OUT)))
    with atomic(result.folder / WORKBOOK) as scratch, scratch.open("wb") as file:
        book = xlsxwriter.Workbook(file, {"in_memory": True})
        for sheet in found:
            _write_sheet(book, sheet)
        book.close()


def _write_sheet(book: Any, sheet: Sheet) -> None:
    page, rows = book.add_worksheet(sheet.name), sheet.rows
    page.write_string(0, 0, sheet.title, book.add_format({"bold": True, "font_size": 13}))
    page.freeze_panes(3, 0)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    day = book.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
    for column, (header, spec) in enumerate(zip(sheet.headers, sheet.formats, strict=True)):
        side = {"align": "left" if spec == tables.TEXT or not column else "right", "valign": "top"}
        style = side | {"num_format": _NUMBER_FORMATS[spec], "text_wrap": spec == tables.TEXT}
        plain, bold = book.add_format(style), book.add_format(style | {"bold": True, "top": 1})
        page.write_string(2, column, header, book.add_format(side | {"bold": True, "bottom": 1}))
        widest = len(header)
        for at, row in enumerate(rows):
            value, look = row[column], bold if sheet.total and at == len(rows) - 1 else plain
            if isinstance(value, bool):
                value = "yes" if value else "no"
            if isinstance(value, str):
                # XlsxWriter takes text between these tags for rich text, and would copy it in unescaped.
                rich = value.startswith("<r>") and value.endswith("</r>")
                page.write_string(3 + at, column, value[:_LONGEST_TEXT] + " " * rich, look)
            elif isinstance(value, date):
                page.write_datetime(3 + at, column, value, day)
            elif value is not None and math.isfinite(value):
                page.write_number(3 + at, column, value, look)
            widest = max(widest, len(format(value, spec) if isinstance(value, float) else str(value)))
        page.set_column(column, column, min(widest, _WIDEST) + 2)
