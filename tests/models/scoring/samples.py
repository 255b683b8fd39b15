"""Loans and models that the tests of scoring and of exports share."""

import numpy as np
import polars as pl

from engine.models.files import write_model
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups, Intervals

FEATURES = ("credit_score", "ltv", "dti", "amount", "state")
PREPARATION = {
    "rules": {"lendable": "credit_score >= 580"},
    "ratios": {"strain": "dti * ltv / credit_score"},
    "drop": ["dti"],
}
HOSTILE = ["</script><b>x", "O'Brien", "=1+1", '"); DROP TABLE loans; --', "a\\", 'say "b"', " two\nlines", "é & ü", ""]
HOSTILE_NAME = '=o\'dd "name" <b>\n--'


def awkward_loans():
    """Training rows, their outcomes, the cuts and groups to use, and loans to score."""
    random, size = np.random.default_rng(1), 6_000
    level, zone = random.integers(len(HOSTILE), size=size), random.integers(1, 5, size)
    bureau = random.choice([-1, 9999, np.nan, 550, 600, 650, 700, 750], size)
    share, owner = random.random(size), random.random(size) < 0.5
    risk = 0.25 * level + 0.3 * zone - np.nan_to_num(bureau.clip(550, 750), nan=560) / 100 + 2 * share + owner + 2
    training = pl.DataFrame(
        {HOSTILE_NAME: np.array(HOSTILE)[level], "bureau score": bureau, "score": share, "zone": zone, "owner": owner},
        nan_to_null=True,
    )
    edges = np.sort(random.random(12))
    cuts = {"bureau score": [600, 700], "score": edges.tolist(), HOSTILE_NAME: [[each] for each in HOSTILE]}
    values = {
        HOSTILE_NAME: [*HOSTILE, "never seen", "o'brien", None],
        "bureau score": [-1.0, 9999.0, None, 599.0, 600.0, 700.0, -2.0, 1e5, np.inf, -np.inf, np.nan],
        "score": [*edges.tolist(), *np.nextafter(edges, 0).tolist(), None],
        "zone": [1.0, 2.0, 3.0, 4.0, 7.0, None],
        "owner": [True, False, None],
    }
    loans = pl.DataFrame({name: [own[row % len(own)] for row in range(400)] for name, own in values.items()})
    return training, random.random(size) < 1 / (1 + np.exp(-risk)), cuts, loans


def small_card(path, card=None):
    """A scorecard whose figures can be worked by hand."""
    characteristics = (
        Characteristic("fico", Intervals((620.0, 680.0, 740.0), (9999.0,)), np.array([-30, -10, 5, 25, 40, -12.0])),
        Characteristic("age", Intervals((25.0, 35.0, 60.0)), np.array([2, -4, 6, -10, 0.0])),
        Characteristic("state", Groups((("TX", "OK"), ("FL",))), np.array([8, -10, -1, 0.0])),
    )
    write_model(path, PointsTable(600.0, characteristics, Scaling()), card)
    return path


def ratio_card(path):
    """A scorecard on ratios that use every operation, and loans that leave each of them undefined."""
    ratios = {
        "cover": "A / (b - c)",
        "size": "log(a * b) + sqrt(c - 1) - abs(-b)",
        "bound": "min(a, b / c, 3) * max(c, cover) + max(a)",
        "filled": "coalesce(cover, size, b)",
        "unused": "a + d",
    }
    random = np.random.default_rng(2)
    characteristics = tuple(
        Characteristic(name, Intervals((-1.0, 0.0, 0.5, 2.0)), random.integers(-3000, 3000, 6) / 100)
        for name in ("a", "bound", "cover", "filled", "size")
    )
    preparation = {"ratios": ratios, "rules": {"sane": {"check": "a < 100", "tolerance": 0}}}
    write_model(path, PointsTable(512.3, characteristics, Scaling()), {"preparation": preparation})
    columns = {name: random.choice([-2, 0, 1, 2, 3, 7, np.nan], 500) for name in "abcd"}
    return path, pl.DataFrame(columns, nan_to_null=True).cast(pl.Int64).with_row_index("loan_id")


#: Levels that some database takes for one, or some client for a command.
ALIKE = [
    *("rent", "RENT", "rent ", " rent", "rént", "ss", "ß", "", " ", "a\\", "a\\\\", "a\\n", "a\n", "\\'", "''"),
    *("😀", "😁", "$(x)", "${x}", "a&b", "a\nGO\n", "a\\\nb", "%_", "`", "x" * 40 + "1", "x" * 40 + "2"),
]


def alike_card(path):
    """A scorecard in which each of `ALIKE` has its own points, beside a flag, a code and cuts of single precision."""
    characteristics = (
        Characteristic("kind", Groups(tuple((each,) for each in ALIKE)), np.arange(len(ALIKE) + 2.0)),
        Characteristic("owner", Groups((("Y",), ("N",))), np.array([0.5, -0.5, 0.25, 0])),
        Characteristic("zip", Groups((("00501",), ("94103",))), np.array([0.1, 0.2, 0.3, 0])),
        Characteristic("rate", Intervals((0.45, 0.55), (0.7,)), np.array([0.01, 0.02, 0.03, 0.04, 0.05])),
    )
    write_model(path, PointsTable(600.0, characteristics, Scaling()))
    values = {
        "kind": [*ALIKE, "Rent", "rent  ", "x" * 40, None],
        "owner": [1, 0, None],
        "zip": [501, 94103, 7, None],
        "rate": [0.44, 0.45, 0.55, 0.7, 0.8, None, 0.5],
    }
    loans = pl.DataFrame({name: [own[row % len(own)] for row in range(60)] for name, own in values.items()})
    return path, loans.cast({"rate": pl.Float32}).with_row_index("loan_id")


def worded_card(path):
    """A scorecard with words among a feature's numbers, and a ratio of that feature."""
    bins = Intervals((0.0, 620.5), (9999.0,), (".A", "10+", "NO HIT", "O'K\\"))
    characteristics = (
        Characteristic("bureau", bins, np.arange(9.0) - 4),
        Characteristic("half", Intervals((300.0,)), np.array([0.1, 0.2, 0.3])),
    )
    write_model(
        path, PointsTable(600.0, characteristics, Scaling()), {"preparation": {"ratios": {"half": "bureau / 2"}}}
    )
    numbers = ["-1", "0", "600", "620.5", " 0700", "6.3e2", "9999", None, ""]
    words = [".A", ".a", ".B", "10+", "NO HIT", "no hit", "O'K\\", "20+", "1-5", "E5"]
    return path, pl.DataFrame({"bureau": [*numbers, *words]}).with_row_index("loan_id")
