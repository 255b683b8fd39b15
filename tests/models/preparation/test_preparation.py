import math
import random

import orjson
import polars as pl
import pytest

from connectors.errors import InputError
from connectors.files import to_json
from engine.core.settings.learning import LearningSettings
from engine.models.preparation import Preparation

SHEETS = pl.DataFrame(
    {
        "assets": [100, 100, 0, None],
        "Bank Debt": [102.0, 110.0, 0.0, 5.0],
        "sector": pl.Series(["retail", "energy", None, "retail"], dtype=pl.Categorical),
    }
)


def broken(check, tolerance=0, frame=SHEETS):
    return Preparation({"rule": check}, tolerance=tolerance).failures(frame).is_not_null().to_list()


@pytest.mark.parametrize(
    ("check", "tolerance", "expected"),
    [
        ("bank_debt <= assets", 0, [1, 1, 0, 0]),
        ("`Bank Debt` ≤ ASSETS", 2, [0, 1, 0, 0]),
        ("bank_debt < assets", 2, [1, 1, 0, 0]),
        ("not bank_debt > assets", 2, [0, 1, 0, 0]),
        ("bank_debt = assets", 5, [0, 1, 0, 0]),
        ("not bank_debt != assets", 5, [0, 1, 0, 0]),
        ("not missing(assets) and not missing(sector)", 0, [0, 0, 1, 1]),
        ("sector == 'energy' OR bank_debt < 100", 0, [1, 0, 0, 0]),
        ("not missing(bank_debt / assets)", 0, [0, 0, 1, 1]),
        ("1 > 2", 0, [1, 1, 1, 1]),
    ],
)
def test_rules_worked_by_hand(check, tolerance, expected):
    assert broken(check, tolerance) == [bool(flag) for flag in expected]


def test_a_settings_file_is_applied_alike_after_storage(tmp_path):
    (tmp_path / "settings.toml").write_text("""
tolerance = 5
drop = ["bank_debt"]
[rules]
solvent = "bank_debt <= assets"
geared = { check = "gearing <= 1", tolerance = 0 }
[ratios]
gearing = "bank_debt / assets"
equity_share = "1 - gearing"
""")
    made = Preparation.from_settings(LearningSettings.load(tmp_path / "settings.toml"))
    for preparation in (made, Preparation.from_dict(orjson.loads(to_json(made.to_dict())))):
        assert preparation.inputs == ("bank_debt", "assets")
        failures = preparation.failures(SHEETS).to_list()
        assert failures[:2] == [
            "breaks the rule 'geared' (gearing <= 1)",
            "breaks the rule 'solvent' (bank_debt <= assets)",
        ]
        derived = preparation.derive(SHEETS)
        assert derived.columns == ["assets", "sector", "gearing", "equity_share"]
        assert derived["equity_share"].to_list() == pytest.approx([-0.02, -0.1, None, None])
        assert preparation.derive(SHEETS[1]).equals(derived[1])
        assert preparation.derive(SHEETS[:0]).columns == derived.columns


def test_a_batch_and_a_single_loan_agree_to_the_last_bit():
    amounts = [random.Random(seed).random() for seed in range(100)]
    derived = Preparation(ratios={"third": "a / 3", "half": "1 / 2"}).derive(pl.DataFrame({"a": amounts}))
    assert derived["third"].to_list() == [amount / 3 for amount in amounts]
    assert derived["half"].to_list() == [0.5] * 100


def test_text_among_numbers_fails_its_own_row():
    frame = pl.DataFrame({"cash": pl.Series(["5", "lots", None], dtype=pl.Categorical)})
    preparation = Preparation(ratios={"twice": "2 * cash"})
    assert preparation.failures(frame).to_list() == [
        None,
        "has 'lots' in 'cash': the ratio 'twice' needs a number",
        None,
    ]
    assert preparation.derive(frame)["twice"].to_list() == [10, None, None]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ratios": {"r": "asets / 2"}}, "ratio 'r' reads 'asets'.*Did you mean 'assets'"),
        ({"ratios": {"r": "assets +"}}, "needs a column or a number at its end"),
        ({"ratios": {"r": "(assets"}}, r"needs '\)'"),
        ({"ratios": {"r": "assets 2"}}, "needs an operator at character 8"),
        ({"ratios": {"r": "assets > 2"}}, "a condition where a number is needed"),
        ({"ratios": {"r": "sqr(assets)"}}, "Did you mean 'sqrt'"),
        ({"ratios": {"r": "__import__('os').getcwd()"}}, "no function '__import__'"),
        ({"ratios": {"r": "s", "s": "1"}}, "itself or a later ratio"),
        ({"ratios": {"r": "(" * 30 + "1" + ")" * 30}}, "nests deeper than the limit of 20"),
        ({"ratios": {"r": "1+" * 150 + "1"}}, "limit of 200"),
        ({"ratios": {"r": "a" * 10**6}}, "limit of 2,000 characters"),
        ({"rules": {"r": "assets"}}, "a column where a condition"),
        ({"rules": {"r": "0 < assets < 5"}}, "join them with 'and'"),
        ({"rules": {"r": {"check": "assets > 0", "tolerence": 1}}}, "tolerance = 2000"),
        ({"rules": {"r": "assets > 0"}, "drop": "sector"}, "use --ignore"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        Preparation.from_settings(LearningSettings.load(**settings)).derive(SHEETS)


def test_the_longest_expressions_are_evaluated():
    ratios = {"chain": "assets" + " / 1" * 99, "nest": "sqrt(" * 19 + "assets" + ")" * 19}
    assert Preparation(ratios=ratios).derive(SHEETS).row(0)[-2:] == pytest.approx((100, 100 ** (0.5**19)))


def arithmetic(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(["a", "b", "0.0", "2.5", "1e2", ".5"])
    left, right = arithmetic(rng, depth - 1), arithmetic(rng, depth - 1)
    shapes = [f"{left} {rng.choice('+-*/')} {right}"] * 5
    return rng.choice([*shapes, f"({left})", f"-{left}", f"abs({left})", f"sqrt({left})", f"log({left})"])


def test_random_arithmetic_agrees_with_python():
    rng, loan = random.Random(0), {"a": 3.0, "b": -0.7}
    texts = {f"r{number}": arithmetic(rng, 4) for number in range(400)}
    derived = Preparation(ratios=texts).derive(pl.DataFrame([loan])).row(0, named=True)
    for name, text in texts.items():
        try:
            expected = eval(text, {"sqrt": math.sqrt, "log": math.log}, loan)
        except (ZeroDivisionError, ValueError):
            expected = None
        assert derived[name] == pytest.approx(expected), text


def test_random_text_is_evaluated_or_clearly_refused():
    rng, evaluated = random.Random(1), 0
    pieces = [*"()(),+-*/<>=!`'\".^$é²\0\n", "<=", " and ", " or ", "not ", "min(", "missing(", "coalesce(", "1e999"]
    pieces += ["assets", "sector", "'retail'", "0", "7"] * 4
    seeds = ["assets > 0", "not missing(sector) or min(assets, 7) / 0 <= -1", "sector != 'retail'"]
    for _ in range(3000):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 6]) :]
        try:
            evaluated += len(broken(text)) == SHEETS.height
        except InputError as error:
            assert "'rule'" in str(error), text
    assert 100 < evaluated < 2900
