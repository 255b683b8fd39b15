"""Which of a tape's columns mean what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.tables import Roles
from replay.columns import Columns

#: The ways to default or to leave. Each may be a date, a flag on the row, or a status.
EXITS = ("defaulted", "closed", "censored")
_SHARED = ("loan_id", "originated", *EXITS, "resolved", "lgd", "weight")


@dataclass(frozen=True)
class TapeColumns:
    """`shared` names the columns that a table of loans has too. `statuses` gives, for each exit, those that mean it."""

    shared: Columns
    period: str
    arrears: str | None = None
    in_months: bool = False
    balance: str | None = None
    status: str | None = None
    statuses: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def _own(self) -> dict[str, str]:
        own = {"date": self.period, "arrears": self.arrears, "balance": self.balance, "status": self.status}
        return {role: name for role, name in own.items() if name}

    @property
    def _all(self) -> Columns:
        return replace(self.shared, named={**self.shared.named, **self._own})

    def names(self) -> dict[str, str]:
        """The column to look for, for each role."""
        return self._all.names((*_SHARED, *self._own))

    def roles(self) -> Roles:
        names, roles = self.names(), self._all.roles((*_SHARED, "date"))
        return replace(
            roles,
            numbers=(*roles.numbers, *filter(None, [self.balance])),
            codes=tuple(filter(None, [self.arrears, self.status])),
            # The role's own name, 'date', may well be another column of the tape.
            ignore=[name for name in roles.ignore if name != "date" or name in self.shared.ignore],
            timeline=replace(roles.timeline, columns=[self.period]) if roles.timeline else None,
            periods=[self.period],
            dates_or_flags=[names[role] for role in EXITS if role in names],
        )
