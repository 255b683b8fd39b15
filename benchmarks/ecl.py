"""Expected credit loss: its speed against bare NumPy, and its forecasts against real loans and a simulator's truth.

python -m benchmarks.ecl speed [--folder DIR]     a million 30-year mortgages under three scenarios
python -m benchmarks.ecl club | sba               the back-tests on the Lending Club loans, or the SBA's
python -m benchmarks.ecl tape                     PDs against the simulated tape's true ones
"""

import argparse
import logging
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

import engine
import replay
from benchmarks.common import LENDING_CLUB, SBA, alone, peak_gigabytes, print_markdown, real_data, timed
from engine.commands.ecl.valuation import inputs_of
from engine.models.lifetime.curves import Curves
from engine.models.lifetime.projection import project

LOANS, YEARS, BLOCK = 1_500_000, 8, 8192


def prepare(folder: Path) -> None:
    """A simulated book of which a million loans are still open."""
    if not (folder / "run" / "run.json").exists():
        loans = replay.simulate(LOANS, drift="doubling", years=YEARS, default_rate=0.005).loans
        rate = 3 + (850 - pl.col("credit_score").fill_null(700)) / 50
        engine.run(loans.with_columns(term=360, rate=rate), policy="static", out=folder / "run", report=False)


def value(folder: Path, settings: dict[str, Any]) -> tuple[float, float]:
    last = engine.open_run(folder / "run")._reader.as_of
    months = pl.date_range(date(1995, 1, 1), last, "1mo", eager=True)
    history = pl.DataFrame({"date": months, "unemployment": 5 + np.linspace(0, 1.5, len(months)) ** 3})
    ahead = pl.date_range(last, last.replace(year=last.year + 3), "1mo", eager=True)[1:]
    scenarios = {
        name: (pl.DataFrame({"date": ahead, "unemployment": np.linspace(8, end, len(ahead))}), weight)
        for name, end, weight in (("good", 5, 0.2), ("middling", 7, 0.5), ("bad", 10, 0.3))
    }
    terms = {"exposure": "amount", "term": "term", "rate": "rate", "economy": [history], "scenario": scenarios}
    provide = engine.ecl  # Imported here, off the clock.
    return timed(lambda: provide(folder / "run", out=folder / "ecl", **terms, **settings))[1], peak_gigabytes()


def bare_numpy(loans: dict[str, np.ndarray], curves: Curves) -> np.ndarray:
    """Given the fitted curves, the PD and loss over 12 months and over life: a month at a time, in blocks that fit the
    cache, and no month after a loan's end. This is quicker than `cumprod` over a table of loans by months."""
    by_age, outlook = curves.by_age, curves.outlook
    order, figures = np.argsort(-loans["life"]), np.zeros((4, len(loans["life"])))
    for first in range(0, len(order), BLOCK):
        own = {name: values[order[first : first + BLOCK]] for name, values in loans.items()}
        growth, balance = 1 + own["rate"] / 12, own["exposure"].copy()
        payment = balance * (growth - 1) / (1 - growth ** -own["life"])
        discount, still_open = own["lgd"].copy(), np.ones((3, len(balance)))
        pd, loss = np.zeros((2, 3, len(balance)))
        for month in range(1, own["life"][0] + 1):
            n = np.count_nonzero(own["life"] >= month)
            age = own["age"][:n] + month
            default = by_age.default.take(age, mode="clip") * own["default_risk"][:n]
            speed = outlook.repayment.take(month - 1, mode="clip")
            repayment = (by_age.repayment * speed).take(age, mode="clip") * own["repayment_risk"][:n]
            defaulted = outlook.default.take(month - 1, axis=2, mode="clip") * default
            defaulted *= still_open[:, :n]
            still_open[:, :n] *= 1 - repayment
            still_open[:, :n] -= defaulted
            pd[:, :n] += defaulted
            discount[:n] /= growth[:n]
            defaulted *= balance[:n] * discount[:n]
            loss[:, :n] += defaulted
            balance[:n] = balance[:n] * growth[:n] - payment[:n]
            if month == 12:
                figures[:2, order[first : first + BLOCK]] = outlook.weights @ pd, outlook.weights @ loss
        figures[2:, order[first : first + BLOCK]] = outlook.weights @ pd, outlook.weights @ loss
    return figures


