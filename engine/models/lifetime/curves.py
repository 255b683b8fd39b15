"""The monthly chances of default and of repayment, from today to the end of each loan's term."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from engine.core.protocols import Floats
from engine.models.lifetime.schedules import Schedule

Whole = NDArray[np.integer]


@dataclass(frozen=True)
class Loans:
    """Open loans on one day. `rate` is yearly, and `life` the months in which a default can still come."""

    age: Whole
    life: Whole
    #: The loan's hazards as multiples of the curves by age.
    default_risk: Floats
    repayment_risk: Floats
    #: The part of `default_risk` that is its vintage's, and so was not known at origination.
    vintage_risk: Floats
    #: Rows of the outlook and of the arrears' tables, and the months since the arrears were reported.
    region_index: Whole
    arrears_band: Whole
    arrears_age: Whole
    schedule_index: Whole
    exposure: Floats
    months_left: Whole
    rate: Floats
    lgd: Floats

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, rows: Any) -> Loans:
        return Loans(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.schedule_index, self.exposure, self.months_left, self.rate / 12)

    def within(self, months: Any) -> Loans:
        """The same loans, with no default counted after these months."""
        return replace(self, life=np.minimum(self.life, months))


@dataclass(frozen=True)
class _Tables:
    """Arrays whose last axis is time. The last figure holds for all later months."""

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name).tolist() for each in fields(self)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(*(np.array(data[each.name], dtype=np.float64) for each in fields(cls)))


@dataclass(frozen=True)
class AgeCurves(_Tables):
    """The hazards of an average loan in average times, by month of age."""

    default: Floats
    repayment: Floats


@dataclass(frozen=True)
class Outlook(_Tables):
    """What the times do to the hazards in each coming month. Every scenario ends at its region's long run."""

    #: By scenario, region and month; and by month.
    default: Floats
    repayment: Floats
    weights: Floats
    #: By region, the factor on defaults as it stood this many months ago; and how much of it lasts that long.
    past: Floats
    lasting: Floats

    def later(self, months: int) -> Outlook:
        """The same view of the future, when some of it has passed."""
        default, repayment = (each[..., min(months, each.shape[-1] - 1) :] for each in (self.default, self.repayment))
        return replace(self, default=default, repayment=repayment)


@dataclass(frozen=True)
class ArrearsEffect(_Tables):
    """By band of arrears and months since: factors on the two hazards, and an addition to that of default."""

    default: Floats
    repayment: Floats
    added: Floats


NO_ARREARS = ArrearsEffect(np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))


@dataclass(frozen=True)
class Curves:
    """`default_lag` is the months from the first missed instalment to the default."""

    by_age: AgeCurves
    outlook: Outlook
    arrears: ArrearsEffect = NO_ARREARS
    default_lag: int = 0

    @property
    def settled(self) -> int:
        """After this many months, scenarios and arrears no longer differ."""
        outlook = self.outlook
        return max(each.shape[-1] for each in (outlook.default, outlook.repayment, outlook.lasting, self.arrears.added))

    def plain(self, loans: Loans, month: int) -> tuple[Floats, Floats]:
        """The hazards in a coming month, counted from 1, before arrears and the outlook for defaults."""
        age = loans.age + month
        speed = self.outlook.repayment.take(month - 1, mode="clip")
        return (
            self.by_age.default.take(age, mode="clip") * loans.default_risk,
            (self.by_age.repayment * speed).take(age, mode="clip") * loans.repayment_risk,
        )

    def chances(self, loans: Loans, month: int, plain: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats]:
        """The chance of default by scenario and loan, and of repayment by loan. Neither is yet cut to 1."""
        default, repayment = plain or self.plain(loans, month)
        times = self.outlook.default.take(month - 1, axis=2, mode="clip")
        default = default * (times.take(loans.region_index, axis=1) if self.outlook.default.shape[1] > 1 else times)
        bands, months = self.arrears.added.shape
        if month < months:
            cell = np.minimum(loans.arrears_band, bands - 1) * months
            cell = cell + np.minimum(loans.arrears_age + (month - 1), months - 1)
            default = default * self.arrears.default.take(cell) + self.arrears.added.take(cell)
            repayment = repayment * self.arrears.repayment.take(cell)
        return default, repayment

    def to_dict(self) -> dict[str, Any]:
        tables = {name: getattr(self, name).to_dict() for name in ("by_age", "outlook", "arrears")}
        return tables | {"default_lag": self.default_lag}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Curves:
        return cls(
            AgeCurves.from_dict(data["by_age"]),
            Outlook.from_dict(data["outlook"]),
            ArrearsEffect.from_dict(data["arrears"]),
            int(data["default_lag"]),
        )
