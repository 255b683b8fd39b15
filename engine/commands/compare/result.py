"""A finished comparison, as frames."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.files import read_document
from engine.commands.compare.measures import METRICS
from engine.commands.compare.verdict import Standings
from engine.store.folder import damage_named

FORMAT, VERSION, MANIFEST, SCORES = "vintage-engine comparison", 1, "comparison.json", "scores"

_FIGURES = dict.fromkeys(("loans", "defaults"), pl.Int64) | dict.fromkeys(("actual", "predicted", *METRICS), pl.Float64)
_WHOSE: dict[str, Any] = {"contender": pl.String, "outcome_months": pl.Int64}
_MEANS = _WHOSE | {"years": pl.Int64} | _FIGURES
_YEARS = _WHOSE | {"year": pl.Int64, "mature": pl.Boolean, "averaged": pl.Boolean} | _FIGURES
_GAPS = {
    "contender": pl.String,
    "against": pl.String,
    "outcome_months": pl.Int64,
    "year": pl.Int64,
    "metric": pl.String,
    "difference": pl.Float64,
    "low": pl.Float64,
    "high": pl.Float64,
    "told_apart": pl.Boolean,
}
_PROTOCOL = {"protocol": pl.String}
_CONTENDERS = {
    "contender": pl.String,
    "policy": pl.String,
    "window": pl.Int64,
    "learner": pl.String,
    "rebuilds": pl.Int64,
    "alarms": pl.Int64,
}


class Comparison:
    """What `compare` found. Every frame is polars; `to_pandas()` converts it.

    `summary` has the mean over the years for each contender and outcome window, and `vintages` each year.
    `differences` has every pair of contenders, with 95% intervals; its `year` is null for the mean.
    The three `look_ahead` frames hold the same for the back-test that no lender could have run, and are empty unless
    it was asked for.
    """

    def __init__(self, folder: Path, keep_alive: Any = None) -> None:
        self.folder, self._keep_alive = folder, keep_alive
        if not (folder / MANIFEST).is_file():
            raise InputError(f"{folder} is not a comparison: it has no {MANIFEST}. Give the --out of `engine compare`.")
        self._stored = stored = read_document(folder / MANIFEST, FORMAT, VERSION)
        if not stored.get("finished"):
            raise InputError(f"The comparison in {folder} is unfinished. Wait for it, or run the same command again.")
        with damage_named(folder / MANIFEST):
            self.source: str = stored["source"]["name"]
            self.settings: dict[str, Any] = stored["settings"]
            #: Events read, used, duplicated and rejected; loans from the start on, and those that some contender
            #: could not score.
            self.totals: dict[str, int] = stored["totals"]
            self.start, self.as_of = (pl.Series([stored[key]]).str.to_date().item() for key in ("start", "as_of"))
            self.contenders = pl.DataFrame(stored["contenders"], schema=_CONTENDERS)
            #: For each outcome window, the factor on a PD's cumulative hazard that carries it there.
            self.outcome_windows = pl.DataFrame(
                stored["outcome_windows"], schema={"outcome_months": pl.Int64, "stretch": pl.Float64}
            )
            self.summary = pl.DataFrame(stored["summary"], schema=_MEANS)
            self.vintages = pl.DataFrame(stored["vintages"], schema=_YEARS)
            self.differences = pl.DataFrame(stored["differences"], schema=_GAPS)
            self.look_ahead = pl.DataFrame(stored["look_ahead"], schema=_PROTOCOL | _MEANS)
            self.look_ahead_vintages = pl.DataFrame(stored["look_ahead_vintages"], schema=_PROTOCOL | _YEARS)
            self.look_ahead_differences = pl.DataFrame(stored["look_ahead_differences"], schema=_GAPS)

    @cached_property
    def verdict(self) -> str:
        """Who is ahead, and who cannot be told apart, in plain words."""
        standings = Standings(self)
        return " ".join([f"{standings.headline()}.", *standings.sentences()])

    @cached_property
    def scores(self) -> pl.DataFrame:
        """A row for each loan from the start on, with its outcome dates and a column of PDs for each contender."""
        parts = sorted((self.folder / SCORES).glob("*.parquet"))
        with damage_named(self.folder / SCORES):
            return pl.read_parquet(parts, glob=False).sort("originated", "loan_id")

    def to_dict(self) -> dict[str, Any]:
        """All but the scores, as JSON data."""
        return {"folder": str(self.folder), "verdict": self.verdict, **self._stored}

    def __repr__(self) -> str:
        return f"Comparison({str(self.folder)!r})"


def open_comparison(folder: str | Path) -> Comparison:
    """The results in the folder that `engine compare` wrote."""
    return Comparison(Path(folder))
