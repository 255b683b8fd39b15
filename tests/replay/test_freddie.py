import json
import os
import signal
import subprocess
import sys
import threading
from datetime import date

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from connectors.errors import EngineError, InputError
from connectors.mortgages.rows import RowReader
from replay.freddie import ingest_freddie
from replay.store import open_store
from tests.connectors.freddie import made_up
from tests.connectors.freddie.made_up import CURRENT, RELEASE_47, RELEASES, Loan, paying, write, zipped

AS_OF = date(2010, 6, 30)
QUARTERS = {f"2007Q{n}": made_up.random_loans(80, seed=n, quarter=f"07Q{n}") for n in (1, 2, 3, 4)}
LOANS = [loan for loans in QUARTERS.values() for loan in loans]
FIRST_FIELD = {"super_conforming": 26, "programme": 28, "relief_refinance": 27, "valuation": 30, "interest_only": 31}


def download(release=CURRENT, periods=QUARTERS):
    return {name: text for p in periods for name, text in made_up.files(QUARTERS[p], release, p).items()}


def stored(store):
    return pl.read_parquet(store / "vintage=*" / "*.parquet").sort("loan_id")


def written(store):
    return {path.relative_to(store): path.stat().st_mtime_ns for path in store.rglob("*.parquet")}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    ingest_freddie(write(folder / "in", download()), folder / "store")
    return folder / "store"


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in", download())


@pytest.fixture
def out(tmp_path):
    return tmp_path / "the [new] store"


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_each_layout_gives_the_same_store_with_the_outcomes_worked_out_here(tmp_path, reference, release):
    store = ingest_freddie(write(tmp_path / "in", download(release)), tmp_path / "store").store
    loans = stored(store.path)
    lacking = [] if release.reordered else [n for n, field in FIRST_FIELD.items() if field > release.origination]
    lacking += [] if release.reordered else ["vantage_score"]
    for loan, row in zip(LOANS, loans.iter_rows(named=True), strict=True):
        expected = {"loan_id": loan.loan_id, **made_up.expected_outcomes(loan, AS_OF), **loan.features}
        expected["lgd"] = pytest.approx(expected["lgd"])
        assert row == expected | dict.fromkeys(lacking)
    assert (store.as_of, written(store.path).keys()) == (AS_OF, written(reference).keys())
    assert loans.schema == stored(reference).schema
    assert_frame_equal(*(f.drop(*lacking, "vantage_score") for f in (loans, stored(reference))), check_exact=True)


def test_the_made_up_book_has_every_kind_of_outcome(reference):
    loans = stored(reference)
    assert min(loans[name].count() for name in ("defaulted", "closed", "censored", "resolved")) > 20
    assert loans["lgd"].min() < 0 < 1 < loans["lgd"].max()


def test_zips_within_zips_give_the_same_store(tmp_path, reference):
    year = zipped({f"historical_data_{p}.zip": zipped(download(RELEASE_47, [p])) for p in QUARTERS})
    write(tmp_path, {"full_set.zip": zipped({"set/historical_data_2007.zip": year})})
    ingest_freddie(tmp_path / "full_set.zip", tmp_path / "store")
    assert_frame_equal(stored(tmp_path / "store").drop("vantage_score"), stored(reference).drop("vantage_score"))


def test_other_readers_open_the_store(reference):
    expected = stored(reference).with_columns(pl.col(pl.Categorical).cast(pl.String))
    by_arrow = pl.from_arrow(pq.read_table(reference))
    by_duckdb = duckdb.connect().sql(f"FROM '{reference}/vintage=*/*.parquet'").pl()
    by_polars = pl.read_parquet(f"{reference}/vintage=*/*.parquet", hive_partitioning=True)
    for loans in (by_arrow, by_duckdb, by_polars):
        assert_frame_equal(loans.drop("vintage").sort("loan_id"), expected, check_dtypes=False)
        assert (loans["vintage"] == loans["originated"].dt.year()).all()
        assert set(loans["vintage"]) == {2006, 2007}


