"""Checking what the settings tell a learner."""

from pydantic import ValidationError

from connectors.errors import InputError, suggestion
from connectors.tables import match_columns
from engine.core.settings.learning import LearningSettings


def borrower_column(settings: LearningSettings, columns: list[str]) -> str | None:
    if settings.borrower is None:
        return None
    if found := match_columns(columns, [settings.borrower]):
        return found[settings.borrower]
    fix = suggestion(settings.borrower, columns) or " Name a column that is neither ignored nor the loan's id."
    raise InputError(f"--borrower names '{settings.borrower}', which is not among the features.{fix}")


def refusal(name: str, error: ValidationError) -> InputError:
    fault = error.errors()[0]
    key, cause = fault["loc"][0] if fault["loc"] else "params", fault["msg"].removeprefix("Value error, ")
    return InputError(f"The parameter '{key}' of '{name}' cannot be {fault['input']!r}: {cause[0].lower()}{cause[1:]}.")
