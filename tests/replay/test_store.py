import pytest

from connectors.errors import InputError
from replay.simulator import write_book
from replay.store import MANIFEST, open_store


@pytest.fixture
def store(tmp_path):
    return write_book(tmp_path / "book", 100, drift="stable", years=2)


def test_a_store_opens_as_it_was_written(store):
    assert open_store(str(store.path)) == store


def test_anything_else_is_no_store(tmp_path, store):
    paths = [tmp_path, tmp_path / "absent", store.path / MANIFEST, "*.parquet", "kafka://host/topic", "x" * 5000]
    assert [open_store(path) for path in paths] == [None] * len(paths)


def test_a_lost_file_is_named(store):
    (store.path / "vintage=2000" / "part-0001.parquet").unlink()
    with pytest.raises(InputError, match=r"lost its file vintage=2000/part-0001.parquet. Run `engine simulate`"):
        open_store(store.path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"version": 1', '"version": 3', "Upgrade"), ("2001-03-31", "soon", "damaged"), ("{", "", "damaged")],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(store, old, new, message):
    manifest = store.path / MANIFEST
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        open_store(store.path)
