import gc
import os
import tempfile
import traceback
from pathlib import Path, PurePosixPath

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import fs

import engine
import replay
from connectors import InputError
from connectors.tables import Roles, buckets, open_table, read_table
from connectors.tables.sources import find_files, tables_among
from tests.books import small_book
from tests.connectors.fannie.test_ingest import combined
from tests.servers import PASSWORD, USER


@pytest.fixture
def upload(minio, monkeypatch, tmp_path):
    """Copy `tmp_path` to a folder of its own in the test server's bucket, and give that folder's address."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in minio.client_environment.items():
        monkeypatch.setenv(name, value)
    endpoint = minio.client_environment["AWS_ENDPOINT_URL"]
    system = fs.S3FileSystem(
        access_key=USER, secret_key=PASSWORD, endpoint_override=endpoint, region="us-east-1", allow_bucket_creation=True
    )
    system.create_dir("loans")

    def copy():
        for file in filter(Path.is_file, tmp_path.rglob("*")):
            with system.open_output_stream(f"loans/{file.relative_to(tmp_path.parent)}", compression=None) as remote:
                remote.write(file.read_bytes())
        return f"s3://loans/{tmp_path.name}"

    return copy


def test_a_server_killed_in_mid_read_is_an_error_and_the_same_command_then_gives_the_files_scores(
    minio, upload, cli, tmp_path, monkeypatch
):
    small_book().write_csv(tmp_path / "book.csv")
    command = ("run", f"{upload()}/book.csv", "--policy", "static", "--no-report", "--out", tmp_path / "run")
    writes, writing = iter(range(10**6)), buckets.writing
    with monkeypatch.context() as patch:
        patch.setattr(buckets, "_CHUNK_BYTES", 100_000)
        patch.setattr(buckets, "writing", lambda folder: (next(writes) == 2 and minio.stop(), writing(folder))[1])
        broken = cli(*command)
    minio.start()
    assert broken.exit_code == 2 and "No row of it was used" in broken.stderr and not (tmp_path / "run").exists()
    assert cli(*command).exit_code == 0
    assert engine.open_run(tmp_path / "run").scores.equals(engine.run(tmp_path / "book.csv", policy="static").scores)
    assert "already holds this run" in cli(*command).stderr
    small_book()[1:].write_csv(tmp_path / "book.csv")
    upload()
    assert "holds a run of other data" in cli(*command).stderr


def test_folders_and_globs_give_the_local_rows_under_their_own_names(upload, tmp_path):
    for year in (2001, 2002):
        (tmp_path / f"year={year}").mkdir()
        pl.DataFrame({"ltv": [year]}).write_parquet(tmp_path / f"year={year}/part 0.parquet")
        (tmp_path / f"year={year}/_SUCCESS").touch()
    (tmp_path / "late [1].csv").write_text("ltv\n80\nhigh\n")
    pl.DataFrame({"ltv": [1]}).write_excel(tmp_path / "sheet.xlsx")
    url, roles = upload(), Roles(numbers=["ltv"])
    for ending in ("", "/", "/year=*", "/**/*.parquet", "/year=200[2]/*", "/late [1].csv", "/s?eet.xlsx"):
        local, remote = (read_table(f"{place}{ending}", roles) for place in (tmp_path, url))
        assert remote.frame.equals(local.frame)
        assert remote.origin["source"].to_list() == [
            each.replace(str(tmp_path), url) for each in local.origin["source"]
        ]
    assert [(row.source, row.position) for row in read_table(url, roles).rejected] == [(f"{url}/late [1].csv", 3)]


def test_the_copies_last_as_long_as_their_parts(upload, tmp_path, tmp_path_factory, monkeypatch):
    pl.DataFrame({"ltv": [80]}).write_parquet(tmp_path / "a.parquet")
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    parts = open_table(upload())
    gc.collect()
    assert parts[0].read().frame.item() == 80 and list(scratch.iterdir())
    del parts
    assert not list(scratch.iterdir())


def test_a_vintage_store_keeps_its_last_day(upload, cli, tmp_path):
    assert cli("simulate", "--loans", 500, "--years", 2, "--out", tmp_path).exit_code == 0
    with pytest.raises(InputError, match=r"The store s3://loans/\w+ knows outcomes up to"):
        engine.run(upload(), as_of="2100")


def test_a_store_with_monthly_history_runs_as_a_tape(upload, tmp_path, tmp_path_factory):
    (file := tmp_path_factory.mktemp("download") / "2017Q1.csv").write_text("\n".join(combined()))
    replay.ingest_fannie(file, tmp_path, history=True)
    assert engine.run(upload()).loans.equals(engine.run(tmp_path).loans)


def test_a_file_that_changes_while_it_is_read_is_refused(upload, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("ltv\n80\n")
    url, copy = upload(), buckets.Bucket._copy
    (tmp_path / "b.csv").write_text("ltv\n90\n")
    monkeypatch.setattr(buckets.Bucket, "_copy", lambda *arguments: (copy(*arguments), upload())[0])
    with pytest.raises(InputError, match="changed while it was read"):
        read_table(url)


def test_a_fault_is_named_without_the_credentials(upload, tmp_path, monkeypatch):
    (tmp_path / "a.parquet").write_bytes(b"PAR1 and no more")
    url = upload()
    faults = {
        url: f"{url}/a.parquet is damaged",
        f"{url}/b.csv": "There is no table at",
        "s3://absent/*.csv": "There is no table at",
        f"s3://{USER}:{PASSWORD}@loans/a.csv": "no credentials or options",
        "s3://loans/a.csv?X-Amz-Signature=s3cret": "no credentials or options",
        f"{url}/a.parquet": "AWS_SECRET_ACCESS_KEY",
    }
    for address, said in faults.items():
        if said == "AWS_SECRET_ACCESS_KEY":
            monkeypatch.setenv(said, "wrong-s3cret")
        with pytest.raises(InputError, match=said) as caught:
            read_table(address)
        assert "s3cret" not in "".join(traceback.format_exception(caught.value))


_FOLDERS = st.lists(st.sampled_from(["a", "a-b", "_tmp", "y=1"]), max_size=2)
_FILES = st.sampled_from(["a.csv", "b.CSV.gz", "n.txt", "_SUCCESS", ".a.csv", "p.parquet"])


@settings(max_examples=60)
@given(
    st.sets(st.builds(lambda folders, file: PurePosixPath(*folders, file), _FOLDERS, _FILES), min_size=1),
    st.sampled_from(["", "*", "*.csv", "**/*.csv", "*/*", "a*", "_*/*.csv", "**/y=?", "[ab]*/**/*"]),
)
def test_a_listing_gives_the_files_that_a_disk_would(files, pattern):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "top")
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).touch()
        try:
            expected = [file.relative_to(folder).as_posix() for file in find_files(folder / pattern)]
        except InputError:
            expected = []
    assert list(map(str, tables_among(files, PurePosixPath(pattern).parts))) == expected
