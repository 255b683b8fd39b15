import pytest
from click.testing import CliRunner
from hypothesis import settings

from benchmarks.common import DATA
from engine.cli import main
from tests.servers import MinIO, PostgreSQL

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """Find a file of real loans by name, or skip the test."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is absent: set ENGINE_TEST_DATA to the folder of real loans")
        return DATA / name

    return find


@pytest.fixture
def cli():
    """Run `engine` in this process. The result has exit_code, stdout and stderr."""
    return lambda *arguments: CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.fixture(scope="session")
def postgres():
    with PostgreSQL() as server:
        yield server


@pytest.fixture(scope="session")
def minio():
    with MinIO() as server:
        yield server
