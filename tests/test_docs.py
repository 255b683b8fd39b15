"""The manual's commands and examples run, its links lead somewhere, and its references are complete."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules, resolve_name

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PACKAGES = "engine|connectors|policies|replay|benchmarks"
PUBLIC = ("engine", "engine.ensembles", "engine.recovery", "engine.validation", "policies", "replay", "connectors")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom_in_an_empty_folder(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text()):
        commands = (
            [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
            if language == "sh" and "<<" not in code
            else []
        )
        if language == "python":
            exec(code, names)
        elif commands and all(words[:1] in ([], ["engine"]) for words in commands) and not set(code) & set("|>;$*&"):
            # In this process, which saves each command its imports.
            for words in filter(None, commands):
                result = cli(*words[1:])
                assert result.exit_code == 0, f"{shlex.join(words)}\n{result.stderr}"
        else:
            result = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert result.returncode == 0, f"{code}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_picture_shows_the_packages_of_the_engine_in_the_order_of_the_import_contract():
    rows = re.findall(r"^│([\w ]+)│", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    [layers] = [contract["layers"] for contract in contracts if contract.get("containers") == ["engine"]]
    assert [row.split() for row in rows] == [layer.split(" | ") for layer in layers]
    assert set(" ".join(rows).split()) == {module.name for module in iter_modules([ROOT / "engine"])} - {"__main__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_and_modules_that_a_page_names_exist(page):
    text = page.read_text()
    paths = re.findall(rf"(?<![\w/.-])(?:{PACKAGES}|tests|examples|docs)/[\w/.-]*(?<!\.)", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
    for name in set(re.findall(rf"(?<![\w/.-])(?:{PACKAGES})(?:\.\w+)+", text)):
        if not name.endswith((".md", ".toml")):
            resolve_name(name)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_flags_page_is_current():
    assert (ROOT / "docs/flags.md").read_text() == runpy.run_path(ROOT / "docs/write_flags.py")["page"]()


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_exists_and_is_in_the_reference(package):
    module, reference = import_module(package), (ROOT / "docs/python.md").read_text()
    assert [
        name for name in module.__all__ if not (getattr(module, name) and re.search(rf"`{name}\b", reference))
    ] == []
