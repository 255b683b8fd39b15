"""The policies on the SBA test, the hybrid without each of its parts, and the hybrid on other books."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

import engine
from benchmarks.common import LENDING_CLUB, SBA, on_every_core, print_markdown, real_data
from benchmarks.sba import sba_test
from policies import Decision, Hybrid, Keep, Rebuild, Recalibrate, Reweight, Trigger, View
from replay import simulate


@dataclass(frozen=True)
class OneMemory(Hybrid):
    """No pool: the short or the long memory alone, recalibrated monthly or not at all."""

    keep: int = 0
    recalibrate: bool = True

    def decide(self, view: View) -> Decision:
        decision = super().decide(view)
        if isinstance(decision, Rebuild):
            return replace(decision, windows=[decision.windows[self.keep]], pooled=False)
        return Recalibrate("new outcomes") if self.recalibrate else Keep()


@dataclass(frozen=True)
class IdleBetweenRebuilds(Hybrid):
    def decide(self, view: View) -> Decision:
        decision = super().decide(view)
        return Keep() if isinstance(decision, Reweight) else decision


YEARLY: dict[str, Any] = {"every": 12, "trigger": "schedule"}
POOLED: dict[str, Any] = {"params": {"min_iv_gain": 0.005}, "window": 12}
SBA_ROWS: dict[str, dict[str, Any]] = {
    "static": {"policy": "static"},
    "stm, rebuilt each January": {"policy": "stm", **YEARLY},
    "ltm, rebuilt each January": {"policy": "ltm", **YEARLY},
    "hybrid": {},
    **{f"hybrid, seed {seed}": {"seed": seed} for seed in (1, 2, 3)},
    "without young loans": {"young_loans": False},
    "without the pool: short memory": {"policy": OneMemory(12), **POOLED},
    "without the pool: long memory": {"policy": OneMemory(12, keep=1), **POOLED},
    "without the pool or recalibration: long memory": {"policy": OneMemory(12, keep=1, recalibrate=False), **POOLED},
    "without earlier models in the pool": {"pool_size": 2},
    "without monthly reweighting and recalibration": {"policy": IdleBetweenRebuilds()},
    "without the window chosen from the data": {"window": 12},
    "without the lower bar for features": {"params": {"min_iv_gain": 0.03}},
    "without rebuilds on alarms": {"trigger": "schedule"},
    "without quarterly rebuilds (yearly, and on alarms)": {"policy": Hybrid(trigger=Trigger(every=12, cooldown=1))},
    "without the promotion test": {"approve": "always"},
}


def _sba_row(label: str, settings: dict[str, Any]) -> tuple[str, ...]:
    # The last scored loan matures in December 2013.
    figures = sba_test(engine.run(real_data("sba_loans.csv.gz"), **SBA | {"as_of": "2013-12-31"}, **settings))
    return label, f"{figures['gini']:.3f}", f"{figures['log_loss']:.3f}", f"{figures['calibration_error']:.2f}"


def sba() -> None:
    real_data("sba_loans.csv.gz")
    rows = on_every_core(_sba_row, SBA_ROWS, SBA_ROWS.values())
    print_markdown(("SBA test", "Gini", "Log loss", "Calibration error"), rows)


def others() -> None:
    sources: dict[str, tuple[Any, dict[str, Any]]] = {
        "Lending Club": (real_data("lending_club.csv.gz"), LENDING_CLUB),
        "SBA, 1997 to 2002": (real_data("sba_loans.csv.gz"), SBA | {"start": "1997-01", "as_of": "2005-12-31"}),
    }
    for drift in ("stable", "abrupt", "gradual", "recurring", "crisis"):
        shape: dict[str, Any] = {} if drift == "crisis" else {"years": 10, "default_rate": 0.02}
        book = simulate(100_000, seed=11, drift=drift, **shape)
        sources[f"simulated, {drift}"] = book.loans, {"as_of": book.as_of}
    rows = on_every_core(_other_row, sources, *zip(*sources.values(), strict=True))
    print_markdown(("Log loss", "stm", "ltm", "hybrid", "Against the better"), rows)


def _other_row(label: str, source: Any, settings: dict[str, Any]) -> tuple[str, ...]:
    stm, ltm, hybrid = (_log_loss(engine.run(source, policy=each, **settings)) for each in ("stm", "ltm", "hybrid"))
    return label, f"{stm:.4f}", f"{ltm:.4f}", f"{hybrid:.4f}", f"{hybrid / min(stm, ltm) - 1:+.1%}"


def _log_loss(run: engine.Run) -> float:
    return run.vintages.filter("mature").select(pl.col("log_loss").mean()).item()


def young() -> None:
    """Predicted over true PD, for a model of the last twelve months' young loans and one of twelve mature months."""

    class YoungOnly(Hybrid):
        def decide(self, view: View) -> Decision:
            return (
                Keep()
                if view.last_rebuild
                else Rebuild("young", [replace(view.everything(), start=view.mature_before)])
            )

    rows = []
    for label, policy in (("young loans only", YoungOnly()), ("mature loans only", "stm")):
        ratios = []
        for seed in range(20):
            book = simulate(600_000, seed=seed, drift="stable", years=3, default_rate=0.02)
            run = engine.run(book.loans, policy=policy, start="2001-01", as_of="2001-03-31", detectors="none")
            both = run.scores.join(book.truth, on="loan_id").sort("pd")
            thirds = [both[at * both.height // 3 : (at + 1) * both.height // 3] for at in range(3)]
            ratios.append([part["pd"].sum() / part["true_pd"].sum() for part in (both, *thirds)])
        errors = np.std(ratios, axis=0, ddof=1) / np.sqrt(len(ratios))
        rows.append(
            (label, *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(np.mean(ratios, axis=0), errors, strict=True)))
        )
    print_markdown(("Predicted / true PD", "All loans", "Safest third", "Middle third", "Riskiest third"), rows)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (sba, others, young)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies)
    for name in [chosen] if (chosen := parser.parse_args().study) else studies:
        studies[name]()
