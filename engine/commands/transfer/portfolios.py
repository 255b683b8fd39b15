"""Reading two portfolios whose columns differ, and measuring the shift between them."""

from dataclasses import asdict, replace
from typing import Any

from connectors.tables import as_source, column_names, match_columns
from connectors.tables.names import missing_column
from engine.commands.lgd.reading import History, named_columns, read_defaults
from engine.core.settings.lgd import DefaultsSettings
from engine.models.loss.transfer.shift_scores import shift_scores


def read_pair(source: Any, target: Any, settings: DefaultsSettings) -> tuple[History, History]:
    """Any named column but the loss need stand in only one of the two tables."""
    source, target = settings.located(source), settings.located(target)
    optional = _in_either(source, target, settings)
    before = read_defaults(source, settings, optional=optional)
    now = named_like(read_defaults(target, settings, optional=optional), before.loans.features.columns)
    return before, now


def read_source(source: Any, target: Any, settings: DefaultsSettings) -> tuple[History, list[str]]:
    """The source, and those of its features that the target has. The target needs no losses."""
    source, target = settings.located(source), settings.located(target)
    before = read_defaults(source, settings, optional=_in_either(source, target, settings))
    names = before.loans.features.columns
    return before, list(match_columns(column_names(target, settings.read_options()), names))


def named_like(history: History, names: list[str]) -> History:
    """Features that differ from `names` only in case or spacing take those names."""
    features = history.loans.features
    renamed = features.rename({old: new for new, old in match_columns(features.columns, names).items()})
    return replace(history, loans=replace(history.loans, features=renamed))


def measure_shift(source: Any, target: Any, settings: DefaultsSettings) -> dict[str, Any]:
    before, now = read_pair(source, target, settings)
    scores = shift_scores(
        before.loans.features,
        before.loans.lgd,
        now.loans.features,
        now.loans.lgd,
        source_weight=before.loans.weight,
        target_weight=now.loans.weight,
        seed=settings.seed,
    )
    return asdict(scores) | {"source": before.account, "target": now.account}


def _in_either(source: Any, target: Any, settings: DefaultsSettings) -> list[str]:
    roles = [name for role, name in named_columns(settings).items() if role != "lgd"]
    named = [*roles, *settings.ignore, *settings.categorical]
    if named:
        tables = [column_names(table, settings.read_options()) for table in (source, target)]
        for name in named:
            if not any(match_columns(columns, [name]) for columns in tables):
                raise missing_column(
                    name,
                    list(dict.fromkeys(tables[0] + tables[1])),
                    f"{as_source(source).name}, like {as_source(target).name},",
                )
    return named
