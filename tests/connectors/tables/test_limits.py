import gzip
import json
import tracemalloc

import polars as pl
import pytest

from connectors.errors import InputError
from connectors.tables import categories, columns, limits, read_table, table


def test_too_many_columns(read):
    names = [f"c{number}" for number in range(limits.MAX_COLUMNS + 1)]
    header = ",".join(names)
    for content in (
        header + "\n1\n",
        "a,b\n" + "1,2\n" * 200 + header,
        "".join(f'{{"{name}": 1}}\n' for name in names),
    ):
        with pytest.raises(InputError, match="limit of 5,000 columns"):
            read(content)


@pytest.mark.parametrize("before", [0, 200])
@pytest.mark.parametrize("row", ["x,{}", 'x,"{}', "x,y,{}"])
def test_a_field_too_long(read, row, before):
    with pytest.raises(InputError, match=f"row {before + 2},.*limit of 100,000 bytes"):
        read("a,b\n" + "x,y\n" * before + row.format("z" * 200_000))


@pytest.mark.parametrize("depth", [limits.MAX_NESTING + 1, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [('{"a":', "}"), ("[", "]")])
def test_nesting_too_deep(read, opening, closing, depth):
    with pytest.raises(InputError, match=r"row 1, nests .* limit of 16"):
        read('{"a":' + opening * depth + "1" + closing * depth + "}")


def test_a_zip_bomb_is_refused_in_bounded_memory(read):
    ten_gigabytes = gzip.compress(b"1,1\n" * 2_500_000) * 1_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unzips to more than the limit"):
            read(ten_gigabytes)
        assert tracemalloc.get_traced_memory()[1] < 2 * limits.UNZIP_ALLOWANCE_BYTES
    finally:
        tracemalloc.stop()


def test_too_many_cells(read):
    names = [f"c{number}" for number in range(limits.MAX_COLUMNS)]
    for wide, narrow in ((",".join(names), "\n"), (json.dumps(dict.fromkeys(names)), '\n{"c1": 1}')):
        with pytest.raises(InputError, match="limit of 1,000,000,000 cells"):
            read(wide + narrow * 300_000)


def test_too_much_text(save):
    with save("a\n").open("ab") as sparse:
        sparse.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="Save it as Parquet"):
        read_table(sparse.name)


def test_too_many_categories(read_column, monkeypatch):
    for module in (categories, columns):
        monkeypatch.setattr(module, "MAX_CATEGORIES", 3)
    assert read_column("abc").frame.height == 3
    with pytest.raises(InputError, match=r"'x' .* limit of 3 categories.*--ignore"):
        read_column("abcd")
    with pytest.raises(InputError, match="limit of 3 categories"):
        read_table(pl.DataFrame({"x": list("abcd")}))


def test_too_many_rejected_rows(read_column, monkeypatch):
    monkeypatch.setattr(table, "MAX_REJECTED_ROWS", 3)
    with pytest.raises(InputError, match=r"limit of 3 rows.*not a date"):
        read_column("abcd", dates=["x"])
    with pytest.raises(InputError, match=r"limit of 3 rows.*this row has 3"):
        read_column(["a"] * 9 + ["a\tb"] * 4)
