"""From a stored model to its export."""

import logging
from pathlib import Path

from connectors.errors import InputError
from connectors.files import atomic
from engine.commands.mlflow.exporting import export_to_mlflow
from engine.commands.run_files import refuse_run_file
from engine.core.overwriting import refuse_overwriting
from engine.core.settings.base import name_key
from engine.core.settings.score import FORMATS, ExportSettings
from engine.models.scorecard.export.pmml import to_pmml
from engine.models.scorecard.export.sql import to_sql
from engine.models.scorecard.export.subject import Subject
from engine.models.scorecard.export.tables import to_csv, to_json
from engine.models.terms import Terms
from engine.store.loading import find_version, id_column, open_if_run

log = logging.getLogger(__name__)


def export_model(model: Path, out: Path | None, settings: ExportSettings) -> bytes:
    """The export as UTF-8, which is written to `out` too if there is one. An MLflow model is a folder, and no text."""
    form = settings.format or (out.suffix.lower().lstrip(".") if out else "")
    if settings.dialect != "standard" and form not in FORMATS:
        form = "sql"
    if form not in FORMATS:
        raise InputError(f"--format is needed: one of {', '.join(FORMATS)}.")
    if form == "mlflow":
        export_to_mlflow(model, out, settings)
        return b""
    if out:
        refuse_overwriting(out, model)
        refuse_run_file(out)
    run = open_if_run(model)
    subject = Subject(Terms.given(settings).over(find_version(run or model, settings.name)))
    if form == "sql":
        keep = list(dict.fromkeys([settings.id or id_column(run), *settings.keep]))
        protected = {*map(name_key, run.settings.get("protected", ()))} if run else set()
        for name in keep:
            if name_key(name) in protected:
                raise InputError(f"'{name}' is protected, so no export holds it. Take it out of --keep.")
        text = to_sql(subject, settings.table, keep, settings.dialect)
    elif form == "pmml":
        text = to_pmml(subject, settings.reasons, settings.reference)
    else:
        text = to_csv(subject) if form == "csv" else to_json(subject)
    if subject.rules and form != "json":
        names = ", ".join(f"'{name}'" for name in subject.rules)
        log.warning("The export leaves out the rules (%s): it scores loans that the engine would reject.", names)
    if out:
        with atomic(out) as scratch:
            scratch.write_bytes(text.encode())
    return text.encode()
