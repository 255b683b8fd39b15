import pytest

import engine
from tests.commands.ecl.books import RUN, SIZE, make_loans


@pytest.fixture(scope="session")
def loans():
    return make_loans()


@pytest.fixture(scope="session")
def run(loans):
    return engine.run(loans, **RUN)


@pytest.fixture(scope="session")
def cyclical_run():
    return engine.run(make_loans(size=SIZE), **RUN)
