"""Which of a table's columns mean what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from connectors.tables import Roles, column_key, match_columns
from connectors.tables.options import Timeline
from replay.hints import suggests

LOAN_ROLES = ("loan_id", "originated", "defaulted", "closed", "resolved", "censored", "lgd", "weight")
EVENT_ROLES = ("loan_id", "type", "date", "days_past_due", "lgd", "weight")
OUTCOME_DATES = ("defaulted", "censored", "closed", "resolved")

_KINDS = {
    "text": ("loan_id",),
    "categorical": ("type",),
    "dates": ("originated", "entered", "date", *OUTCOME_DATES),
    "numbers": ("lgd", "weight", "days_past_due"),
    "flags": ("bad",),
}


@dataclass(frozen=True)
class Columns:
    """`named` maps a role to the user's column for it. Any other role is looked for under its own name."""

    named: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    timeline: Timeline | None = None
    #: Those of `categorical` that are read for testing alone.
    protected: Sequence[str] = ()

    def name(self, role: str) -> str:
        return self.named.get(role, role)

    def names(self, roles: Sequence[str]) -> dict[str, str]:
        """The column to look for, for each role. A column that the user gave one use is not taken for another."""
        taken = {column_key(name) for name in (*self.named.values(), *self.ignore, *self.categorical, *self.numeric)}
        return {role: self.name(role) for role in roles if role in self.named or role not in taken}

    def witnesses(self, roles: Sequence[str]) -> list[str]:
        """Ignored columns that are read all the same, since they may contradict the outcome or show a tape."""
        used = [*self.names(roles).values(), *self.categorical, *self.numeric]
        found = [name for name in self.ignore if suggests(name, "outcome") or suggests(name, "loan id")]
        return [name for name in found if not match_columns(used, [name])]

    def roles(self, roles: Sequence[str], witnesses: bool = False) -> Roles:
        names = self.names(roles)
        kinds = {kind: tuple(names[role] for role in own if role in names) for kind, own in _KINDS.items()}
        # A reserved column is never a feature, even when another column has taken its role.
        used = {column_key(name) for name in (*names.values(), *self.ignore, *self.categorical, *self.numeric)}
        displaced = tuple(role for role in roles if role not in used)
        return Roles(
            text=(*kinds["text"], *(self.witnesses(roles) if witnesses else ())),
            categorical=(*kinds["categorical"], *self.categorical),
            dates=kinds["dates"],
            numbers=kinds["numbers"],
            numeric=self.numeric,
            timeline=self.timeline,
            flags=kinds["flags"],
            ignore=(*self.ignore, *displaced),
            optional=(*(role for role in names if role not in self.named), *displaced),
        )
