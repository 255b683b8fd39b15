import json
import tomllib

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from engine.commands.tune.search_space import SPACES, Axis
from engine.commands.tune.settings import TuneSettings, run_settings_text
from engine.commands.tune.tuning import search, simplest_within_one_error
from engine.core.settings.learning import LEARNERS, LearningSettings
from engine.core.settings.run import RunSettings
from engine.models.learners.assessment import Assessment
from engine.models.learners.catalogue import make_learner, named_learners


def searched(space, loss, error=0.0, **settings):
    axes = {name: Axis.of(name, given) for name, given in space.items()}
    trials = search(
        axes, TuneSettings(**settings), lambda batch: [Assessment("", "log-loss", loss(**p), error) for p in batch]
    )
    return sorted(trials, key=lambda trial: trial.assessment.loss)


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    pl.DataFrame({"x": x[:, 0], "y": x[:, 1], "bad": rng.random(400) < expit(x[:, 0] - 1)}).write_csv(
        tmp_path / "t.csv"
    )
    return tmp_path / "t.csv"


def test_a_grid_tries_each_point_once():
    space = {"a": ["x", "y"], "b": {"low": 1, "high": 100, "log": True}}
    tried = [tuple(trial.params.values()) for trial in searched(space, lambda a, b: b, search="grid")]
    assert sorted(tried) == [(a, b) for a in "xy" for b in (1, 10, 100)]


def test_the_gaussian_process_gets_nearer_the_bottom_of_a_bowl_than_chance():
    space = {"a": {"low": 0.0, "high": 1.0}, "b": {"low": 1e-3, "high": 1.0, "log": True}, "c": {"low": 0, "high": 50}}

    def best(how, seed):
        trials = searched(
            space,
            lambda a, b, c: (a - 0.3) ** 2 + (np.log10(b) / 3 + 0.6) ** 2 + (c / 50 - 0.7) ** 2,
            search=how,
            trials=22,
            seed=seed,
        )
        return trials[0].assessment.loss

    guided, chance = ([best(how, seed) for seed in range(3)] for how in ("gp", "random"))
    assert np.mean(guided) < np.mean(chance) / 3
    assert best("gp", 0) == guided[0]


def test_a_small_space_is_not_searched_twice():
    assert len(searched({"a": [1, 2, 3]}, lambda a: a, search="gp", trials=14)) == 3


@pytest.mark.parametrize(("error", "depth"), [(0.0, 6), (0.015, 4), (0.1, 2)])
def test_the_one_standard_error_rule_worked_by_hand(error, depth):
    losses = {8: 0.305, 6: 0.30, 4: 0.31, 2: 0.35}
    trials = searched({"max_depth": [8, 6, 4, 2]}, lambda max_depth: losses[max_depth], error, search="grid")
    assert simplest_within_one_error(trials).params == {"max_depth": depth}


@pytest.mark.parametrize("name", LEARNERS)
def test_each_default_space_suits_its_learner(name):
    if name in ("xgboost", "catboost"):
        pytest.importorskip(name)
    corners = tuple(
        {key: (axis := Axis.of(key, given)).value(axis.at(end)) for key, given in SPACES[name].items()}
        for end in (0, 1)
    )
    assert len(named_learners(LearningSettings(learner=name), corners)) == 2


@pytest.mark.parametrize("how", ["grid", "random", "gp"])
def test_tune_writes_settings_that_a_run_accepts(cli, table, tmp_path, how):
    (tmp_path / "in.toml").write_text("""
policy = "stm"
candidates = ["scorecard", "forest"]
params = { l1_ratio = 1.0 }
space = { alpha = { low = 0.001, high = 1.0, log = true } }
""")
    flags = ["--config", tmp_path / "in.toml", "--search", how, "--trials", 11, "--out", tmp_path / "out.toml"]
    result = json.loads(
        cli("tune", table, "--bad", "bad", "--learner", "elastic-net", "--folds", 2, *flags, "--json").stdout
    )
    best, chosen = result["best"], result["chosen"]
    assert chosen["params"]["alpha"] >= best["params"]["alpha"]
    assert chosen["estimate"] >= best["estimate"] - best["standard_error"] > 0.3
    settings = RunSettings.load(tmp_path / "out.toml")
    assert (settings.policy, settings.bad, settings.candidates) == ("stm", "bad", ())
    assert (make_learner(settings).alpha, make_learner(settings).l1_ratio) == (chosen["params"]["alpha"], 1)


def test_awkward_names_and_the_order_of_rules_survive_the_settings_file():
    rules = {'a "b".c\n\x7f': {"check": "x > 0", "tolerance": 1e-7}, "é😀": "`a\\b` > 0"}
    settings = TuneSettings.load(learner="lightgbm", rules=rules, as_of="2020-06", rank_gauss=True, ignore="a b,c")
    written = tomllib.loads(run_settings_text(settings, None, {"monotone": {"loan amount": -1}}))
    assert list(written["rules"].items()) == list(rules.items())
    again = RunSettings.load(**written)
    assert (again.as_of, again.rank_gauss, again.ignore) == (settings.as_of, True, ("a b", "c"))
    assert make_learner(again).monotone == {"loan amount": -1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("space = { l2 = { low = 5, high = 1 } }", "'l2' in [space] cannot be"),
        ("space = { l2 = { low = 0, high = 1, log = true } }", "above 0 on a log scale"),
        ("space = { l2 = [1, -1] }", "'l2' of 'logistic' cannot be -1"),
        ("space = { depth = [1] }", "no parameter 'depth'"),
        (f"search = 'grid'\nspace = {{ l2 = {list(range(1, 1002))} }}", "over the limit of 1,000"),
    ],
    ids=range(5),
)
def test_a_mistake_is_named(cli, table, tmp_path, text, message):
    (tmp_path / "in.toml").write_text(text)
    flags = ["--bad", "bad", "--learner", "logistic", "--config", tmp_path / "in.toml", "--out", tmp_path / "out.toml"]
    result = cli("tune", table, *flags)
    assert result.exit_code == 2 and message in result.stderr


def test_an_input_is_never_overwritten(cli, table):
    assert "would overwrite" in cli("tune", table, "--bad", "bad", "--out", table).stderr
    assert "chosen" in cli("tune", table, "--bad", "bad", "--trials", 2, "--out", table.with_suffix(".toml")).stdout
