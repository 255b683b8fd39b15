import pytest

from connectors.tables import ReadOptions, Roles, read_table


@pytest.fixture
def save(tmp_path):
    def write(content, name="loans.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as a file. Keywords are roles and options."""

    def read_content(content, name="loans.csv", **given):
        options = {key: given.pop(key) for key in list(given) if key in ReadOptions.__dataclass_fields__}
        return read_table(save(content, name), Roles(**given), ReadOptions(**options))

    return read_content


@pytest.fixture
def read_column(read):
    """Read values as the column `x` of a tab-separated file."""
    return lambda values, **given: read("key\tx\n" + "".join(f"k\t{value}\n" for value in values), **given)
