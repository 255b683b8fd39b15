"""How good behavioural scores and the alarm on arrears are.

python -m benchmarks.behaviour_accuracy taiwan FILE | truth [POLICY:LEARNER ...] | quarterly [SEED [LOANS]]
python -m benchmarks.behaviour_accuracy alarm [LOANS [SEEDS [POLICY]]]
"""

import logging
import sys
from datetime import date

import numpy as np
import polars as pl
from lightgbm import LGBMClassifier
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold

import engine
import replay
from benchmarks.mortgage_panel import QUARTERS, mortgage_panel
from policies.months import months_between

KEYS = ["loan_id", "date"]
POLICIES = ("hybrid", "ltm", "stm", "static")


def gini(bad, pd) -> float:
    return 2 * roc_auc_score(bad, pd) - 1


def _card_tape(accounts: pl.DataFrame, year: int, with_october: bool) -> pl.DataFrame:
    """October's row, which has the outcome, repeats September's figures."""

    def rows(month: int) -> pl.DataFrame:
        back = max(10 - month, 1)
        return accounts.select(
            *("ID", "LIMIT_BAL", "SEX", "EDUCATION", "MARRIAGE", "AGE"),
            period=pl.lit(f"{year}-{month:02d}"),
            behind=f"PAY_{back if back > 1 else 0}",
            bill=f"BILL_AMT{back}",
            paid=f"PAY_AMT{back}",
            default=pl.nth(-1) * (month == 10),
        )

    return pl.concat(map(rows, range(4, 10 + with_october)))


def taiwan(path: str) -> None:
    """Yeh and Lien's 30,000 card accounts. The model sees September's row, and the target is October's."""
    accounts = pl.read_csv(path, infer_schema_length=None)
    bad, wide = accounts[:, -1].to_numpy(), accounts[:, 1:-1]
    roles = {"id": "ID", "period": "period", "arrears": "behind", "arrears_unit": "months", "balance": "bill"}
    roles |= {"defaulted": "default", "days_past_due": 360, "categorical": ["SEX", "EDUCATION", "MARRIAGE"]}

    def september(rows: pl.DataFrame, year: int) -> pl.DataFrame:
        return rows.filter(date=date(year, 9, 30)).sort(pl.col("loan_id").cast(int)).drop(KEYS)

    derived = september(engine.behavioural_features(_card_tape(accounts, 2005, False), **roles), 2005)
    tuned = {"n_estimators": 200, "learning_rate": 0.03, "min_child_samples": 50, "colsample_bytree": 0.7}
    models = {
        "LightGBM on the wide table": (LGBMClassifier(**tuned, verbose=-1, n_jobs=1), wide),
        "Scorecard(joint=True)": (engine.Scorecard(joint=True), derived),
        "Scorecard(min_iv_gain=0)": (engine.Scorecard(min_iv_gain=0), derived),
        "Scorecard()": (engine.Scorecard(), derived),
    }
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(bad, bad))
    for name, (model, own) in models.items():
        ginis = [gini(bad[b], model.fit(own[a], bad[a]).predict_proba(own[b])[:, 1]) for a, b in folds]
        print(f"{name}: {np.mean(ginis):.3f}")
    for policy in POLICIES:
        ginis = []
        for a, b in folds:
            # A run learns only from the past, so the accounts that test it come a year later.
            tape = pl.concat([_card_tape(accounts[a], 2005, True), _card_tape(accounts[b], 2006, False)])
            run = engine.run(tape, **roles, behavioural=True, horizon=1, policy=policy, report=False)
            ginis.append(gini(bad[b], september(run.behaviour, 2006)["pd"]))
        print(f"A run under {policy}: {np.mean(ginis):.3f}")


