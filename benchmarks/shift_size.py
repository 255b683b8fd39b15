"""How often the shift tests cry wolf: python -m benchmarks.shift_size [TRIALS]

Each trial draws 4,000 and 2,000 loans at random from one table, so every shift that is found is a false alarm.
"""

import sys

import numpy as np
import polars as pl

from benchmarks.common import SBA, print_markdown, real_data
from engine.commands.drift.comparison import Comparison, compare
from engine.commands.drift.reading import read_samples
from engine.commands.drift.settings import DriftSettings
from engine.stats.shift.base import Loans
from replay.simulator import simulate

FAMILIES = ("KS and chi-square", "MMD", "Autoencoder", "Outcome")


def least_p_values(result: Comparison) -> list[float]:
    families = result.features, result.joint[:-1], result.joint[-1:], result.outcome
    return [min(shift.p_value for shift in family) for family in families]


def study(name: str, loans: Loans, trials: int) -> list[str]:
    results = []
    for trial in range(trials):
        drawn = loans.draw(6000, np.random.default_rng(trial))
        settings = DriftSettings.load(autoencoder=True, seed=trial)
        results.append(compare(drawn.take(slice(4000)), drawn.take(slice(4000, None)), ("", ""), settings))
    p_values = np.array([least_p_values(result) for result in results])
    rates = [f"{(family < 0.05).mean():.1%} / {(family < 0.01).mean():.1%}" for family in p_values.T]
    return [name, *rates, f"{sum(bool(result.kinds) for result in results)} of {trials}"]


def main(trials: int) -> None:
    simulated: pl.DataFrame = simulate(100_000, drift="stable", default_rate=0.05).loans
    sba = {name: value for name, value in SBA.items() if name != "start"}
    tables = {
        "Simulated": read_samples([simulated], DriftSettings.load())[0].loans,
        "SBA, weighted": read_samples([real_data("sba_loans.csv.gz")], DriftSettings.load(**sba))[0].loans,
    }
    print("Share of trials with p under 0.05 / under 0.01\n")
    print_markdown(["Loans", *FAMILIES, "Any shift reported"], (study(*table, trials) for table in tables.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
