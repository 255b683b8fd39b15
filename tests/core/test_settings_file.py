import pytest

from connectors.errors import InputError
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.run import RunSettings
from engine.core.settings.writing import quoted, to_toml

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


def test_written_settings_read_back_with_odd_names_and_rules_in_order(tmp_path):
    names = ['a "b"', "no\xa0break", "line\u2028end\n", "tab\t", "C:\\x", "Prêts"]
    rules = {"first": {"check": "a <= b", "tolerance": 1}, "second": "b <= c"}
    text = to_toml({"ignore": names, "rules": rules, "out": tmp_path, "start": None})
    (tmp_path / "run.toml").write_text(text, encoding="utf-8")
    read = RunSettings.load(tmp_path / "run.toml")
    assert (list(read.ignore), list(read.rules), read.out) == (names, ["first", "second"], tmp_path)
    assert all(quoted(name).isprintable() for name in names)


@pytest.mark.parametrize(("ensemble", "learner"), [("single", None), (" Single", None), ("Bagging", "lightgbm")])
def test_only_a_real_ensemble_turns_the_loss_model_on(ensemble, learner):
    assert RunSettings.load(lgd_ensemble=ensemble).lgd_learner == learner


@pytest.mark.parametrize("written", ["9999-12-31", '"9999-12-31"', "9999-12-31T00:00:00"])
def test_a_far_date_is_refused_with_or_without_quotes(written, tmp_path):
    (tmp_path / "run.toml").write_text(f"as_of = {written}")
    with pytest.raises(InputError, match="1950 to 2200"):
        RunSettings.load(tmp_path / "run.toml")
