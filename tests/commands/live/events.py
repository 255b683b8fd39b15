import random
from datetime import date, timedelta

import polars as pl

import engine


def loan(name, day="2003-01-10", **features):
    features = {"credit_score": 700, "ltv": 80, "dti": 35, "state": "OH"} | features
    return {"type": "originated", "loan_id": str(name), "date": day, "features": features}


def loans(prefix, count, day="2003-01-10"):
    return [loan(f"{prefix}{number}", day, credit_score=550 + number % 270) for number in range(count)]


def book(months=9, each=120, seed=1):
    """Simulated loans and their defaults from January 2020, in date order, on every day of the month."""
    rng, events = random.Random(seed), []
    for number in range(months * each):
        day = date(2020, 1, 1) + timedelta(rng.randrange(months * 30))
        features = {"x": round(rng.gauss(0, 1), 2), "y": rng.choice([None, 1.5, 7.25]), "grade": rng.choice("ABC")}
        events.append({"type": "originated", "loan_id": f"L{number}", "date": str(day), "features": features})
        if rng.random() < 1 / (1 + 2.7 ** (1 - features["x"])) and (day + timedelta(25)).month <= months:
            events.append({"type": "defaulted", "loan_id": f"L{number}", "date": str(day + timedelta(25))})
    return sorted(events, key=lambda event: event["date"])


# What makes a model of that book.
QUICK = ("--policy", "stm", "--horizon", 2, "--window", 2, "--every", 2, "--no-report")


def new_scores(out):
    """By loan, the scores that are not of the simulated history."""
    if not (out / "run.json").exists():
        return {}
    scores = engine.open_run(out).scores.filter(~pl.col("loan_id").str.starts_with("L0"))
    return {row["loan_id"]: row for row in scores.iter_rows(named=True)}