def truth(*models: str) -> None:
    """By arrears state: the mean PD, the true one, and the slope of the true log-odds on the model's."""
    tape = replay.simulate_tape(20_000, 2, "stable", years=6, default_rate=0.03)
    known = tape.truth.rename({"period": "date"}).with_columns(tape.rows["days_past_due"])
    ours, true = ((pl.col(name) / (1 - pl.col(name))).log() for name in ("pd", "true_pd"))
    for model in models or [f"{policy}:scorecard" for policy in POLICIES]:
        policy, learner = model.split(":")
        settings = {"policy": policy, "learner": learner, "start": "2003-01", "report": False}
        scores = engine.run(tape.rows, **tape.settings, **settings, behavioural=True).behaviour.join(known, KEYS)
        states = scores.group_by("days_past_due").agg(pl.mean("pd", "true_pd"), slope=pl.cov(ours, true) / ours.var())
        print(model, *("| {}: {:.4f}, {:.4f}, {:.2f}".format(*row) for row in states.sort("days_past_due").rows()))


def quarterly(seed: str = "1", loans: str = "20000") -> None:
    """The PD within a year, from the 20th quarter on. LightGBM is refitted each quarter, on all that is known then."""
    panel = mortgage_panel(int(loans), int(seed))
    rows = panel.with_columns(quarter=pl.col("time").rank("dense").cast(int))
    rows = rows.with_columns(ends=pl.col("quarter").filter(default_time=1).min().over("id").fill_null(2 * QUARTERS))
    rows = rows.filter(default_time=0, payoff_time=0)
    quarter, ahead = rows["quarter"].to_numpy(), (rows["ends"] - rows["quarter"]).to_numpy()
    age = (pl.col("time") - pl.col("orig_time")).dt.total_days()
    features = rows.select(*panel.columns[3:-2], age=age).to_numpy()
    tested, bad = range(20, QUARTERS - 3), ahead <= 4

    def lightgbm(quarters: int) -> np.ndarray:
        """Fitted on default within so many quarters, and compounded to a year."""
        pd = np.full(len(quarter), np.nan)
        for now in tested:
            peer = LGBMClassifier(n_estimators=100, learning_rate=0.06, num_leaves=12, min_child_samples=200)
            peer.set_params(colsample_bytree=0.7, max_bin=63, verbose=-1, n_jobs=1)
            peer.fit(features[quarter <= now - quarters], ahead[quarter <= now - quarters] <= quarters)
            pd[quarter == now] = 1 - peer.predict_proba(features[quarter == now])[:, 0] ** (4 / quarters)
        return pd

    def ours(policy: str) -> np.ndarray:
        roles = {"id": "id", "period": "time", "originated": "orig_time", "balance": "balance_time"}
        roles |= {"defaulted": "default_time", "closed": "payoff_time"}
        scores = engine.run(panel, **roles, behavioural=True, policy=policy, report=False).behaviour
        keys = rows.select(loan_id=pl.col("id").cast(str), date="time")
        return keys.join(scores, KEYS, "left", maintain_order="left")["pd"].to_numpy()

    for model, setting in ((ours, "hybrid"), (ours, "ltm"), (lightgbm, 4), (lightgbm, 1)):
        pd, each, every = model(setting), [quarter == now for now in tested], np.isin(quarter, tested)
        ratios = np.array([pd[own].mean() / bad[own].mean() for own in each])
        print(
            f"{model.__name__} {setting}: Gini {np.mean([gini(bad[own], pd[own]) for own in each]):.3f}, "
            f"log loss {log_loss(bad[every], pd[every]):.4f}, PD over actual {pd[every].mean() / bad[every].mean():.2f}"
            f", by quarter {ratios.min():.2f} to {ratios.max():.2f}",
            flush=True,
        )


def alarm(loans: str = "40000", seeds: str = "6", policy: str = "static") -> None:
    """The months from a change in the simulated economy to each alarm, on arrears and on defaults."""
    for seed in range(int(seeds)):
        tape = replay.simulate_tape(int(loans), seed, "crisis")
        rows = tape.rows.filter(pl.col("period").dt.year() < 2010).select(*tape.rows.columns[:8], "ltv", "dti")
        run = engine.run(rows, **tape.settings, policy=policy, detectors=["early"], report=False)
        alarms = run.decisions.filter(type="alarm").group_by("signal").agg("date").sort("signal").rows()
        change = tape.change_dates[0]
        print(seed, {signal: [months_between(change, day) for day in days] for signal, days in alarms}, flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {each.__name__: each for each in (taiwan, truth, quarterly, alarm)}[sys.argv[1]](*sys.argv[2:])
