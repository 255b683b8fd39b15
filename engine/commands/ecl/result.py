"""The folder that `engine ecl` writes, and reading it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.files import read_document, write_document, writing
from connectors.folders import lock_folder, refuse_unless_free
from connectors.tables import write_table
from engine.models.lifetime.curves import Curves
from engine.store.folder import damage_named
from engine.store.parquet import read_frame

FORMAT, VERSION, MANIFEST = "vintage-engine provision", 1, "ecl.json"
LOANS, LEFT_OUT, WORKBOOK = "loans.parquet", "left_out.parquet", "ecl.xlsx"
_LOCK, _UNFINISHED = ".ecl.lock", ".unfinished"
_TYPES: dict[str, Any] = {str(each): each for each in (pl.String, pl.Int64, pl.Float64, pl.Boolean, pl.Date)}


class Provision:
    """What `engine.ecl` and `engine.open_ecl` return. Every table is a polars frame.

    `totals` is a dict, whose "ecl" is the provision. `by_stage`, `by_reason`, `by_vintage`, `by_segment` and
    `by_scenario` break it down. `movement`, `backtest` and `drivers` are empty where there is nothing to show.
    `assumptions` and `warnings` are those of the report.
    """

    def __init__(self, folder: Path, keep_alive: Any = None) -> None:
        self.folder, self._keep_alive = folder, keep_alive
        if not is_provision(folder):
            raise InputError(
                f"{folder} is not a result of `engine ecl`: it has no {MANIFEST}. Give that command's --out."
            )
        self._stored = stored = read_document(folder / MANIFEST, FORMAT, VERSION)
        with damage_named(folder / MANIFEST):
            self.as_of = date.fromisoformat(stored["as_of"])
            self.settings: dict[str, Any] = stored["settings"]
            self.totals: dict[str, Any] = stored["totals"]
            self.warnings: list[str] = stored["warnings"]
            #: The day from which the movement starts, or None.
            self.since: date | None = stored["since"] and date.fromisoformat(stored["since"])
            self.by_stage, self.by_reason = self._table("by_stage"), self._table("by_reason")
            self.by_vintage, self.by_segment = self._table("by_vintage"), self._table("by_segment")
            self.by_scenario, self.drivers = self._table("by_scenario"), self._table("drivers")
            self.movement, self.backtest = self._table("movement"), self._table("backtest")
            self.assumptions = self._table("assumptions")
            self._curves, self._month = Curves.from_dict(stored["model"]["curves"]), int(stored["model"]["month"])

    def _table(self, name: str) -> pl.DataFrame:
        types = {column: _TYPES[kind] for column, kind in self._stored["columns"][name].items()}
        as_read = {column: pl.String if kind == pl.Date else kind for column, kind in types.items()}
        days = [pl.col(column).str.to_date("%Y-%m-%d") for column, kind in types.items() if kind == pl.Date]
        return pl.DataFrame(self._stored[name], schema=as_read).with_columns(days)

    @cached_property
    def loans(self) -> pl.DataFrame:
        """A row for each loan that is open on the day."""
        loans = read_frame(self.folder / LOANS)
        with damage_named(self.folder / LOANS):
            total, stored = (loans["ecl"] * loans["weight"]).sum(), self.totals["ecl"]
            if loans.height != self.totals["loans"] or abs(total - stored) > 0.01 + 1e-9 * stored:
                raise InputError(f"{self.folder / LOANS} does not add up to {MANIFEST}. Run `engine ecl` again.")
        return loans

    @cached_property
    def left_out(self) -> pl.DataFrame:
        """The open loans that are not in `loans`, each with its reason."""
        return read_frame(self.folder / LEFT_OUT)

    def explain(self, loan_id: str) -> pl.DataFrame:
        """One loan, with a row for each scenario and coming month. `ecl` times `weight` sums to its lifetime loss."""
        from engine.commands.ecl.months import months_of

        return months_of(self._loan(str(loan_id)), self._curves, self.by_scenario["scenario"].to_list())

    def _loan(self, loan_id: str) -> pl.DataFrame:
        if (found := self.loans.filter(loan_id=loan_id)).height:
            return found
        if len(reasons := self.left_out.filter(loan_id=loan_id)["reason"]):
            raise InputError(f"The loan '{loan_id}' is left out of the provision, because {reasons[0]}.")
        example = f" Ids are matched exactly, and look like '{self.loans[0, 0]}'." if self.loans.height else ""
        raise InputError(f"{self.folder} has no loan '{loan_id}' that was open on {self.as_of}.{example}")

    def to_dict(self) -> dict[str, Any]:
        """All but the loans and the curves, as JSON data."""
        return {"folder": str(self.folder)} | {
            key: value for key, value in self._stored.items() if key not in ("model", "columns")
        }

    def __repr__(self) -> str:
        return f"Provision({str(self.folder)!r})"


def open_ecl(folder: str | Path) -> Provision:
    """The results in the folder that `engine ecl` wrote."""
    return Provision(Path(folder))


def is_provision(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


@contextmanager
def claimed(folder: Path, as_of: date) -> Iterator[Path]:
    """Yield a place to write in. What is there at the end takes the place of the folder's files, the manifest last.

    A result for the same day is replaced. That of another day may have been booked, and is never written over.
    """
    made, aside = not folder.exists(), folder / _UNFINISHED
    if not is_provision(folder) and not aside.exists():
        refuse_unless_free(folder)
    lock = lock_folder(folder, _LOCK)
    try:
        if is_provision(folder) and (stored := Provision(folder).as_of) != as_of:
            raise InputError(f"{folder} holds the provision of {stored}. Give each reporting date its own --out.")
        shutil.rmtree(aside, ignore_errors=True)
        with writing(folder):
            aside.mkdir()
        yield aside
        with writing(folder):
            for path in sorted(aside.iterdir(), key=lambda each: each.name == MANIFEST):
                path.replace(folder / path.name)
    finally:
        shutil.rmtree(aside, ignore_errors=True)
        lock.release()
        if made and not is_provision(folder):
            shutil.rmtree(folder, ignore_errors=True)


def write_result(
    folder: Path, head: dict[str, Any], tables: dict[str, pl.DataFrame], loans: pl.DataFrame, left_out: pl.DataFrame,
    *pages: Callable[[Provision], None],
) -> None:  # fmt: skip
    write_table(loans, folder / LOANS)
    write_table(left_out, folder / LEFT_OUT)
    write_table(left_out, folder / "left_out.csv")
    columns = {name: {column: str(kind) for column, kind in table.schema.items()} for name, table in tables.items()}
    rows = {name: table.to_dicts() for name, table in tables.items()}
    model = {"model": head.pop("model"), "columns": columns}
    write_document(folder / MANIFEST, FORMAT, VERSION, head | rows | model)
    for write in pages:
        write(Provision(folder))
