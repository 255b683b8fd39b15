import polars as pl
import pytest

import engine
from connectors import InputError
from connectors.tables import read_table
from tests.books import small_book


class Batches:
    name = "the warehouse"

    def __init__(self, *batches, version="1"):
        self._batches, self._version = batches, version

    def fingerprint(self):
        return self._version

    def batches(self):
        yield from self._batches


def test_a_users_source_gives_the_frames_scores_and_is_not_resumed_once_changed(tmp_path):
    loans, settings = small_book(), {"policy": "static", "report": False}
    batches = loans[:1000], loans[1000:2000].to_arrow(), loans[2000:]
    run = engine.run(Batches(*batches), out=tmp_path, **settings)
    assert run.scores.height and run.scores.equals(engine.run(loans, **settings).scores)
    with pytest.raises(InputError, match=r"other data \(the warehouse"):
        engine.run(Batches(*batches, version="2"), out=tmp_path, **settings)


def test_batches_must_agree_on_a_columns_type_unless_it_is_empty():
    numbers, empty, words = (pl.DataFrame({"a": [value]}) for value in (1, None, "x"))
    assert read_table(Batches(empty, numbers, empty.to_pandas())).frame["a"].to_list() == [None, 1, None]
    with pytest.raises(InputError, match="Int64 in batch 1 of the warehouse but String in batch 2"):
        read_table(Batches(numbers, words))
    with pytest.raises(InputError, match=r"the warehouse .* no rows"):
        read_table(Batches())
