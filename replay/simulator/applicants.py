"""Who borrows: the sixteen features of each loan, and the traits that its risk is made of."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from connectors.freddie.features import PAPER_FEATURES
from replay.simulator.geography import geography

_LEVELS: dict[str, tuple[str | None, ...]] = {
    "first_time_buyer": ("N", "Y", None),
    "occupancy": ("P", "S", "I"),
    "channel": ("R", "B", "C", "T"),
    "prepayment_penalty": ("N", "Y"),
    "property_type": ("SF", "PU", "CO", "MH", "CP", None),
    "purpose": ("P", "C", "N"),
    "borrowers": ("1", "2"),
}
_INSURANCE_BY_LTV = np.repeat(np.array([0, 12, 25, 30, 35], np.int16), [81, 5, 5, 5, 10])


class Population(NamedTuple):
    """The borrowers of one year."""

    score_mean: float
    score_spread: float
    amount: float
    ltv: float
    dti: float
    purchases: float
    third_party: float
    refuses_low_scores: bool


class Traits(NamedTuple):
    """What raises a loan's default hazard; as a set of numbers, by how much each raises its logarithm."""

    low_score: float
    ltv: float
    dti: float
    single_borrower: float
    cash_out: float
    third_party: float
    investor: float
    first_time_buyer: float
    manufactured_or_multi_unit: float
    large_amount: float
    local_risk: float
    boom_state: float


@dataclass(frozen=True)
class Applicants:
    """Features as arrays. A category is its place in `_LEVELS`; an unknown number is hidden only in `features`."""

    area: np.ndarray
    numbers: dict[str, np.ndarray]
    unknown: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]

    def features(self) -> pl.DataFrame:
        places, area = geography(), pl.Series(self.area)
        columns = {name: pl.Series(values) for name, values in self.numbers.items()}
        columns |= {name: columns[name].scatter(np.flatnonzero(mask), None) for name, mask in self.unknown.items()}
        columns |= {name: _levels(name).gather(codes) for name, codes in self.codes.items()}
        columns |= {name: getattr(places, name).gather(area) for name in ("metro_area", "state", "postal_code")}
        return pl.DataFrame({name: columns[name] for name in PAPER_FEATURES})

    def traits(self) -> np.ndarray:
        """A row for each field of `Traits`. Only what the features show counts, so a model could learn it all."""
        numbers, codes, places = self.numbers, self.codes, geography()
        ltv = numbers["ltv"].astype(np.float32)
        rows = {
            "low_score": np.where(self.unknown["credit_score"], 1, (730 - numbers["credit_score"]) / np.float32(55)),
            "ltv": (ltv - 75) / 25 + np.maximum(ltv - 80, 0) / 15,
            "dti": np.where(self.unknown["dti"], 0.5, (numbers["dti"] - 34) / np.float32(11)),
            "single_borrower": codes["borrowers"] == 0,
            "cash_out": codes["purpose"] == 1,
            "third_party": codes["channel"] > 0,
            "investor": codes["occupancy"] == 2,
            "first_time_buyer": codes["first_time_buyer"] == 1,
            "manufactured_or_multi_unit": (codes["property_type"] == 3) | (numbers["units"] > 1),
            "large_amount": 2 * np.log(numbers["amount"].astype(np.float32) / 170_000),
            "local_risk": places.local_risk[self.area],
            "boom_state": places.boom[self.area],
        }
        return np.array([rows[name] for name in Traits._fields], dtype=np.float32)


def draw_applicants(rng: np.random.Generator, count: int, population: Population) -> Applicants:
    def chance(share: float) -> np.ndarray:
        return rng.random(count, np.float32) < share

    def choose(*shares: float) -> np.ndarray:
        """A code for each loan; the last code takes the share that is left."""
        draw, codes = rng.random(count, np.float32), np.zeros(count, np.uint8)
        for edge in np.cumsum(shares, dtype=np.float32):
            codes += draw >= edge
        return codes

    places = geography()
    area = places.lottery[rng.integers(len(places.lottery), size=count)]
    quality, equity, burden, size = rng.standard_normal((4, count), np.float32)
    refinances, third_party = 1 - population.purchases, population.third_party
    purpose = choose(population.purchases, 0.47 * refinances)
    purchase = purpose == 0

    score = population.score_mean + population.score_spread * (quality - 0.13 * (quality**2 - 1))
    if population.refuses_low_scores:
        score = np.where((score < 620) & chance(0.99), 620 + (620 - score) % 80, score)
    ltv = population.ltv - 3 + 14 * equity - 2.5 * quality + purchase * np.float32(9)
    ltv = _whole(np.where((ltv > 76) & (ltv < 88) & chance(0.6), 80, ltv), 6, 100)  # borrowers avoid insurance
    thousands = population.amount / 1000 * places.price[area] * np.exp(0.42 * size - 0.42**2 / 2)
    numbers = {
        "credit_score": _whole(score, 300, 850),
        "insurance_percent": _INSURANCE_BY_LTV[ltv],
        "units": (1 + choose(0.978, 0.016, 0.003)).astype(np.int8),
        "ltv": ltv,
        "dti": _whole(population.dti + 10.5 * burden - 1.8 * quality + 1.5 * size, 1, 65),
        "amount": _whole(thousands, 10, 1400).astype(np.int32) * 1000,
    }
    codes = {
        "first_time_buyer": np.where(chance(0.01), np.uint8(2), purchase & chance(0.27)),
        "occupancy": choose(0.91, 0.04),
        "channel": choose(1 - third_party, 0.25 * third_party, 0.4 * third_party),
        "prepayment_penalty": choose(0.997),
        "property_type": choose(0.755, 0.165, 0.07, 0.007, 0.002),
        "purpose": purpose,
        "borrowers": choose(0.41),
    }
    return Applicants(area, numbers, {"credit_score": chance(0.004), "dti": chance(0.02)}, codes)


def _whole(values: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    return np.rint(values).clip(lowest, highest).astype(np.int16)


@cache
def _levels(name: str) -> pl.Series:
    return pl.Series(_LEVELS[name], dtype=pl.Categorical)
