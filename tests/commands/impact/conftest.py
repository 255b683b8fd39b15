import pytest

import engine
from tests.commands.impact.books import two_groups


@pytest.fixture(scope="session")
def decided(tmp_path_factory):
    """A run with a cut-off, grades and protected columns, whose names a page or a query must keep as text."""
    book = two_groups(True).with_columns(group=two_groups(True)["group"].replace("b", "<b>b</b>"))
    out = tmp_path_factory.mktemp("decided") / "run"
    terms = {"cut_off_share": 0.7, "grades": "A=2%,B'<i>=5%,C=15%,D", "protected": "group,age"}
    return engine.run(book, policy="stm", window=6, every=6, out=out, protected_bands={"age": [25, 62]}, **terms), book
