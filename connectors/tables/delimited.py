"""CSV and its kin. polars reads the regular lines; Python's csv module looks at the others one by one."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables.cells import Cells, Point, lines_of, without_empty_rows
from connectors.tables.header import SEARCHED_ROWS, empty, find_header, name_columns
from connectors.tables.limits import MAX_FIELD_BYTES, check_cells, check_columns, field_too_long
from connectors.tables.table import Table, check_rejected, numbered, origin_of

_SEPARATORS = ",;\t|"
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER_FIELD = re.compile(r'(^|[,;\t|])"?-?\d')
HEAD_BYTES = 2_000_000
_MOST_LINES_IN_ROW = 200
_UNCLOSED = "A quotation mark is never closed. Close it, or double it if it is part of the text."


@dataclass(frozen=True)
class _Layout:
    source: str
    separator: str
    header: list[str]
    lines_before: int  # The title and the header.

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {str(index): pl.String() for index in range(len(self.header))}


def read_delimited(data: bytes, source: str, separator: str | None) -> Cells:
    """The cells of UTF-8 text whose lines end in a line feed."""
    layout = _find_layout(data, source, separator)
    lines = max(data.count(b"\n") + (not data.endswith(b"\n")) - layout.lines_before, 0)
    check_cells(lines, len(layout.header), source)
    table = _read_regular(data, layout, lines) or _read_irregular(data, layout)
    frame, origin = without_empty_rows(table.frame, table.origin)
    point = Point.USUAL if layout.separator == "," else Point.DOUBTFUL
    return Cells(Table(name_columns(frame, layout.header, source), origin, table.rejected), point)


def _find_layout(data: bytes, source: str, separator: str | None) -> _Layout:
    head = data[:HEAD_BYTES].split(b"\n", SEARCHED_ROWS)[:SEARCHED_ROWS]
    lines = [line.decode(errors="ignore") for line in head]
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        raise empty(source)
    if re.match(r"<(\?xml|!doctype|html|table)|%PDF", first, re.IGNORECASE):
        raise InputError(f"{source} is a web page or a document, not a table. Save it as CSV or as an Excel workbook.")
    if hint := _SEPARATOR_HINT.fullmatch(lines[0]):
        separator, lines[0] = separator or (hint[1] if hint[1] in _SEPARATORS else None), ""
    separator = separator or max(_SEPARATORS, key=lambda mark: _regularity(lines, mark))
    rows, ends = [], [0]
    while ends[-1] < len(lines):
        fields, used = _split(lines[ends[-1] :], separator, None)
        if fields is None and len(lines[ends[-1]]) > MAX_FIELD_BYTES:
            raise field_too_long(f"{source}, row {ends[-1] + 1},")
        check_columns(len(fields or ()), source)
        rows.append(fields or [])
        ends.append(ends[-1] + used)
    index = find_header(rows, source)
    return _Layout(source, separator, rows[index], ends[index + 1])


def _regularity(lines: Sequence[str], separator: str) -> tuple[bool, int, int]:
    """Of the lines that this separator cuts alike: whether the first could be a header, their number, their width."""
    counts = [_QUOTED.sub("", line).count(separator) for line in lines]
    alike, count = max(((alike, count) for count, alike in Counter(counts).items() if count), default=(0, 0))
    usual = 2 * alike >= sum(bool(line.strip()) for line in lines)
    return usual and not _NUMBER_FIELD.search(lines[counts.index(count)]), alike, count


def _parse(data: bytes, layout: _Layout, skip_lines: int = 0) -> pl.DataFrame:
    return pl.read_csv(
        data,
        has_header=False,
        separator=layout.separator,
        schema=layout.schema,
        skip_lines=skip_lines,
        raise_if_empty=False,
    )


def _read_regular(data: bytes, layout: _Layout, lines: int) -> Table | None:
    """The whole file at once, if every line is one row with the header's number of fields."""
    mark = layout.separator.encode()
    quoted = b'"' in data
    if len(data) < lines * len(layout.header) or (quoted and (mark + b' "' in data or b'\n "' in data)):
        return None
    try:
        frame = _parse(data, layout, layout.lines_before)
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines:
        return None
    # polars pads short rows with nulls, so only a count of the separators shows them.
    if frame[:, -1].has_nulls():
        start = 0
        for _ in range(layout.lines_before):
            start = data.find(b"\n", start) + 1 or len(data)
        within = pl.sum_horizontal(pl.all().str.count_matches(layout.separator, literal=True).sum())
        if data.count(mark, start) != (frame.width - 1) * frame.height + (frame.select(within).item() if quoted else 0):
            return None
    return Table(frame, numbered(layout.source, layout.lines_before + 1, frame.height))


