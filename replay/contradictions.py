"""Columns of a table of loans that disagree about what became of a loan."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from connectors.tables import Table, flags, numbers
from connectors.tables.cells import tally
from replay.hints import suggests

_FEW_VALUES = 12
_LEAST_DEFAULTS = 20
_ROWS_SEARCHED = 20_000
_MEANS_DEFAULT = re.compile(r"^(?!.*\b(no|non|not|never)).*(default|charge.?.?off|chg.?off|writ.*off|foreclos|^bad$)")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Contradiction:
    """`finding` follows the number of `loans`, and `place` is that of the first."""

    column: str
    finding: str
    loans: int
    place: str

    def __str__(self) -> str:
        loans = f"{self.loans:,} loan{'s' * (self.loans > 1)}"
        return f"Outcomes contradict each other for {loans}: {self.finding} {self.place}"


class Contradictions:
    """Those of a source, as its parts are read."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names, self._said = names, dict[str, int]()
        self._parts: dict[str, list[Contradiction]] = {}

    def add(self, part: str, table: Table, others: Sequence[str]) -> None:
        """A flag whose name does not give it away is looked for in the first part, and then followed."""
        if self._parts:
            known = {each.column for each in self.found()}
            others = [name for name in others if name in known or suggests(name, "outcome")]
        self._parts[part] = list(contradictions_in(table, self._names, others))
        if len(self._parts) == 1:
            self.warn()

    def found(self) -> list[Contradiction]:
        total: dict[str, Contradiction] = {}
        for each in (each for part in self._parts.values() for each in part):
            first = total.get(each.finding)
            total[each.finding] = replace(first, loans=first.loans + each.loans) if first else each
        return list(total.values())

    def warn(self) -> None:
        for each in self.found():
            if self._said.get(each.finding) != each.loans:
                log.warning("%s%s", "Over all the files: " * (each.finding in self._said), each)
                self._said[each.finding] = each.loans


def contradictions_in(table: Table, names: Mapping[str, str], others: Sequence[str]) -> Iterator[Contradiction]:
    """`names` gives the column of each role, and `others` those that might tell the outcome a second time."""
    for column, loans, finding in _candidates(table.frame, names, others):
        loans = loans & table.frame[names["originated"]].is_not_null()  # A row of totals is no loan.
        if count := int(loans.sum()):
            source, position = table.origin.row(loans.arg_true()[0])
            yield Contradiction(column, finding, count, f"The first is in {source}, row {position}.")


def _candidates(
    frame: pl.DataFrame, names: Mapping[str, str], others: Sequence[str]
) -> Iterator[tuple[str, pl.Series, str]]:
    own = {role: frame[name] for role, name in names.items() if name in frame.columns}
    by_flag = "bad" in own
    outcome = own["bad" if by_flag else "defaulted"]
    bad = outcome.fill_null(False) if by_flag else outcome.is_not_null()
    good = ~outcome if by_flag else ~bad
    lacking = f"'{outcome.name}' {'marks them as good' if by_flag else 'has no date'}, so they count as good"
    fix = "Correct the flag, unless they defaulted after the horizon." if by_flag else "Add their dates of default."
    if by_flag and "defaulted" in own:
        name = own["defaulted"].name
        yield name, own["defaulted"].is_not_null() & good, f"'{name}' has a date, but {lacking}. {fix}"
    if "lgd" in own:
        yield own["lgd"].name, (own["lgd"] > 0) & good, f"'{own['lgd'].name}' has a loss, but {lacking}. {fix}"
    elif "resolved" in own:
        name = own["resolved"].name
        yield name, own["resolved"].is_not_null() & good, f"'{name}' ends a workout, but {lacking}. {fix}"
    for role, event in (("closed", "were repaid"), ("resolved", "ended their workout")):
        if role in own and not by_flag:
            name = own[role].name
            finding = f"by '{name}' they {event} before the date in '{outcome.name}'. They count as defaults."
            yield name, own[role] < outcome, f"{finding} Correct one of the dates."
    for name in others:
        if name in frame.columns and (marked := marked_as_bad(frame[name], bad)) is not None:
            instead = f" Or use the flag, with --bad {name}." * (not by_flag and _as_flag(frame[name]) is not None)
            yield name, marked & good, f"'{name}' marks them as defaulted, but {lacking}. {fix}{instead}"
            if frame[name].n_unique() <= _FEW_VALUES:  # A default need not cost anything.
                cured = f"they count as defaults by '{outcome.name}', but '{name}' does not mark them so."
                yield name, ~marked & bad, f"{cured} That is right if they were cured later."


def marked_as_bad(column: pl.Series, bad: pl.Series) -> pl.Series | None:
    """The loans that a column marks as defaulted, if it is a second record of the outcome."""
    named = suggests(column.name, "outcome")
    if column.dtype == pl.Date:
        return None
    if named:
        column = _with_few_values(column)
    step = -(-len(column) // _ROWS_SEARCHED) if not named else 1
    sample = column.gather_every(step or 1)
    if sample.head(500).n_unique() > _FEW_VALUES or not 2 <= sample.n_unique() <= _FEW_VALUES:
        return None
    pairs = pl.DataFrame({"value": sample.cast(pl.String), "bad": bad.gather_every(step or 1)})
    values = pairs.group_by("value").agg(loans=pl.len(), bads=pl.sum("bad"))
    bads, loans = int(pairs["bad"].sum()), pairs.height
    chosen = values["bads"] / values["loans"] > bads / loans
    in_words = values["value"].str.to_lowercase().map_elements(_means_default, pl.Boolean).fill_null(False) & named
    if named and not suggests(column.name, "status") and (flag := _as_flag(values["value"])) is not None:
        in_words = flag.fill_null(False)
    # The words are believed unless the dates speak against them, as they would for a default on an earlier loan.
    if in_words.any() and values["bads"].filter(in_words).sum() >= 0.5 * bads:
        chosen = in_words
    else:
        marked, marked_bads = (int(values[name].filter(chosen).sum()) for name in ("loans", "bads"))
        covered, of_goods = marked_bads / max(bads, 1), (marked - marked_bads) / max(loans - bads, 1)
        is_record = (covered >= 0.9 and of_goods < 0.3) if named else (covered >= 0.99 and of_goods < 0.15)
        if bads < _LEAST_DEFAULTS or not is_record:
            return None
    kept = values["value"].filter(chosen)
    return column.cast(pl.String).is_in(kept.implode(), nulls_equal=kept.has_nulls())


def _means_default(value: str) -> bool:
    return _MEANS_DEFAULT.match(value) is not None


def _with_few_values(column: pl.Series) -> pl.Series:
    """An amount written off, or a date of write-off, marks the loans that have one."""
    if column.n_unique() <= _FEW_VALUES:
        return column
    if column.dtype.is_numeric():
        return column.fill_nan(None).fill_null(0) > 0
    text = column.cast(pl.String)
    spellings = numbers.read_spellings(tally(text)).with_columns(value=pl.coalesce(".", ","))
    return text.is_in(spellings.filter(pl.col("value") > 0)["text"].implode()).fill_null(False)


def _as_flag(column: pl.Series) -> pl.Series | None:
    text = column.cast(pl.String)
    spellings = flags.read_spellings(tally(text))
    if spellings.is_empty() or spellings["flag"].has_nulls():
        return None
    return text.replace_strict(spellings["text"], spellings["flag"], default=None, return_dtype=pl.Boolean)
