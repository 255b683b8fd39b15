import io
import sqlite3
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from urllib.parse import quote

import polars as pl
import pytest

import engine
from connectors import EngineError, InputError
from connectors.tables import Database, Roles, read_table
from connectors.tables.databases.address import Address
from connectors.tables.databases.writing import write_rows
from tests.books import small_book
from tests.servers import PASSWORD

SECRETS = ("s3cret", quote(PASSWORD, safe=""))
_TYPES = {pl.String: "text", pl.Date: "date", pl.Categorical: "varchar(40)"}


def load(postgres, name, loans):
    """Through psql, with numbers as NUMERIC, as a warehouse holds them."""
    columns = ", ".join(f"{column} {_TYPES.get(type(dtype), 'numeric')}" for column, dtype in loans.schema.items())
    postgres.sql(f"CREATE TABLE {name} ({columns}); COPY {name} FROM STDIN CSV HEADER", loans.write_csv())


def fetch(postgres, query):
    return pl.read_csv(io.StringIO(postgres.sql(query)), infer_schema_length=None)


@pytest.fixture(scope="module")
def book(postgres, tmp_path_factory):
    """The same loans in the table `book` and in a file, and a run of the file."""
    folder = tmp_path_factory.mktemp("book")
    load(postgres, "book", small_book())
    postgres.sql("CREATE SEQUENCE counter")
    small_book().write_csv(folder / "book.csv")
    return folder / "book.csv", engine.run(folder / "book.csv", policy="static", out=folder / "run", report=False)


def holds_password(*texts):
    return any(secret in text for text in texts for secret in SECRETS)


def test_a_server_killed_in_mid_read_is_an_error_and_the_same_command_then_gives_the_files_scores(
    postgres, book, cli, tmp_path
):
    # The view stalls after 5,000 rows, until the server has been started anew.
    postgres.sql("""
        CREATE TABLE started AS SELECT pg_postmaster_start_time() AS at;
        CREATE VIEW stalling AS SELECT * FROM book WHERE
            CASE WHEN ctid = (SELECT ctid FROM book OFFSET 5000 LIMIT 1)
            AND pg_postmaster_start_time() = (SELECT at FROM started) THEN pg_sleep(100) IS NOT NULL ELSE true END""")
    command = ("run", postgres.url, "--table", "stalling", "--out", tmp_path, "--policy", "static")

    def kill():
        for _ in range(600):
            if fetch(postgres, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").item():
                return postgres.stop()
            time.sleep(0.05)

    with ThreadPoolExecutor() as threads:
        threads.submit(kill)
        broken = cli(*command)
    postgres.start()
    assert broken.exit_code == 2 and "No row of it was used" in broken.stderr and not list(tmp_path.iterdir())
    done = cli(*command)
    assert done.exit_code == 0 and engine.open_run(tmp_path).scores.equals(book[1].scores)
    stored = [file.read_bytes().decode("latin-1") for file in tmp_path.rglob("*") if file.is_file()]
    assert (tmp_path / "report.html").exists() and not holds_password(broken.output, done.output, *stored)

    assert "already holds this run" in cli(*command).stderr
    postgres.sql("CREATE OR REPLACE VIEW stalling AS SELECT * FROM book OFFSET 1")
    assert "holds a run of other data" in cli(*command).stderr


def test_the_fingerprint_follows_each_value_and_the_order(postgres):
    rows = ["(1, 'a'), (2, '')", "(1, 'a'), (2, NULL)", "(2, ''), (1, 'a')", "(1.0000000001, 'a'), (2, '')"]
    prints = [Database(postgres.url, query=f"VALUES {each}").fingerprint() for each in [*rows, rows[0]]]
    assert len(set(prints)) == len(rows) and prints[0] == prints[-1]


def test_each_type_gives_what_its_text_says(postgres):
    postgres.sql("CREATE DOMAIN share AS numeric(5, 4); CREATE TYPE grade AS ENUM ('A', 'B')")
    uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    cases = {
        "0.45::real": 0.45,
        "0.1375::share": 0.1375,
        "'NaN'::numeric": None,
        "12.5::money": 12.5,
        "7::smallint": 7,
        "'TX'::char(5)": "TX",
        "'B'::grade": "B",
        f"'{uuid}'::uuid": uuid,
        "'2020-02-29 23:59'::timestamp": date(2020, 2, 29),
        "'2020-02-29 23:59'::timestamptz": date(2020, 2, 29),
        "'infinity'::date": None,
        "NULL": None,
    }
    columns = ", ".join(f'{case} AS "Odd ""{place}"" $1"' for place, case in enumerate(cases))
    query = f"SELECT 123456789012345678901234::numeric AS loan_id, {columns} -- a note\n;"
    table = read_table(Database(postgres.url, query=query), Roles(text=["loan_id"]))
    assert table.frame.row(0) == ("123456789012345678901234", *cases.values())


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({}, "--table or with --query"),
        ({"table": "book", "query": "SELECT 1"}, "one of the two"),
        ({"table": "book; DROP TABLE book"}, "has no table 'book; DROP TABLE book'"),
        ({"table": "a.b.c"}, "is not a table's name"),
        ({"query": "SELECT nothing FROM book"}, 'column "nothing" does not exist'),
        ({"query": "DELETE FROM book RETURNING *"}, "syntax error"),
        ({"query": "SELECT nextval('counter')"}, "read-only transaction"),
        ({"query": "SELECT ltv, ltv FROM book"}, "two columns named 'ltv'"),
        ({"query": "SELECT * FROM book WHERE false"}, "no rows"),
        ({"query": "SELECT 1 / (90000 - n) FROM generate_series(1, 99999) n"}, "division by zero"),
    ],
)
def test_a_fault_is_named(postgres, book, asked, said):
    with pytest.raises(InputError, match=said):
        read_table(Database(postgres.url, **asked))


