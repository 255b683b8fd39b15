"""From what the user names as the model, the loans and the output, to their scores."""

from pathlib import Path
from typing import IO, Any

from connectors.errors import InputError
from connectors.kafka.address import is_topic
from engine.commands.run_files import refuse_run_file
from engine.commands.score.database import database_writer
from engine.commands.score.files import file_writer, write_csv, write_json_lines
from engine.commands.score.scores import Scores
from engine.commands.score.table import table_scores
from engine.commands.score.tape import is_tape_for, tape_scores
from engine.core.overwriting import refuse_overwriting
from engine.core.settings.score import ScoreSettings
from engine.store.loading import id_column, load_model, open_if_run


def score(
    model: str, table: str, out: str | None, settings: ScoreSettings, stream: IO[bytes], as_json: bool
) -> dict[str, Any] | None:
    """The totals. Scores with nowhere else to go are written to `stream`, as CSV or JSON Lines, and have none."""
    if is_topic(table):
        if out or settings.out_table:
            raise InputError("A topic's scores go to --scores-topic. Leave --out out.")
        from engine.commands.live.worker import score_topic

        return score_topic(model, table, settings)
    if is_topic(model):
        raise InputError("A topic of models serves a topic of loans. Give a model file or a run folder.")
    write = database_writer(table, out, settings)
    if out and not write:
        refuse_overwriting(Path(out), Path(model), Path(table))
        refuse_run_file(Path(out))
        write = file_writer(Path(out))
    scores = _scores(Path(model), table, settings)
    if not write:
        (write_json_lines if as_json else write_csv)(scores, stream)
        return None
    write(scores)
    return scores.totals


def _scores(model: Path, table: str, settings: ScoreSettings) -> Scores:
    scorer, run = load_model(model, **settings.model_options()), open_if_run(model)
    source = settings.located(table)
    if run and is_tape_for(run, source, settings):
        return tape_scores(scorer, source, run, settings)
    return table_scores(scorer, source, settings.id or id_column(run), settings)
