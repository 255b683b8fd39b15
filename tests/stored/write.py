"""Write a new set of stored files, from simulated loans: python -m tests.stored.write NAME

Do so only when a format's version rises. The sets already here are what released versions wrote, and never change.
"""

import contextlib
import shutil
import sys
import warnings
from datetime import date
from pathlib import Path

import polars as pl
from sklearn.naive_bayes import GaussianNB

import engine
import replay
from engine.commands.sources import describe_source, open_source
from engine.core.settings.learning import LEARNERS
from engine.core.settings.lgd import ENSEMBLES
from engine.core.settings.run import RunSettings
from engine.models.files import read_model
from engine.recovery import TransferRegressor
from engine.store.session import Session
from tests.books import FEATURES, small_book
from tests.connectors.freddie import made_up

RUN = {"policy": "hybrid", "every": 6, "trigger": "schedule", "as_of": "2002-03-31", "report": False}
SMALL = {name: {"n_estimators": 3} for name in ("forest", "adaboost", "lightgbm", "xgboost", "catboost")}


def interrupted_run():
    """Stopped in mid-run, with events held for a later tick."""
    settings = RunSettings.load(out="interrupted", **RUN)
    with Session(settings, describe_source("loans.parquet")) as session:
        for month, events in open_source("loans.parquet", settings).batches():
            session.advance(min(month, date(2001, 9, 1)))
            session.accept(events)
            if month == date(2001, 10, 1):
                return session.checkpoint({"month": month})


def models(loans):
    once = {"policy": "static", "as_of": "2001-01-31", "detectors": "none"}
    runs = {name: engine.run(loans, learner=name, params=SMALL.get(name, {}), **once) for name in LEARNERS}
    runs["estimator"] = engine.run(loans, learner=GaussianNB(), **once)
    for name, run in runs.items():
        shutil.copy(run.folder / "models/m0001.json", f"models/{name}.json")
    for ensemble in ENSEMBLES:
        run = engine.run(
            loans, lgd_learner="linear", lgd_ensemble=ensemble, start="2002-01", **once | {"as_of": "2002-01-31"}
        )
        shutil.copy(run.folder / "models/m0002.json", f"models/lgd-{ensemble}.json")
    engine.Scorecard().fit(loans.select(FEATURES), loans["defaulted"].is_not_null()).save("models/saved-scorecard.json")
    blend = engine.run(loans, pool_learners="logistic", **once | {"policy": "hybrid"})
    shutil.copytree(blend.folder / "models", "models/blend")
    losses = loans.drop_nulls("lgd")
    TransferRegressor(epochs=2, width=8).fit(losses.select(FEATURES), losses["lgd"]).save("transfer.safetensors")


def predictions(folder):
    """What each stored model says of the first loans."""
    features = pl.read_parquet(folder / "loans.parquet").select(FEATURES).head(50)
    paths = sorted((folder / "models").rglob("*.json"))
    given = {path.relative_to(folder).as_posix(): read_model(path)[0].predict(features) for path in paths}
    return pl.DataFrame(given | {"transfer": TransferRegressor.load(folder / "transfer.safetensors").predict(features)})


def write(folder):
    (folder / "models").mkdir(parents=True)
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        loans = small_book(loans=2_400, years=3)
        loans.write_parquet("loans.parquet")
        engine.run("loans.parquet", out="finished", lgd_learner="linear", **RUN)
        interrupted_run()
        models(loans)
        engine.compare("loans.parquet", policies="stm,ltm", out="comparison", report=False)
        replay.write_book(Path("simulated-store"), 1_000, drift="stable", years=3, default_rate=0.1)
        download = made_up.write(
            Path("download"), made_up.files(made_up.random_loans(40, seed=1, quarter="07Q1"), made_up.CURRENT, "2007Q1")
        )
        replay.ingest_freddie(download, "freddie-store")
        shutil.rmtree("download")
    predictions(folder).write_parquet(folder / "predictions.parquet")


if __name__ == "__main__":
    write(Path(__file__).parent.absolute() / sys.argv[1])
