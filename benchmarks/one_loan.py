"""One loan at a time through a scorecard, against optbinning: python -m benchmarks.one_loan

Both fit the same SBA loans, and each is then given loans in the form that suits it best, made beforehand: dicts for
the engine, and one-row pandas frames for optbinning. The engine also works out the PD and the reasons; optbinning
is asked only for the points. A second table times the models of whole runs, with rules, ratios and loss models.
"""

import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

import engine
from benchmarks.common import SBA, print_markdown, real_data
from benchmarks.peers import optbinning_scorecard
from connectors.tables import as_features
from engine.core.settings.lgd import LEARNERS, LossSettings
from engine.models.files import write_model
from engine.models.loss.model import fit_lgd

TRAINING_LOANS, DEFAULTS, ROUNDS, TARGET = 20_000, 5_000, 5, 500
NO_FEATURES = ("loan_id", "approved", "charged_off", "lgd", "weight")


def seconds_a_loan(score: Callable[[Any], object], loans: Sequence[Any]) -> float:
    began = time.perf_counter()
    for loan in loans:
        score(loan)
    return (time.perf_counter() - began) / len(loans)


def fit_peer(features: pl.DataFrame, bad: pl.Series) -> Any:
    frame, scale = features.to_pandas(), {"pdo": 20, "odds": 50, "scorecard_points": 600}
    peer = optbinning_scorecard(frame, None, scaling_method="pdo_odds", scaling_method_params=scale)
    return peer.fit(frame, bad.to_numpy().astype(int))


def with_more(loans: pl.DataFrame, folder: Path) -> Iterator[tuple[str, str, str]]:
    """Each model's time a loan, by `score_one` and as a batch of one."""
    formulas = {
        "rules": {"guaranteed": "guaranteed_share <= 1", "positive": "amount > 0 and employees >= 0"},
        "ratios": {"per_head": "amount / max(employees, 1)", "size": "log(amount)"},
    }
    engine.run(loans, **SBA, policy="static", out=folder / "plain", report=False)
    engine.run(loans, **SBA, **formulas, policy="static", out=folder / "formulas", report=False)
    models = {"Alone": engine.load_model(folder / "plain")}
    models["Two rules and two ratios"] = engine.load_model(folder / "formulas")
    defaults = loans.drop_nulls("lgd").head(DEFAULTS)
    kinds = [(learner, "single") for learner in LEARNERS] + [("lightgbm", "bagging"), ("lightgbm", "meta-des")]
    for learner, ensemble in kinds:
        settings = LossSettings(lgd_learner=learner, lgd_ensemble=ensemble)
        write_model(
            folder / "lgd.json", fit_lgd(as_features(defaults.drop(NO_FEATURES)), defaults["lgd"], None, settings, 0)
        )
        models[f"LGD: {learner}, {ensemble}"] = engine.load_model(folder / "plain", lgd_model=folder / "lgd.json")
    for name, model in models.items():
        own = loans.tail(1_000).select(list(model.inputs))
        model.score_one(own.row(0, named=True))
        quick = statistics.median(
            seconds_a_loan(model.score_one, own.to_dicts()[turn::ROUNDS]) for turn in range(ROUNDS)
        )
        slow = seconds_a_loan(model.score, list(own.head(20).iter_slices(1)))
        yield name, f"{quick * 1e6:,.0f} µs", f"{slow * 1e6:,.0f} µs"


def main() -> None:
    warnings.simplefilter("ignore")
    loans = pl.read_csv(real_data("sba_loans.csv.gz")).sample(fraction=1.0, shuffle=True, seed=0)
    bad = loans["charged_off"].is_not_null().head(TRAINING_LOANS)
    features = loans.drop(NO_FEATURES)
    with tempfile.TemporaryDirectory() as folder:
        engine.Scorecard(min_iv_gain=0.0).fit(features.head(TRAINING_LOANS), bad).save(Path(folder, "card.json"))
        model = engine.load_model(Path(folder, "card.json"))
    features = features.select(list(model.inputs))
    peer = fit_peer(features.head(TRAINING_LOANS), bad)

    new = features.slice(TRAINING_LOANS)
    dicts, whole = new.to_dicts(), new.head(40 * ROUNDS).to_pandas()
    frames = [whole.iloc[[row]] for row in range(len(whole))]
    model.score_one(dicts[0])
    peer.score(frames[0])
    # In turns, so that a change in the machine's speed falls on both. No loan is timed twice.
    turns = [
        (seconds_a_loan(model.score_one, dicts[turn::ROUNDS]), seconds_a_loan(peer.score, frames[turn::ROUNDS]))
        for turn in range(ROUNDS)
    ]
    own, other = map(statistics.median, zip(*turns, strict=True))
    print_markdown(
        ("Features", "Engine", "optbinning", "Times faster", "Target"),
        [(features.width, f"{own * 1e6:.1f} µs", f"{other * 1e6:,.0f} µs", f"{other / own:,.0f}", TARGET)],
    )
    with tempfile.TemporaryDirectory() as folder:
        print_markdown(("A scorecard", "`score_one`", "A one-row batch"), with_more(loans, Path(folder)))


if __name__ == "__main__":
    main()
