"""Reading a table to score: the model's inputs, and the columns that are kept beside the scores."""

from connectors.tables import Roles, column_names, match_columns, open_table
from connectors.tables.protocol import as_source
from engine.commands.score.scores import Scores, refuse_result_names
from engine.commands.tape_loans import first_rows
from engine.core.settings.score import ScoreSettings
from engine.models.scoring.scorer import Scorer


def table_scores(scorer: Scorer, table: object, id_name: str, settings: ScoreSettings) -> Scores:
    """With `settings.period` the table is a tape, and each loan's first row is scored."""
    inputs, columns = scorer.inputs, column_names(table, settings.read_options())
    ids = [id_name] if settings.id or match_columns(columns, [id_name]) else []
    known = match_columns(inputs, [*ids, *settings.keep])
    kept = list(dict.fromkeys(known.get(name, name) for name in (*ids, *settings.keep)))
    with_source = len(list(as_source(table).batches())) > 1
    refuse_result_names(kept, scorer, with_source)

    # A column that the model does not read must not cost a loan its score.
    used = match_columns(columns, [*inputs, *kept]).values()
    unused = [name for name in columns if name not in used]
    roles = Roles(
        text=[name for name in kept if name not in inputs],
        categorical=[name for name, categorical in inputs.items() if categorical],
        numeric=[name for name, categorical in inputs.items() if categorical is False],
        ignore=unused,
        optional=unused,
    )
    if settings.period:
        parts = first_rows(table, roles, kept[0] if ids else id_name, settings)
    else:
        parts = open_table(table, roles, settings.read_options())
    rows = sum(part.rows for part in parts)
    return Scores(scorer, (part.read() for part in parts), kept, settings.max_rejected, rows, with_source)
