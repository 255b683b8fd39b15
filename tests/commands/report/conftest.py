import pytest

import engine
from tests.commands.report.books import hostile_book


@pytest.fixture(scope="session")
def hostile_run(tmp_path_factory):
    """A weighted hybrid run with a loss model and a rejected row, whose names and levels look like markup."""
    folder = tmp_path_factory.mktemp("hostile")
    hostile_book().write_parquet(folder / "<b>x it's.parquet")
    settings = {"every": 12, "exposure": "amount", "lgd_learner": "linear", "as_of": "2005-12-31"}
    return engine.run(folder / "<b>x it's.parquet", policy="hybrid", out=folder / "run", **settings)
