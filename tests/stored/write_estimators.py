"""Write the stored files that name the project's own classes: python -m tests.stored.write_estimators NAME

The sets already here are what released versions wrote, and never change.
"""

import contextlib
import shutil
import sys
import warnings
from datetime import date
from pathlib import Path

import polars as pl
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import engine
from engine import ensembles
from engine.commands.sources import describe_source, open_source
from engine.core.settings.run import RunSettings
from engine.store.session import Session
from tests.books import FEATURES, small_book

HYBRID = {"policy": "hybrid", "as_of": "2003-06-30", "report": False}


def estimators():
    member = LogisticRegression()
    return {
        "feature-range": ensembles.FeatureRangeClassifier(member, n_estimators=3),
        "bagging-distance": ensembles.BaggingDistanceClassifier(member, n_estimators=3),
        "kmeans-distance": ensembles.KMeansDistanceClassifier(member, n_clusters=2),
        "meta-des": ensembles.MetaDesClassifier(member, n_estimators=3),
        "scorecard-in-a-pipeline": make_pipeline(StandardScaler(), engine.Scorecard()),
        "ensemble-in-a-vote": VotingClassifier(
            [("plain", member), ("range", ensembles.FeatureRangeClassifier(engine.Scorecard(), n_estimators=2))],
            voting="soft",
        ),
    }


def stop_midway(out, **flags):
    settings = RunSettings.load(out=out, **flags)
    with Session(settings, describe_source("book.parquet")) as session:
        for month, events in open_source("book.parquet", settings).batches():
            session.advance(month)
            session.accept(events)
            if month == date(2002, 2, 1):
                return session.checkpoint({"month": month})


def with_an_ensemble():
    return HYBRID | {"learner": estimators()["feature-range"], "every": 12, "trigger": "schedule"}


def write(folder):
    (folder / "models").mkdir(parents=True)
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        loans = small_book(loans=4_000, years=5)
        loans.write_parquet("book.parquet")
        predictions = {}
        for name, estimator in estimators().items():
            run = engine.run(loans, learner=estimator, policy="static", as_of="2001-01-31", detectors="none")
            path = shutil.copy(run.folder / "models/m0001.json", f"models/{name}.json")
            predictions[name] = engine.load_model(path).score(loans.select(FEATURES).head(50))["pd"]
        pl.DataFrame(predictions).write_parquet("predictions.parquet")
        for name, flags in {"hybrid": HYBRID, "hybrid-of-ensembles": with_an_ensemble()}.items():
            stop_midway(name, **flags)
            engine.run("book.parquet", **flags).scores.write_parquet(f"{name}-scores.parquet")


if __name__ == "__main__":
    write(Path(__file__).parent.absolute() / sys.argv[1])