def test_only_changed_quarters_are_read_again(source, out):
    assert ingest_freddie(source, out).read == list(QUARTERS)
    before = written(out)
    write(source, download())  # the same text, saved later
    assert ingest_freddie(source, out).read == []
    assert ingest_freddie(write(source.parent / "zips", {"a.zip": zipped(download())}), out).read == []
    assert written(out) == before

    changed = source / "historical_data_time_2007Q3.txt"
    times = changed.stat()
    changed.write_bytes(changed.read_bytes().replace(b".00|0|", b".00|3|", 1))
    os.utime(changed, ns=(times.st_atime_ns, times.st_mtime_ns))
    (out / "vintage=2007" / "2007Q1.parquet").unlink()
    assert ingest_freddie(source, out).read == ["2007Q1", "2007Q3"]
    assert {path.stem for path, time in written(out).items() if time != before[path]} == {"2007Q1", "2007Q3"}
    assert ingest_freddie(source, out, days_past_due=60).read == list(QUARTERS)


def test_quarters_can_come_one_at_a_time_but_not_under_other_rules(tmp_path, reference):
    for period in QUARTERS:
        ingest_freddie(write(tmp_path / period, download(periods=[period])), tmp_path / "store")
    assert_frame_equal(stored(tmp_path / "store"), stored(reference))
    with pytest.raises(InputError, match=r"2007Q2 was stored .* under other settings"):
        ingest_freddie(tmp_path / "2007Q1", tmp_path / "store", days_past_due=180)


def test_a_reissued_quarter_leaves_nothing_of_its_old_self(tmp_path):
    for first_payment in (200701, 200702):
        write(tmp_path / "in", made_up.files([Loan("F07Q10000001", paying(0), first_payment)]))
        ingest_freddie(tmp_path / "in", tmp_path / "store")
    assert stored(tmp_path / "store")["originated"].to_list() == [date(2007, 1, 1)]


def test_open_loans_of_an_older_release_are_censored_where_it_stops(tmp_path, out, caplog):
    def censored(months):
        write(tmp_path / "in", made_up.files([Loan("F07Q20000001", paying(*[0] * months))], period="2007Q2"))
        ingest_freddie(tmp_path / "in", out)
        return pl.read_parquet(out / "vintage=2007" / "2007Q1.parquet", glob=False)["censored"].to_list()

    loans = [Loan("F07Q10000001", paying(0, 0)), Loan("F07Q10000002", paying(0, 0), ending="96")]
    write(tmp_path / "in", made_up.files(loans))
    end = date(2007, 4, 30)
    assert [censored(2), censored(9), censored(2)] == [[None, end], [end, end], [None, end]]
    assert caplog.text.count("2007Q1 stops at 2007-04-30, and the store at 2007-11-30") == 1


def test_a_damaged_quarter_writes_nothing_and_the_rest_is_kept(tmp_path, source, reference):
    out, name = tmp_path / "store", "historical_data_time_2007Q4.txt"
    write(source, {name: download()[name][:-20]})
    with pytest.raises(InputError, match=name):
        ingest_freddie(source, out)
    assert not list(out.rglob("*2007Q4*"))
    with pytest.raises(InputError, match=r"unfinished.*engine ingest freddie"):
        open_store(out)
    assert ingest_freddie(write(source, download()), out).read == ["2007Q4"]
    assert_frame_equal(stored(out), stored(reference))


# Dies once, as it is about to publish the second of 2007Q3's two files.
KILL = """
import os, signal, sys

def die_once(event, arguments):
    if event == "os.rename" and "2007Q3.parquet" in str(arguments[1]) and not os.path.exists(MARK):
        seen.append(1)
        if len(seen) == 2:
            open(MARK, "w").write(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)

seen, MARK = [], os.environ["KILLED"]
sys.addaudithook(die_once)
"""


def ingest_with_a_kill(tmp_path, *arguments):
    write(tmp_path / "hook", {"sitecustomize.py": KILL.encode()})
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "hook"), "KILLED": str(tmp_path / "killed")}
    command = [sys.executable, "-m", "engine", "ingest", "freddie", tmp_path / "in", "--out", tmp_path / "store"]
    return subprocess.run([*command, *arguments], env=environment, capture_output=True, text=True, timeout=300)


