"""Write simulated balance sheets for corporate.toml: python examples/corporate.py [FILE] [FIRMS]

Each firm files once a year until it defaults. One sheet in a hundred has a typing slip that breaks a consistency rule.
"""

import sys

import numpy as np
import polars as pl
from scipy.special import expit

SECTORS = {"construction": 0.5, "energy": -0.4, "manufacturing": 0.0, "retail": 0.3, "services": -0.1}
YEARS = range(2010, 2022)


def balance_sheets(firms: int = 2500, seed: int = 0) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    sector = rng.integers(len(SECTORS), size=firms)
    size, health = rng.normal(14.5, 1.3, firms), rng.normal(size=firms)
    alive, sheets = np.ones(firms, dtype=bool), []
    for year in YEARS:
        health = 0.8 * health + 0.6 * rng.normal(size=firms)
        assets = np.exp(size + rng.normal(0, 0.1, firms))
        current = assets * rng.beta(4, 4, firms)
        equity_share = expit(-0.8 + 0.7 * health + rng.normal(0, 0.4, firms))
        margin = 0.03 + 0.04 * health + rng.normal(0, 0.04, firms)
        cash = current * expit(-2 + 0.5 * health + rng.normal(0, 0.6, firms))
        # Losses are most dangerous to a firm with little equity: an interaction that a scorecard cannot hold.
        risk = -2.7 - 4 * equity_share - 8 * margin - 4 * cash / assets - 0.2 * (size - 14.5)
        risk += np.take(list(SECTORS.values()), sector) + 1.0 * ((margin < 0) & (equity_share < 0.2))
        defaults = rng.random(firms) < expit(risk)
        filed = np.datetime64(f"{year}-01-01") + rng.integers(365, size=firms)
        amounts = {
            "total_assets": assets,
            "fixed_assets": assets - current,
            "current_assets": current * np.where(rng.random(firms) < 0.01, 10, 1),
            "receivables": (current - cash) * rng.beta(5, 3, firms),
            "cash": cash,
            "equity": assets * equity_share,
            "provisions": assets * (1 - equity_share) * rng.beta(1, 12, firms),
            "liabilities": assets * (1 - equity_share),
            "net_profit": assets * margin,
        }
        sheet = pl.DataFrame(
            {
                "loan_id": [f"F{firm:05}-{year}" for firm in range(firms)],
                "firm": [f"F{firm:05}" for firm in range(firms)],
                "originated": filed,
                "defaulted": np.where(defaults, filed + rng.integers(30, 365, size=firms), np.datetime64("NaT", "D")),
                "sector": np.take(list(SECTORS), sector),
                # Filed in thousands, so that sums miss by a little.
                **{name: amount.round(-3).astype(np.int64) for name, amount in amounts.items()},
            }
        )
        sheets.append(sheet.filter(alive))
        alive &= ~defaults
    return pl.concat(sheets)


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "balance_sheets.csv"
    sheets = balance_sheets(*map(int, sys.argv[2:3]))
    sheets.write_csv(path)
    print(f"Wrote {sheets.height:,} simulated balance sheets to {path}.")
