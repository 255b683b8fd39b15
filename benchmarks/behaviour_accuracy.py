"""How good behavioural scores and the alarm on arrears are.

python -m benchmarks.behaviour_accuracy taiwan FILE | truth | quarterly | alarm
"""

import sys
from datetime import date

import numpy as np
import polars as pl
from lightgbm import LGBMClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

import engine
import replay
from engine import behavioural_features
from engine.models.hazard.fitting import Memory, fit_hazard
from engine.models.hazard.spells import Spells
from policies.months import add_months, months_between

KEYS = ["loan_id", "date"]


def gini(bad, pd) -> float:
    return 2 * roc_auc_score(bad, pd) - 1


def taiwan(path: str) -> None:
    """Yeh and Lien's 30,000 card accounts. The model sees September's row, and the target is October's."""
    accounts = pl.read_csv(path, infer_schema_length=None)
    bad, wide = accounts[:, -1].to_numpy(), accounts[:, 1:-1]
    tape = pl.concat(
        accounts.select(
            *("ID", "LIMIT_BAL", "SEX", "EDUCATION", "MARRIAGE", "AGE"),
            period=pl.lit(f"2005-{10 - back:02d}"),
            behind=f"PAY_{back if back > 1 else 0}",
            bill=f"BILL_AMT{back}",
            paid=f"PAY_AMT{back}",
        )
        for back in range(1, 7)
    )
    roles = {"id": "ID", "period": "period", "arrears": "behind", "arrears_unit": "months", "balance": "bill"}
    rows = behavioural_features(tape, **roles, days_past_due=360, categorical=["SEX", "EDUCATION", "MARRIAGE"])
    rows = rows.filter(date=date(2005, 9, 30)).sort(pl.col("loan_id").cast(int)).drop(KEYS)
    models = {
        "LightGBM on the wide table": (lambda: LGBMClassifier(verbose=-1), wide),
        "Scorecard": (engine.Scorecard, rows),
        "Scorecard, min_iv_gain=0.005": (lambda: engine.Scorecard(min_iv_gain=0.005), rows),
    }
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(bad, bad))
    for name, (make, own) in models.items():
        ginis = [gini(bad[b], make().fit(own[a], bad[a]).predict_proba(own[b])[:, 1]) for a, b in folds]
        print(f"{name}: {np.mean(ginis):.3f}")
    ones = np.ones(len(bad))
    spells = Spells(np.zeros(len(bad), int), 0 * ones, ones, bad == 1, ones)
    ginis = [gini(bad[b], fit_hazard(spells.take(a), rows[a], Memory()).log_risk(rows[b])) for a, b in folds]
    print(f"The hybrid's scorecard: {np.mean(ginis):.3f}")


def truth() -> None:
    for seed in (1, 2):
        tape = replay.simulate_tape(20_000, seed, "stable", years=5, default_rate=0.03)
        known = tape.truth.rename({"period": "date"}).with_columns(tape.rows["days_past_due"])
        scores = engine.run(tape.rows, **tape.settings, behavioural=True).behaviour.join(known, KEYS)
        print(seed, scores.group_by("days_past_due").agg(pl.len(), pl.mean("pd", "true_pd")).sort("days_past_due"))


def quarterly() -> None:
    """LightGBM is refitted each quarter on every row that has had its twelve months, with the same features."""
    tape = replay.simulate_tape(12_000, 2, "crisis", default_rate=0.04)
    rows = tape.rows.filter(pl.col("period").dt.month() % 3 == 0, pl.col("period").dt.year().is_between(2003, 2010))
    # A quarterly tape would show a default or an exit of the months between.
    shown = tape.rows.filter(pl.col("days_past_due") >= 90).group_by("loan_id").agg(defaulted=pl.min("period"))
    ends = tape.rows.filter(pl.col("status").is_in(["repaid", "written_off"])).select("loan_id", closed="period")
    rows = rows.join(shown, "loan_id", "left").join(ends, "loan_id", "left")
    rows = rows.filter(pl.col("defaulted").is_null() | (pl.col("period") < pl.col("defaulted")))
    for name, own in (("with arrears", {"arrears": "days_past_due"}), ("without", {"ignore": ["days_past_due"]})):
        given, settings = rows.drop("status", "lgd"), {"period": "period", "balance": "balance", **own}
        run = engine.run(given, **settings, behavioural=True, start="2006-01")
        seen = behavioural_features(given, **settings).join(shown, "loan_id", "left", maintain_order="left")
        bad = (seen["defaulted"] <= seen["date"].dt.offset_by("12mo").dt.month_end()).fill_null(False).to_numpy()
        features = seen.drop(*KEYS, "defaulted", "postal_code", "metro_area").to_pandas()
        ours = seen.join(run.behaviour, KEYS, "left", maintain_order="left")["pd"].to_numpy()
        results = []
        for day in seen["date"].unique().sort().to_list()[12:-4]:
            past, now = (
                (seen["date"] < add_months(day.replace(day=1), -11)).to_numpy(),
                (seen["date"] == day).to_numpy(),
            )
            peer = LGBMClassifier(verbose=-1, n_estimators=60, num_leaves=8, min_child_samples=100, n_jobs=1)
            theirs = peer.fit(features[past], bad[past]).predict_proba(features[now])[:, 1]
            losses = [-np.log(np.where(bad[now], pd, 1 - pd)).mean() for pd in (ours[now], theirs)]
            results.append([gini(bad[now], ours[now]), gini(bad[now], theirs), *losses])
        print(name, "Gini {:.3f} against {:.3f}; log loss {:.4f} against {:.4f}".format(*np.mean(results, axis=0)))


def alarm() -> None:
    """The months from a change in the simulated economy to the first alarm on arrears, and to that on defaults."""
    for seed in range(3):
        tape = replay.simulate_tape(40_000, seed, "crisis")
        rows = tape.rows.filter(pl.col("period").dt.year() < 2010).select(*tape.rows.columns[:8], "ltv", "dti")
        run = engine.run(rows, **tape.settings, policy="static", detectors=["early"])
        first = run.decisions.filter(type="alarm").group_by("signal").agg("date").sort("signal")
        change = tape.change_dates[0]
        print(seed, change, {signal: [months_between(change, day) for day in days] for signal, days in first.rows()})


if __name__ == "__main__":
    {each.__name__: each for each in (taiwan, truth, quarterly, alarm)}[sys.argv[1]](*sys.argv[2:])
