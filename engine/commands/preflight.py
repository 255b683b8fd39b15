"""What is checked of a table before its replay begins. A check may look ahead, since all that it can do is refuse."""

from dataclasses import replace

from connectors.errors import InputError, suggestion
from connectors.events import Events
from connectors.tables import match_columns
from engine.commands.no_scores import NothingToScore
from engine.core.settings.run import LoopSettings
from engine.loop.book.protected import protected_in, refuse_protected_inputs
from engine.loop.management.trainer import named_features
from engine.models.leaks import leaks_in, loss_leaks_in, refuse_leaks, warn_of_ids_and_dates
from engine.models.preparation import Preparation
from replay.clock import Replay


def check_source(replay: Replay, preview: Events, settings: LoopSettings) -> None:
    protected = getattr(settings, "protected", ())
    refuse_protected_inputs(Preparation.from_settings(settings), protected)
    preview = replace(preview, features=preview.features.drop(protected_in(preview.features, protected)))
    if not preview.features.width:
        raise InputError("No column is left to learn from. Add features, or take some out of --ignore.")
    if replay.first_day > replay.as_of:
        raise InputError(
            f"The first loan is dated {replay.first_day}, after --as-of ({replay.as_of}). Give a later one."
        )
    if settings.start and settings.start > replay.as_of:
        raise NothingToScore(f"--start ({settings.start:%Y-%m}) is after the last date, {replay.as_of}.")
    features = Preparation.from_settings(settings).derive(preview.features.head(1)).columns
    features = list(
        dict.fromkeys([*features, *(name for name in replay.features if name not in preview.features.columns)])
    )
    if unknown := named_features(settings) - set(features):
        name = min(unknown)
        raise InputError(f"The learner's parameters name '{name}', which is not a feature.{suggestion(name, features)}")
    if settings.exposure and not match_columns(features, [settings.exposure]):
        raise InputError(
            f"--exposure names '{settings.exposure}', which is not a feature.{suggestion(settings.exposure, features)}"
        )
    accepted = [*settings.accept, *filter(None, [settings.borrower])]
    refuse_leaks(leaks_in(preview, settings.days_past_due), accepted)
    if settings.lgd_learner:
        refuse_leaks(loss_leaks_in(preview), accepted)
    warn_of_ids_and_dates(preview.features, accepted)