def _read_irregular(data: bytes, layout: _Layout) -> Table:
    lines = lines_of(data).slice(layout.lines_before)
    mark, width = f"\\x{ord(layout.separator):02x}", len(layout.header)
    # With its separators doubled, each field has one of its own on both sides for the pattern to take.
    doubled = lines.str.replace_all(layout.separator, layout.separator * 2, literal=True)
    bare = doubled.str.replace_all(f'(^|{mark})"(?:[^"]|"")*"($|{mark})', "${1}${2}")
    regular = (bare.str.count_matches(mark) == 2 * (width - 1)) & ~bare.str.contains('"', literal=True)
    blank = lines.str.contains(f"^[\\s{mark}]*$")
    keep = (regular & ~blank).to_numpy(writable=True)
    rows, positions, rejected = [], [], list[Rejection]()
    for index, used, fields in _odd_rows(lines, (~regular & ~blank).arg_true(), layout):
        keep[index : index + used] = False
        position = layout.lines_before + index + 1
        if fields is not None and _fits(fields, layout.header):
            rows.append([field or None for field in fields[:width]] + [None] * (width - len(fields)))
            positions.append(position)
        else:
            rejected.append(Rejection(layout.source, position, _fault(fields, width), lines[index]))
            check_rejected(len(rejected), len(lines), rejected)
    kept = pl.Series(keep)
    frame = pl.DataFrame(rows, schema=layout.schema, orient="row")
    if kept.any():
        frame = pl.concat([_parse(("\n" + lines.filter(kept).str.join("\n").item() + "\n").encode(), layout, 1), frame])
    numbers = pl.concat(
        [kept.arg_true().cast(pl.Int64) + layout.lines_before + 1, pl.Series(positions, dtype=pl.Int64)]
    )
    if rows:
        frame, numbers = frame[numbers.arg_sort()], numbers.sort()
    return Table(frame, origin_of(layout.source, numbers), rejected)


def _odd_rows(lines: pl.Series, odd: pl.Series, layout: _Layout) -> Iterator[tuple[int, int, list[str] | None]]:
    """For each row that starts on an odd line: its index, its number of lines, and its fields if it can be split."""
    following = 0
    for index, line in zip(odd, lines.gather(odd), strict=True):
        if index < following:
            continue
        fields, used = _split([line], layout.separator, layout.header)
        check_columns(len(fields or ()), f"{layout.source}, row {layout.lines_before + index + 1},")
        if fields is None:
            if len(line) > MAX_FIELD_BYTES:
                raise field_too_long(f"{layout.source}, row {layout.lines_before + index + 1},")
            fields, used = _split(lines.slice(index, _MOST_LINES_IN_ROW).to_list(), layout.separator, layout.header)
        following = index + used
        yield index, used, fields


def _split(lines: Sequence[str], separator: str, header: Sequence[str] | None) -> tuple[list[str] | None, int]:
    """The first row's fields, and the lines that it takes. A stray quotation mark spoils its own line and no other."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        fields = next(reader)
        if reader.line_num == 1 or header is None or _fits(fields, header):
            return fields, reader.line_num
    # Text after a closing mark breaks the strict rules, but leaves no doubt where the fields end.
    with suppress(csv.Error):
        fields = next(csv.reader([lines[0] + "\n"], delimiter=separator, skipinitialspace=True))
        if not any("\n" in field for field in fields):
            return fields, 1
    return None, 1


def _fits(fields: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row and the header differ by no more than separators at the end of the line."""
    return not any(cell.strip() for cell in (*fields[len(header) :], *header[len(fields) :]))


def _fault(fields: Sequence[str] | None, width: int) -> str:
    if fields is None:
        return _UNCLOSED
    fix = (
        "Put quotation marks around any value that holds the separator."
        if len(fields) > width
        else "Add the missing fields, or export the file again if it was cut short."
    )
    return f"The header has {width} fields, and this row has {len(fields)}. {fix}"
