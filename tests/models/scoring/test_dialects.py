"""The SQL of each dialect: run on PostgreSQL and MySQL, and for the others parsed by sqlglot and run in DuckDB."""

import csv
import io
import math

import numpy as np
import polars as pl
import pytest
import sqlglot
from sqlglot import exp

from engine.models.files import write_model
from engine.models.scorecard.export.dialects import DIALECTS
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups
from tests.models.scoring.samples import ALIKE, alike_card, ratio_card, small_card, worded_card
from tests.models.scoring.test_exports import assert_same_figures, exported, in_duckdb
from tests.mysql import MySQL

PARSED = {"sqlserver": "tsql", "oracle": "oracle", "snowflake": "snowflake", "bigquery": "bigquery", "spark": "spark"}


@pytest.fixture(scope="module")
def mysql():
    with MySQL() as server:
        yield server


@pytest.fixture(params=["awkward", "ratios", "alike", "words"])
def case(request, tmp_path):
    if request.param == "awkward":
        return request.getfixturevalue("awkward")[:2]
    return {"ratios": ratio_card, "alike": alike_card, "words": worded_card}[request.param](tmp_path / "card.json")


def loading(loans, quote, types, text):
    """Statements that make the table. Text goes in as hexadecimal, so that no escape of ours is trusted."""

    def value(each):
        if isinstance(each, float):
            return repr(each) if math.isfinite(each) else types.get("endless", "NULL").format(each)
        return text.format(each.encode().hex()) if isinstance(each, str) else "NULL" if each is None else str(each)

    columns = [
        f"{quote}{name.replace(quote, 2 * quote)}{quote} {types.get(dtype, 'BIGINT')}"
        for name, dtype in loans.schema.items()
    ]
    rows = ", ".join(f"({', '.join(map(value, row))})" for row in loans.rows())
    made = f"DROP TABLE IF EXISTS exported; CREATE TABLE exported ({', '.join(columns)});"
    return f"{made} INSERT INTO exported VALUES {rows};"


def by_loan(rows, loans):
    header, *rows = rows
    found = {row[0]: row for row in rows}
    assert len(rows) == loans.height
    columns = dict(zip(header, zip(*(found[str(each)] for each in loans["loan_id"]), strict=True), strict=True))
    return columns | {name: np.array(columns[name], dtype=float) for name in ("pd", "pd_ttc")}


def test_postgresql_gives_the_engines_points(postgres, case):
    model, loans = case
    blind = "CREATE COLLATION IF NOT EXISTS blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);"
    types = {pl.String: "TEXT COLLATE blind", pl.Float64: "FLOAT8", pl.Float32: "REAL", pl.Boolean: "BOOLEAN"}
    postgres.sql(blind + loading(loans, '"', types | {"endless": "'{}'"}, "convert_from(decode('{}', 'hex'), 'UTF8')"))
    printed = postgres.sql(exported(model, "sql", dialect="PostgreSQL", table="public.exported"))
    assert_same_figures(by_loan(csv.reader(io.StringIO(printed)), loans), model, loans)


@pytest.mark.parametrize("mode", ["DEFAULT", "'ANSI,NO_BACKSLASH_ESCAPES'"])
def test_mysql_gives_the_engines_points(mysql, case, mode):
    model, loans = case
    types = {
        pl.String: "TEXT COLLATE utf8mb4_general_ci",
        pl.Float64: "DOUBLE",
        pl.Float32: "FLOAT",
        pl.Boolean: "BOOL",
    }
    mysql.sql(loading(loans, "`", types, "X'{}'"))
    query = exported(model, "sql", dialect="mysql", table="book.exported")
    lines = mysql.sql(f"SET sql_mode = {mode};\n{query}").splitlines()
    header = "".join(lines[: -loans.height])  # A name may hold a line break.
    rows = [line.split("\t") for line in (header, *lines[-loans.height :])]
    assert_same_figures(by_loan(rows, loans), model, loans)


def text_of(literal):
    """What sqlglot takes a literal to hold."""
    if isinstance(literal, exp.Add):
        return text_of(literal.left) + text_of(literal.right)
    if not isinstance(literal, exp.Func):
        return literal.name
    (argument,) = literal.expressions
    if argument.is_number:
        return chr(int(argument.name))
    first, *units = argument.name.split("\\")  # UNISTR.
    return (
        (first + "".join(chr(int(each[:4], 16)) + each[4:] for each in units))
        .encode("utf-16", "surrogatepass")
        .decode("utf-16")
    )


