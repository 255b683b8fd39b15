"""Recognising a tape, and guessing its columns."""

from __future__ import annotations

import re

import polars as pl

from connectors.errors import InputError
from connectors.events import stacked
from connectors.quiet import without_warnings
from connectors.tables import Part, ReadOptions, Table, match_columns
from connectors.tables.cells import Point, tally
from connectors.tables.columns import type_columns
from connectors.tables.date_numbers import DateNumbers
from connectors.tables.flags import read_spellings as flag_spellings
from connectors.tables.numbers import read_spellings as number_spellings
from connectors.tables.table import numbered
from engine.commands.init.draft import Draft
from engine.core.settings.writing import quoted
from replay.hints import own_column, suggests
from replay.tapes.codes import arrears_in, status_key

_ROWS_READ, _ROWS_KEPT, _MOST_PARTS = 1_000_000, 200_000, 36
_NEARLY_ALL, _MOST_STATUSES, _FEWEST_LOANS = 0.9, 40, 5
_ARREARS = r"dpd|arrear|delinq|dlq|delq|past.?due|overdue|behind|days.?late|months.?late|missed|\bdq\b|^pay(_\d)?$"
_BALANCE = r"bal|upb|outstanding|owed|owing|principal|saldo|exposure|bill"
_NOT_NOW = r"orig|max|worst|ever|prev|prior|next|hist|code|amount.*(due|arrear)|(due|arrears?).*am(oun)?t|limit|date"
_COMPACT_DATE = r"^(0|(19[5-9]|20\d)\d(0[1-9]|1[0-2])(\d\d)?)$"
_PERIOD = r"period|report|as.?of|snapshot|month|quarter|cut.?off|observ"
# The first that fits a status decides.
_MEANINGS = {
    "default_status": r"default|charge.?.?off|chg.?off|writ.*off|foreclos|reposs|liquidat|\b(reo|npl|co|ra)\b",
    "censored_status": r"sold|sale|transfer|repurchas|securiti[sz]|removed|censor",
    "closed_status": r"(?<!un)paid|repay|prepay|pay.?off|closed|matur|settled|redeem|redemp|refinanc|terminat",
}