def test_ingest_resumes_after_a_kill(tmp_path, source, reference):
    out = tmp_path / "store"
    assert ingest_with_a_kill(tmp_path).returncode == -signal.SIGKILL
    with pytest.raises(InputError, match="unfinished"):
        open_store(out)
    with pytest.raises(InputError, match="is only partly in"):
        ingest_freddie(source.glob("*2007Q1.txt"), out)
    read = ingest_freddie(source, out).read
    assert "2007Q3" in read
    assert len(read) < len(QUARTERS)
    assert_frame_equal(stored(out), stored(reference))
    assert not list(out.rglob("*.tmp"))


def test_a_cluster_that_loses_a_worker_gives_the_same_store(tmp_path, source, reference):
    pytest.importorskip("distributed")
    result = ingest_with_a_kill(tmp_path, "--cluster", "local", "--json")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "killed").exists()
    assert "Traceback" not in result.stderr
    assert json.loads(result.stdout)["read"] == list(QUARTERS)
    assert_frame_equal(stored(tmp_path / "store"), stored(reference))
    assert not list((tmp_path / "store").rglob("*.tmp"))


def test_a_cluster_can_be_given_by_its_address(tmp_path, source, reference):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **here) as cluster:
        ingest_freddie(source, tmp_path / "store", cluster=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == len(QUARTERS)
    assert_frame_equal(stored(tmp_path / "store"), stored(reference))


def test_more_files_start_no_more_threads(source, out, monkeypatch):
    """Each new thread would leave a heap behind, and memory would grow with the quarters."""
    threads, sift = set(), RowReader._sift
    monkeypatch.setattr(RowReader, "_sift", lambda *given: threads.add(threading.current_thread()) or sift(*given))
    for days in (30, 60, 90):
        ingest_freddie(source, out, days_past_due=days)
    assert 1 <= len(threads) <= 8  # for 24 files


def test_progress_runs_to_the_end(source, out):
    shown = []
    ingest_freddie(source, out, progress=lambda label, done: shown.append((label, done)))
    assert {f"Reading {period}" for period in QUARTERS} <= {label for label, _ in shown}
    assert (shown[0][1], shown[-1][1]) == (0, 1)


def test_the_command_reports_each_quarter(cli, source, out):
    result = cli("ingest", "freddie", source, "--out", out, "--days-past-due", 180, "--ignore-covid-forbearance")
    assert "320 loans, with outcomes known to 2010-06-30" in result.stdout
    assert "Stored 2007Q4, 4 of 4." in result.stderr
    again = ingest_freddie(source, out, days_past_due=180, ignore_covid_forbearance=True)
    assert again.read == []
    assert sum(q.monthly_rows for q in again.quarters) == sum(len(loan.history) for loan in LOANS)


def test_a_refused_download_leaves_the_store_as_it_was(cli, source, out):
    ingest_freddie(source, out)
    result = cli("ingest", "freddie", write(source, {"2008.zip": zipped(download())[:999]}), "--out", out)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "2008.zip is cut short" in result.stderr
    assert open_store(out).as_of == AS_OF


def test_a_second_ingest_is_refused_while_the_first_runs(tmp_path, source, reference):
    out, refused = tmp_path / "store", set()

    def try_another(label, done):
        with pytest.raises(EngineError, match="Another process is running in"):
            ingest_freddie(source, out, days_past_due=30)
        refused.add(label.split()[0])

    ingest_freddie(source, out, progress=try_another)
    assert refused == {"Finding", "Reading"}
    assert_frame_equal(stored(out), stored(reference))
    assert ingest_freddie(source, out).read == []


def test_a_refused_first_ingest_leaves_no_folder(tmp_path, out):
    with pytest.raises(InputError, match="There is no file or folder"):
        ingest_freddie(tmp_path / "absent", out)
    assert not out.exists()


def test_other_data_is_not_overwritten(source):
    with pytest.raises(InputError, match="already holds other files"):
        ingest_freddie(source, source)
