"""Help and editors show every keyword, with its type and meaning."""

import inspect
import pydoc
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

import engine
from engine import ensembles, recovery, validation
from engine.core.settings.run import RunSettings

ROOT = Path(__file__).parents[2]
PUBLIC = [getattr(module, name) for module in (engine, ensembles, recovery, validation) for name in module.__all__]
WITH_SETTINGS = [
    each for each in PUBLIC if inspect.isfunction(each) and each.__code__.co_flags & inspect.CO_VARKEYWORDS
]
ESTIMATORS = [each for each in PUBLIC if hasattr(each, "fit") or hasattr(each, "split")]


@pytest.mark.parametrize("public", WITH_SETTINGS + ESTIMATORS, ids=lambda each: each.__name__)
def test_each_parameter_has_a_type_and_a_meaning(public):
    for name, parameter in inspect.signature(public).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD and parameter.annotation is not parameter.empty
        assert re.search(rf"^{name}\n    \w|^ *(\w+, )*{name}(, \w+)* : \S", public.__doc__, re.MULTILINE), name


def test_help_shows_every_setting_of_a_run():
    assert set(inspect.signature(engine.run).parameters) == {"source", "config", "progress", *RunSettings.model_fields}
    text = pydoc.plain(pydoc.render_doc(engine.run))
    assert "horizon: 'int | None' = 12" in text and "A loan is bad if it defaults within this time." in text


def test_the_stubs_are_not_stale():
    for path, text in runpy.run_path(ROOT / "docs/write_flags.py")["files"]().items():
        assert path.endswith(".md") or (ROOT / path).read_text() == text, "Run python docs/write_flags.py"


@pytest.mark.parametrize(
    ("typed", "keyword", "meaning"),
    [
        ("import engine\nengine.run(false_al", "false_alarm_rate=", "The chance of any alarm"),
        ("from engine.ensembles import BaggedRegressor as B\nB(1, n_est", "n_estimators=", "The number of members"),
    ],
)
def test_an_editor_completes_a_keyword_and_knows_its_meaning(typed, keyword, meaning):
    script = jedi.Script(typed, project=jedi.Project(ROOT))
    assert [each.name for each in script.complete()] == [keyword]
    assert meaning in script.get_signatures()[0].docstring()


def test_importing_the_package_loads_no_library():
    code = "import engine, sys; print({'numpy', 'polars', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == "set()"
