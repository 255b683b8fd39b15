import pytest

from connectors.errors import InputError
from engine.core.settings.reading import ReadingSettings

CLEAN = 'date_order = "dmy"\nsheet = "Prêts"\n'


@pytest.fixture
def load(tmp_path):
    def load_content(content):
        (tmp_path / "run.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return ReadingSettings.load(tmp_path / "run.toml")

    return load_content


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("date_order", "Date-Order").replace("dmy", " DMY"),
    ],
)
def test_each_form_gives_the_same_settings(load, content):
    assert load(content) == ReadingSettings(date_order="dmy", sheet="Prêts")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('date_ordre = "dmy"', "Did you mean 'date_order'"),
        ("[reading]\n" + CLEAN, r"section \[reading\]"),
        ("date_order = dmy\n", "line 1.*quotation marks around words"),
        ("date_order = \u201cdmy\u201d\n", "curly"),
        (CLEAN + CLEAN, "set twice"),
        ('out = "C:\\Users\\me"\n', "Windows path"),
        ('out = "runs\\new"\n', "control character.*Windows path"),
        (CLEAN.encode("cp1252"), "line 2, is not UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_fix(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_tab_is_still_a_separator(load):
    assert load('separator = "\\t"').separator == "\t"
