"""A damaged model file either still works, or gives one InputError that names it."""

import copy
import json
import os
import random
import shutil

import numpy as np
import polars as pl
import pytest

from connectors.errors import InputError
from engine import load_model
from engine.commands.export import export_model
from engine.core.settings.score import FORMATS, ExportSettings

ROUNDS = int(os.environ.get("ENGINE_FUZZ_ROUNDS", 30))
JUNK = [None, True, -1, 0, 1e308, -1e308, "", "x", "*", "../x", [], {}, [[]], [None], ["a", "a"], {"a": 1}, [1, 2]]


def damaged(raw, chance):
    if chance.random() < 0.2:
        at = chance.randrange(len(raw))
        return raw[:at] + chance.choice([b"", chance.randbytes(1) + raw[at + 1 :], raw[at + chance.randint(1, 9) :]])
    document = parent = json.loads(raw)
    key = chance.choice(["model", "model", "model", "card", chance.choice(list(document))])
    while isinstance(parent[key], dict | list) and parent[key] and chance.random() < 0.85:
        parent = parent[key]
        key = chance.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    if chance.random() < 0.25:
        del parent[key]
    else:
        parent[key] = copy.deepcopy(chance.choice(JUNK))
    return json.dumps(document).encode()


def use(path, loans, kind):
    """The scores, or None if the damage only gave a column a new name."""
    model = load_model(path)
    if kind == "scorecard":
        for form in sorted({*FORMATS} - {"mlflow"}):
            try:
                export_model(path, None, ExportSettings(format=form))
            except InputError as error:
                assert "no feature" in str(error) or "cannot" in str(error)
    if not set(model.inputs) <= set(loans.columns):
        return None
    return model.score(loans, warn=False)


@pytest.mark.filterwarnings("ignore:overflow encountered")
@pytest.mark.parametrize(
    ("run", "kind", "learner"),
    [
        ("hybrid", "scorecard", "scorecard"),
        ("hybrid", "lgd", "lightgbm"),
        ("mixed", "classifier", "lightgbm"),
        ("mixed", "classifier", "logistic"),
        ("mixed", "blend", None),
    ],
)
def test_damage(request, book, tmp_path, run, kind, learner):
    folder = shutil.copytree(request.getfixturevalue(run).folder / "models", tmp_path / "models")
    documents = {path: json.loads(path.read_bytes()) for path in sorted(folder.iterdir())}
    path = next(path for path, own in documents.items() if (own["kind"], own["card"].get("learner")) == (kind, learner))
    raw, loans, refused = path.read_bytes(), book.head(30), 0
    for seed in range(ROUNDS):
        path.write_bytes(damaged(raw, random.Random(seed)))
        try:
            scores = use(path, loans, kind)
        except InputError as error:
            assert path.name in str(error), seed
            refused += 1
        else:
            if scores is not None:
                figures = scores.filter(pl.col("rejected").is_null())["lgd" if kind == "lgd" else "pd"].to_numpy()
                assert len(figures), seed
                assert np.all((figures >= 0) & (figures <= 1)), seed
    assert refused > ROUNDS / 3


@pytest.mark.parametrize("content", [b"", b"[" * 100_000, b"\x80\x04\x95pickle", b'{"format": "vintage-engine model"}'])
def test_a_file_that_is_no_model(cli, tmp_path, content):
    (tmp_path / "odd.json").write_bytes(content)
    result = cli("export", tmp_path / "odd.json", "--format", "sql")
    assert result.exit_code == 2
    assert "odd.json" in result.stderr
