"""Scoring a user's table, a piece at a time. Every row comes out, in its order, with a score or with a reason."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.files import atomic
from connectors.tables import Roles, Table, column_names, match_columns, open_table, refuse_if_many_rejected
from connectors.tables.protocol import as_source
from connectors.tables.writing import csv_safe
from engine.commands.tape_loans import first_rows
from engine.core.overwriting import refuse_overwriting
from engine.core.settings.score import ScoreSettings
from engine.store.loading import id_column, load_model, open_if_run

log = logging.getLogger(__name__)

_PIECE_ROWS = 250_000
_EXAMPLES = 1_000
# In a table this long, a column with no value at all is probably a fault of the extract.
_MANY_ROWS = 20


class TableScores:
    """Iterate over it for the scores. `totals` is complete once they have all been taken."""

    def __init__(self, model: str, table: str, settings: ScoreSettings) -> None:
        self._sources, self._settings = (Path(model), Path(table)), settings
        self._scorer = load_model(model, **settings.model_options())
        table = settings.located(table)
        inputs, columns = self._scorer.inputs, column_names(table, settings.read_options())
        own_id = settings.id or id_column(open_if_run(Path(model)))
        ids = [own_id] if settings.id or match_columns(columns, [own_id]) else []
        known = match_columns(inputs, [*ids, *settings.keep])
        self._kept = list(dict.fromkeys(known.get(name, name) for name in (*ids, *settings.keep)))
        self._place = ["source", "row"] if len(list(as_source(table).batches())) > 1 else ["row"]
        results = self._scorer.score(pl.DataFrame(schema=dict.fromkeys(inputs, pl.Float64))).columns
        for name in sorted({*self._kept} & {*self._place, *results}):
            raise InputError(f"The column '{name}' cannot be kept, since a result has that name. Rename it.")

        used = match_columns(columns, [*inputs, *self._kept]).values()
        roles = Roles(
            text=[name for name in self._kept if name not in inputs],
            categorical=[name for name, categorical in inputs.items() if categorical],
            numeric=[name for name, categorical in inputs.items() if categorical is False],
            # A column that the model does not read must not cost a loan its score.
            ignore=(unused := [name for name in columns if name not in used]),
            optional=unused,
        )
        if settings.period:
            self._parts = first_rows(table, roles, self._kept[0] if ids else own_id, settings)
        else:
            self._parts = open_table(table, roles, settings.read_options())
        self._rows, self._rejected = sum(part.rows for part in self._parts), 0
        self._examples: list[Rejection] = []

    def __iter__(self) -> Iterator[pl.DataFrame]:
        empty = list(self._scorer.inputs)
        for part in self._parts:
            table = part.read()
            empty = [name for name in empty if name in table.frame.columns and not table.frame[name].count()]
            scores = self._scores(table)
            rejected = scores.filter(pl.col("rejected").is_not_null()).select("source_", "row", "rejected")
            self._rejected += rejected.height
            examples = rejected.head(_EXAMPLES - len(self._examples)).rows()
            self._examples += [Rejection(source, row, reason, None) for source, row, reason in examples]
            refuse_if_many_rejected(self._rejected, self._rows, self._examples, self._settings.max_rejected)
            yield scores.rename({"source_": "source"}) if "source" in self._place else scores.drop("source_")
        if self._examples:
            first = self._examples[0]
            log.warning(
                "%s of %s rows have no score: see the column 'rejected'. The first is row %s of %s: %s",
                *(f"{self._rejected:,}", f"{self._rows:,}", first.position, first.source, first.reason),
            )
        empty = [name for name in empty if name not in self._scorer.warnings]
        for name in empty if self._rows >= _MANY_ROWS else ():
            log.warning("The column '%s' is empty in every row, so each loan is scored as if it were unknown.", name)
        for name, count in self._scorer.unseen_levels.items():
            log.warning(
                "Loans whose '%s' the model has never seen, and takes as %s: %s.",
                name,
                "missing" if self._scorer.inputs.get(name) is False else "average",
                f"{count:,}",
            )

    def _scores(self, table: Table) -> pl.DataFrame:
        frame = table.frame if table.frame.width else pl.DataFrame(height=table.origin.height)
        pieces = [self._scorer.score(piece, warn=False) for piece in list(frame.iter_slices(_PIECE_ROWS)) or [frame]]
        place = table.origin.select(source_=pl.col("source").cast(pl.String), row="position")
        scores = pl.DataFrame([*(frame[name] for name in self._kept), *place, *pl.concat(pieces)])
        if not table.rejected:
            return scores
        unread = pl.DataFrame(
            [
                {name: _as_given(each.record, name) for name in self._kept}
                | {"source_": each.source, "row": each.position, "rejected": each.reason}
                for each in table.rejected
            ],
            schema=dict.fromkeys([*self._kept, "source_"], pl.String) | {"row": pl.Int64, "rejected": pl.String},
        )
        unread = unread.with_columns(unread[name].cast(frame.schema[name], strict=False) for name in self._kept)
        return pl.concat([scores, unread], how="diagonal").sort("source_", "row")

    @property
    def totals(self) -> dict[str, Any]:
        scored = self._rows - self._rejected
        return {
            "model": self._scorer.name,
            "rows": self._rows,
            "scored": scored,
            "rejected": self._rejected,
            "unseen_levels": dict(sorted(self._scorer.unseen_levels.items())),
            **({"warnings": warnings} if (warnings := self._scorer.warnings) else {}),
        }

    def write(self, out: Path) -> None:
        """As CSV, Parquet or JSON Lines, by the name's ending. The file appears only when it is whole."""
        if (ending := out.suffix.lower()) not in (".csv", ".parquet", ".jsonl"):
            raise InputError(f"Cannot tell which format {out} should have. End its name in .csv, .parquet or .jsonl.")
        refuse_overwriting(out, *self._sources)
        with atomic(out) as scratch, scratch.open("wb") as file:
            {".csv": write_csv, ".jsonl": write_json_lines, ".parquet": _write_parquet}[ending](self, file)


def _as_given(record: Any, name: str) -> str | None:
    """A rejected row's value, unless the row could not even be split into columns."""
    value = record.get(name) if isinstance(record, dict) else None
    return None if value is None else str(value)


def write_csv(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    for number, frame in enumerate(frames):
        for offset in range(0, frame.height, _PIECE_ROWS):
            piece = csv_safe(frame.slice(offset, _PIECE_ROWS))
            file.write(piece.write_csv(include_header=not (number or offset)).encode())


def write_json_lines(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    for frame in frames:
        for piece in frame.iter_slices(_PIECE_ROWS):
            file.write(piece.write_ndjson().encode())


def _write_parquet(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    from pyarrow.parquet import ParquetWriter

    tables = (frame.with_columns(pl.col(pl.Categorical).cast(pl.String)).to_arrow() for frame in frames)
    first = next(tables)
    with ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))