def guess_tape(parts: list[Part], options: ReadOptions, draft: Draft) -> bool:
    """Whether the table is a tape; if so, its columns go into `draft`. `parts` read every column as text."""
    text = _sample(parts)
    for loan in [draft.column("id")] if draft.column("id") else _ids(text):
        assert loan
        rows = text.drop_nulls(loan)
        if not _FEWEST_LOANS <= rows[loan].n_unique() <= 0.8 * rows.height and not draft.column("period"):
            continue
        rows = rows.filter(pl.col(loan).hash() % (rows.height // _ROWS_KEPT + 1) == 0)
        days = {name: own for name in rows.columns if name != loan and (own := _dates(rows[name], options)) is not None}
        if period := draft.column("period") or _period(rows[loan], days):
            draft.roles.setdefault("id", (loan, "The loan's id."))
            draft.roles.setdefault("period", (period, "The date of each row: a loan has one row for each."))
            order = days[period].arg_sort() if period in days else pl.int_range(rows.height, eager=True)
            _Guesser(rows[order], {name: own[order] for name, own in days.items()}, draft).guess()
            return True
    return False


def _sample(parts: list[Part]) -> pl.DataFrame:
    """Whole files, or the start of a large one, from the middle of the tape on."""
    frames, rows = [], 0
    for part in parts[max(0, (len(parts) - _MOST_PARTS) // 2) :][:_MOST_PARTS]:
        frames.append(part.read(None, slice(0, min(part.rows, 3 * _ROWS_READ)) if part.sliceable else None).frame)
        if (rows := rows + frames[-1].height) > _ROWS_READ and len(frames) > 3:
            break
    return stacked(frames)


def _ids(text: pl.DataFrame) -> list[str]:
    named = [name for role in ("loan id", "any id", "id") for name in text.columns if suggests(name, role)]
    return list(dict.fromkeys(filter(None, [own_column(text.columns, "id"), *named, text.columns[0]])))


def _dates(text: pl.Series, options: ReadOptions) -> pl.Series | None:
    """The column as dates, if that is what it holds. Plain numbers are dates only as YYYYMM, or if the name says so."""
    values = text.unique().drop_nulls().sort()
    if values.is_empty() or len(values) > 40_000:
        return None
    is_named = suggests(text.name, "a date") or re.search(_PERIOD, text.name.lower())
    if not is_named and values.str.contains(r"^[\d.,]+$").all() and not values.str.contains(_COMPACT_DATE).all():
        return None
    table = Table(values.to_frame(), numbered("", 0, len(values)))
    try:
        with without_warnings("connectors"):
            table = DateNumbers(options.date_numbers).spelt_out(table, [text.name])
            # Which of day and month comes first is asked when the tape is read.
            orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
            readings = [ReadOptions(date_order=order) for order in orders]
            tried = [type_columns(table, {text.name: "periods"}, own, "", Point.USUAL) for own in readings]
    except InputError:
        return None
    read = min(tried, key=lambda each: len(each.rejected))
    if not read.frame.to_series().count() or len(read.rejected) > (1 - _NEARLY_ALL) * len(values):
        return None
    return text.replace_strict(values[read.origin["position"]], read.frame.to_series(), default=None)


def _period(loan: pl.Series, days: dict[str, pl.Series]) -> str | None:
    def tells_rows_apart(own: pl.Series) -> bool:
        """A loan has each month once, and its months follow each other in even steps."""
        pairs = pl.DataFrame({"loan": loan, "month": 12 * own.dt.year() + own.dt.month()}).drop_nulls().unique()
        steps = pairs.sort("loan", "month").select(pl.col("month").diff().over("loan")).to_series().drop_nulls()
        even = max((steps == step).sum() for step in (1, 3))
        return pairs.height >= 0.8 * len(loan) and even > 0.75 * len(steps) and not suggests(own.name, "lent")

    found = [name for name, own in days.items() if tells_rows_apart(own.alias(name))]
    return max(found, key=lambda name: (bool(re.search(_PERIOD, name.lower())), -days[name].n_unique()), default=None)


class _Guesser:
    """`rows` are text, in order of date, and `days` are those of its columns that hold dates."""

    def __init__(self, rows: pl.DataFrame, days: dict[str, pl.Series], draft: Draft) -> None:
        self._rows, self._days, self._draft = rows, days, draft
        self._loan = rows[draft.roles["id"][0]]

    def _unused(self) -> list[str]:
        return self._draft.unused(self._rows.columns)

    def _named(self, pattern: str) -> list[str]:
        names = [name for name in self._unused() if name not in self._days]
        return [name for name in names if re.search(pattern, name.lower()) and not re.search(_NOT_NOW, name.lower())]

    def _changing(self, name: str) -> float:
        """The share of the loans in whose rows the column changes."""
        pairs = pl.DataFrame({"loan": self._loan, "value": self._rows[name]})
        return pairs.group_by("loan").agg(pl.col("value").n_unique() > 1).select(pl.mean("value")).item()

    def guess(self) -> None:
        draft = self._draft
        self._origination()
        self._arrears()
        for name in self._named(_BALANCE):
            numbers = number_spellings(tally(self._rows[name]))
            if numbers.select(pl.coalesce(".", ",").is_not_null().mean()).item() and self._changing(name) > 0.3:
                draft.roles.setdefault("balance", (name, "The amount owed."))
        self._exits()
        self._status()
        for role in ("lgd", "weight"):
            for name in match_columns(self._unused(), [role]).values():
                draft.roles[role] = name, "By its name."
        for name in self._unused():
            if name in self._days:
                draft.ignore[name] = "a date, which cannot be a feature"
            elif own_column([name], "originated") or own_column([name], "resolved"):
                draft.ignore[name] = "a run keeps this name for a column of another kind"
            elif suggests(name, "any id") and not suggests(name, "code"):
                draft.ignore[name] = "an id, which is no feature of the loan"
        if not ({"arrears", "defaulted"} & draft.roles.keys() or "default_status" in draft.values):
            draft.problems.append("No column seems to show a default. Name one as arrears, as defaulted or as status.")

    def _origination(self) -> None:
        period = self._days.get(self._draft.roles["period"][0])
        found = [
            name
            for name, own in self._days.items()
            if name in self._unused()
            and not suggests(name, "far date")
            and own.count() >= _NEARLY_ALL * len(own)
            and self._changing(name) <= 1 - _NEARLY_ALL
            and (period is None or (own.dt.month_start() <= period).sum() >= _NEARLY_ALL * len(own))
        ]
        if found:
            best = max(found, key=lambda name: [suggests(name, role) for role in ("origination", "lent", "originated")])
            self._draft.roles.setdefault("originated", (best, "The date of origination: the same in a loan's rows."))

    def _arrears(self) -> None:
        for name in self._named(_ARREARS):
            arrears = arrears_in(self._rows[name])
            behind = arrears.filter(arrears > 0)
            if arrears.count() > len(arrears) / 2 and behind.n_unique() > 1 and self._changing(name):
                unit = "months" if (behind < 28).sum() > _NEARLY_ALL * len(behind) else "days"
                self._draft.roles["arrears"] = name, "How far behind the loan is. At 90 days it is in default."
                self._draft.values["arrears_unit"] = unit, f"They run up to {behind.to_numpy().max():g}."
                return

    def _exits(self) -> None:
        for role in ("censored", "resolved", "defaulted", "closed"):
            for name in (name for name in self._unused() if suggests(name, role) and not suggests(name, "no event")):
                flags = flag_spellings(tally(self._rows[name]))
                is_flag = role != "resolved" and flags.height and not flags["flag"].has_nulls() and self._changing(name)
                if is_flag or (name in self._days and self._days[name].has_nulls()):
                    kind = "A flag on the row" if is_flag else "A date that only some loans have"
                    self._draft.roles.setdefault(role, (name, f"{kind}, and its name says so."))

    def _status(self) -> None:
        arrears = self._draft.column("arrears")
        for name in [*self._named("status|state|stage|event|reason"), *filter(None, [arrears])]:
            levels = sorted(self._rows[name].unique().drop_nulls())
            words = [level for level in levels if name != arrears or not re.search(r"\d", level)]
            if not words or len(words) > _MOST_STATUSES or not self._changing(name):
                continue
            meant: dict[str, list[str]] = {}
            for level in words:
                if meaning := next((key for key, own in _MEANINGS.items() if re.search(own, status_key(level))), None):
                    meant.setdefault(meaning, []).append(level)
            others = ", ".join(quoted(level) for level in words if not any(level in own for own in meant.values()))
            if meant and "status" not in self._draft.roles:
                grounds = f"The loan's status. These are taken to leave it open: {others or 'none'}."
                self._draft.roles["status"] = name, grounds
                self._draft.values |= {key: (own, "By the words.") for key, own in meant.items()}
            elif name != arrears and re.search("status", name.lower()):
                self._draft.ignore[name] = "a status; to use it, name it as status, with default_status, closed_status"
                self._draft.contradictions.append(f"What the statuses in {quoted(name)} mean is not known: {others}.")