@pytest.mark.parametrize("dialect", PARSED)
def test_the_other_dialects_parse_and_give_the_engines_points(dialect, case, request):
    model, loans = case
    if dialect == "oracle" and "awkward" in request.node.name:
        with pytest.raises(ValueError, match="Oracle cannot hold the name"):
            exported(model, "sql", dialect=dialect)
        return
    (query,) = sqlglot.parse(exported(model, "sql", dialect=dialect), read=PARSED[dialect])
    for test in list(query.find_all(exp.In)):
        test.set("expressions", [exp.Literal.string(text_of(each)) for each in test.expressions])
    if dialect == "oracle":
        loans = loans.with_columns(pl.col(pl.String).replace("", None))
    if dialect == "sqlserver":  # It cannot store an infinity.
        loans = loans.with_columns(pl.col(pl.Float64).replace([math.inf, -math.inf, math.nan], None))
    results = in_duckdb(query.transform(for_duckdb).sql("duckdb"), loans)
    assert_same_figures({name.lower(): values for name, values in results.items()}, model, loans)


def for_duckdb(node):
    """DuckDB compares text exactly, and lacks the others' collations and Oracle's conversions."""
    if isinstance(node, exp.Collate):
        inner = node.this.unnest()
        return exp.DPipe(this=inner.left, expression=inner.right) if isinstance(inner, exp.Add) else inner
    if isinstance(node, exp.Anonymous) and node.name == "TO_NCHAR":
        return exp.cast(node.expressions[0], "text")
    if isinstance(node, exp.Cast) and node.args.get("default"):
        return exp.TryCast(this=node.this, to=node.to)
    if isinstance(node, exp.DataType) and node.is_type("float"):  # SQL Server's has 53 bits.
        return exp.DataType.build("double")
    return node


def test_no_cast_cuts_text_short_and_no_client_fills_in_a_variable(tmp_path, caplog):
    model, _ = alike_card(tmp_path / "card.json")
    queries = {dialect: exported(model, "sql", dialect=dialect) for dialect in DIALECTS}
    assert "AS NVARCHAR(MAX))" in queries["sqlserver"] and "COLLATE Latin1_General_100_BIN2" in queries["sqlserver"]
    assert "$(" not in queries["sqlserver"] and "\nGO" not in queries["sqlserver"]
    assert "&" not in queries["oracle"] and " AS loan" not in queries["oracle"] and '"KIND"' in queries["oracle"]
    assert "${" not in queries["spark"]
    assert {"$(x)", "${x}", "a&b", "a\nGO\n"} <= set(ALIKE)
    assert caplog.text.count("stores empty text as NULL") == 1


def test_long_lists_are_split_and_long_names_refused(cli, tmp_path):
    groups = Groups((tuple(f"L{number}" for number in range(2_500)),))
    write_model(tmp_path / "card.json", PointsTable(600.0, (Characteristic("z" * 60, groups, np.ones(3)),), Scaling()))
    query = sqlglot.parse_one(cli("export", tmp_path / "card.json", "--dialect", "oracle").stdout, read="oracle")
    assert [len(test.expressions) for test in query.find_all(exp.In)] == [1_000, 1_000, 500]
    assert "over 63 bytes" in cli("export", tmp_path / "card.json", "--dialect", "postgres").stderr


GRADES = ["A", "Bé", "C\\'&$(x)"]
SCALE = f"{GRADES[0]}=1%,{GRADES[1]}=5%,{GRADES[2]}"


@pytest.mark.parametrize("dialect", PARSED)
def test_a_grade_comes_out_under_its_own_name(dialect, tmp_path):
    query = exported(small_card(tmp_path / "card.json"), "sql", dialect=dialect, grades=SCALE)
    case = sqlglot.parse_one(query, read=PARSED[dialect]).selects[-1].this
    results = [*(each.args["true"] for each in case.args["ifs"]), case.args["default"]]
    assert list(map(text_of, results)) == GRADES


def test_mysql_gives_grades_as_text(mysql, tmp_path):
    loans = pl.DataFrame({"loan_id": [1], "fico": [700], "age": [30], "state": ["FL"]})
    mysql.sql(loading(loans, "`", {pl.String: "TEXT"}, "X'{}'"))
    query = exported(small_card(tmp_path / "card.json"), "sql", dialect="mysql", table="book.exported", grades=SCALE)
    printed = mysql.sql(f"SELECT CHARSET(grade), HEX(grade) FROM (\n{query.rstrip().rstrip(';')}) AS scored;")
    assert printed.splitlines()[-1].split("\t") == ["utf8mb4", GRADES[1].encode().hex().upper()]
