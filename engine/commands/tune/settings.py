"""The settings of `engine tune`, and the settings file that it writes."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from engine.commands.validate.settings import ComparisonSettings
from engine.core.settings.base import Folded, known_keys
from engine.core.settings.run import RunSettings
from engine.core.settings.writing import to_toml

MAX_TRIALS = 1000


class TuneSettings(ComparisonSettings):
    UNUSED = (*ComparisonSettings.UNUSED, "candidates")

    search: Annotated[Literal["grid", "random", "gp"], Folded] = Field(
        "gp", description="Every point of a grid, random points, or points chosen by a Gaussian process."
    )
    trials: int = Field(30, ge=1, le=MAX_TRIALS, title="N", description="The points tried by a random or gp search.")
    space: dict[str, Any] = Field({}, max_length=50, description="By parameter, a list of values or low, high and log.")
    one_standard_error: bool = Field(
        True, description="Choose the simplest trial within one standard error of the best."
    )


def run_settings_text(settings: TuneSettings, config: str | Path | None, params: dict[str, Any]) -> str:
    """TOML for `engine run`: all that the file and the flags said of a run, with the learner's new parameters."""
    known = TuneSettings.model_fields.keys() | RunSettings.model_fields.keys()
    values = {} if config is None else known_keys(Path(config), known)
    values |= {name: getattr(settings, name) for name in sorted(settings.model_fields_set)}
    others = {name: table for name, table in settings.params.items() if name not in params and isinstance(table, dict)}
    values |= {"learner": settings.learner, "params": others | {settings.learner: params}}
    values.pop("candidates", None)
    return to_toml({name: value for name, value in values.items() if name in RunSettings.model_fields})