def speed(folder: Path) -> None:
    alone(prepare, folder)
    timings = {
        "`engine.ecl`, from the run folder to the report": alone(value, folder, {"backtest": 0, "movement": False}),
        "The same, with the movement and three back-tests (the defaults)": alone(value, folder, {}),
    }
    result = engine.open_ecl(folder / "ecl")
    loans = result.loans.filter(pl.col("stage") < 3)
    names = ("life", "age", "rate", "exposure", "lgd", "default_risk", "repayment_risk")
    arrays = {name: loans[name].to_numpy() for name in names}
    figures, bare = timed(lambda: bare_numpy(arrays, result._curves))
    np.testing.assert_allclose(
        figures.T, loans["pd_12m", "ecl_12m", "pd_lifetime", "ecl_lifetime"].to_numpy(), rtol=1e-8
    )
    print(f"{loans.height:,} performing loans, with {loans['life'].mean():.0f} months to run on average.\n")
    rows = [(name, f"{took:.1f}", f"{took / bare:.1f}", f"{peak:.2f}") for name, (took, peak) in timings.items()]
    print_markdown(("", "Seconds", "Times NumPy's", "Peak GB"), [("Bare NumPy", f"{bare:.1f}", "1.0", ""), *rows])


def backtests(name: str, reading: dict[str, Any], **terms: Any) -> None:
    macro = [real_data("macro") / f"state_{each}.csv.gz" for each in ("unemployment", "house_prices")]
    run = engine.run(real_data(name), **reading)
    plain, economy = (engine.ecl(run, movement=False, economy=own, **terms) for own in (None, macro))
    rows = []
    for (day,), own in plain.backtest.partition_by("date", as_dict=True).items():
        year, life = own.row(0, named=True), own.row(-1, named=True)
        other = economy.backtest.filter(date=day)["defaults_ratio"]
        defaults = f"{year['defaults_ratio']:.2f}", f"{life['defaults_ratio']:.2f}", f"{life['gini']:.3f}"
        losses = (f"{life[name] / 1e6:,.1f}" for name in ("forecast_loss", "actual_loss"))
        last = f"{life['loss_ratio']:.2f}", f"{other[0]:.2f}, {other[-1]:.2f}"
        rows.append((day.year, f"{year['loans']:,}", *defaults, *losses, *last))
    headers = "Open at the end of", "Loans", "Defaults, 12 months", "Defaults, to the end", "Gini", "Forecast loss, $m"
    print_markdown((*headers, "Actual loss, $m", "Loss", "Defaults, with the economy"), rows)
    print(economy.drivers.select("driver", "size", "low", "high", "finding"))


def club() -> None:
    terms = {"exposure": "loan_amnt", "term": "term", "rate": "int_rate", "default_lag": 3}
    backtests("lending_club.csv.gz", LENDING_CLUB, **terms, backtest=8)


def sba() -> None:
    """The source has no term, rate or repayment, and its losses are shares of the amount lent."""
    terms = {"exposure": "amount", "term": 120, "rate": "6%", "schedule": "interest-only"}
    backtests("sba_loans.csv.gz", SBA, **terms, as_of=2013, backtest=10)


def tape() -> None:
    year, life = (replay.simulate_tape(40_000, 0, "stable", years=6, default_rate=0.02, horizon=n) for n in (12, 60))
    run = engine.run(year.rows, policy="static", **year.settings)
    result = engine.ecl(run, term="term", rate="rate", lgd=0.3, backtest=0, movement=False)
    five = project(inputs_of(result.loans).within(60), result._curves).pd_lifetime[0]
    truth = year.truth.with_columns(true_60=life.truth["true_pd"]).filter(period=year.as_of).drop_nulls("true_pd")
    loans = result.loans.with_columns(pd_60=five).join(truth, on="loan_id")
    bands = loans.group_by("days_past_due").agg(pl.len(), pl.col("pd_12m", "true_pd", "pd_60", "true_60").mean())
    rows = [(f"{days:.0f}", f"{count:,}", *(f"{pd:.1%}" for pd in pds)) for days, count, *pds in sorted(bands.rows())]
    print_markdown(("Days past due", "Loans", "12-month PD", "True", "Five-year PD", "True"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("speed", "club", "sba", "tape"))
    parser.add_argument("--folder", type=Path, help="Keep the simulated run here, and use it again.")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    if given.what == "speed":
        with TemporaryDirectory() as scratch:
            speed(given.folder or Path(scratch))
    else:
        {"club": club, "sba": sba, "tape": tape}[given.what]()