def test_no_message_or_traceback_holds_the_password(postgres, book, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place = f"127.0.0.1:{postgres.port}/postgres"
    urls = {
        f"postgresql://modeller:s3cret@{place}": "password authentication failed",
        f"jdbc:postgresql://{place}?user=modeller&password=s3cret": "password authentication failed",
        f"postgresql://modeller:s3cret%zz#@@{place}": "password authentication failed",
        f"postgresql://modeller:{PASSWORD}@{place}": "write / as %2F",
        f"postgresql://modeller:12?s3cret@{place}": "write / as %2F",
        f"{postgres.url}?sslmode=nonsense": "sslmode",
        f"mysql://modeller:{PASSWORD}@{place}": "tables are not read from",
        "host=127.0.0.1 password=s3cret": "no file or folder",
    }
    for url, said in urls.items():
        with pytest.raises(InputError, match=said) as caught:
            engine.run(url, table="book")
        error = caught.value
        assert not holds_password(*traceback.format_exception(error), repr(error.__context__))
    for misplaced in [("run", "a", postgres.url), ("score", postgres.url, book[0]), ("run", "--out", postgres.url)]:
        result = cli(*misplaced, *[book[0]] * ("--out" in misplaced))
        assert result.exit_code == 2 and not holds_password(result.output) and not list(tmp_path.iterdir())


def test_every_command_reads_a_database_as_it_does_the_file(postgres, book, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, run = book
    loss = ("--lgd-learner", "linear", "--out", "lgd.json", "--json")
    for command in [
        ("score", run.folder, None),
        ("validate", None, "--learner", "logistic", "--features", "ltv", "--json"),
        ("drift", None, file, "--features", "ltv", "--json"),
        ("lgd", "fit", None, *loss),
        ("lgd", "apply", "lgd.json", None, "--out", "lgd.csv", "--default-on", "2010-01-01", "--json"),
        ("transfer", "shift", None, file, "--json"),
    ]:
        results = [
            cli(*(word for each in command for word in (source if each is None else [each])))
            for source in ([file], [postgres.url, "--table", "Book"])
        ]
        assert [result.exit_code for result in results] == [0, 0], results[1].output
        from_file, from_database = (
            result.stdout.replace(str(file), Address.parse(postgres.url).name) for result in results
        )
        if command[0] == "score":  # A file's rows are counted from its header.
            from_file, from_database = (
                pl.read_csv(each.encode()).drop("row").rows() for each in (from_file, from_database)
            )
        assert from_file == from_database and not holds_password(results[1].output)

    started = cli("init", postgres.url, "--query", "SELECT * FROM book")
    assert not holds_password(started.output, (tmp_path / "engine.toml").read_text())
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    address = started.stdout.split()[-3]
    assert engine.compare(address, config="engine.toml", policies=["static"], look_ahead=False).totals["loans"]


def test_scores_are_written_back_whole_or_not_at_all(postgres, book, cli):
    file, run = book
    score = ("score", run.folder, postgres.url, "--table", "book", "--out-table")
    expected = pl.read_csv(cli("score", run.folder, file).stdout_bytes).drop("row")
    assert cli(*score, "public.scores").exit_code == 0
    assert fetch(postgres, "SELECT * FROM scores ORDER BY row").drop("row").rows() == expected.rows()

    assert "--if-exists" in cli(*score, "scores").stderr
    assert "holds the loans" in cli(*score, "book", "--if-exists", "replace").stderr
    postgres.sql("CREATE VIEW counted AS SELECT count(*) FROM scores; ALTER TABLE scores ALTER row TYPE real")
    assert cli(*score, "scores", "--if-exists", "append").exit_code == 0
    assert fetch(postgres, "SELECT count(*), max(row) FROM scores").row(0) == (2 * expected.height, expected.height)
    postgres.sql(f"ALTER TABLE scores ADD CHECK (row < {expected.height}) NOT VALID")
    assert "violates check constraint" in cli(*score, "scores", "--if-exists", "replace").stderr
    assert fetch(postgres, "TABLE counted").item() == 2 * expected.height
    assert cli(*score[:3], "--query", "TABLE book LIMIT 9", "--out-table=scores", "--if-exists=replace").exit_code == 0
    assert fetch(postgres, "TABLE counted").item() == 9


@pytest.mark.parametrize("fault", ["scoring", "connection"])
def test_a_write_that_stops_halfway_leaves_no_table(postgres, fault):
    def frames():
        yield pl.DataFrame({"pd": [0.1]})
        if fault == "scoring":
            raise InputError("too many rejected")
        postgres.stop()
        postgres.start()
        yield pl.DataFrame({"pd": [0.2]})

    with pytest.raises(InputError, match=r"too many rejected|Cannot write to"):
        write_rows(frames(), Address.parse(postgres.url), "halfway", "fail")
    assert fetch(postgres, "SELECT to_regclass('halfway') IS NULL AS absent").item() == "t"


def test_sqlite_is_typed_by_all_its_rows_and_written_to(tmp_path):
    url = f"sqlite:///{tmp_path}/my loans.db"
    with closing(sqlite3.connect(tmp_path / "my loans.db")) as database:
        database.execute("CREATE TABLE loans (ltv, late)")
        database.executemany("INSERT INTO loans VALUES (?, ?)", [(80, None)] * 5000 + [(80.5, "yes")])
        database.commit()
        assert read_table(f"{url}?table=loans").frame[[0, -1]].rows() == [(80.0, None), (80.5, "yes")]
        for if_exists in ("fail", "append", "replace", "append"):
            write_rows([pl.DataFrame({"pd": [0.1], "why": ["it's"]})], Address.parse(url), "a", if_exists)
        assert database.execute("SELECT * FROM a").fetchall() == [(0.1, "it's")] * 2
    with pytest.raises(InputError, match="Cannot connect"):
        read_table(f"sqlite:///{tmp_path}/absent.db?table=loans")
    assert not (tmp_path / "absent.db").exists()


def test_a_missing_driver_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "adbc_driver_sqlite.dbapi", None)
    with pytest.raises(EngineError, match=r"pip install '\.\[databases\]'"):
        read_table(f"sqlite:///{tmp_path}/loans.db?table=loans")
