"""A search for a learner's parameters, through Optuna, with the one-standard-error rule."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from connectors.errors import InputError
from connectors.files import atomic
from engine.commands.tune.gaussian_process import ExpectedImprovement
from engine.commands.tune.search_space import SPACES, Axis, flexibility
from engine.commands.tune.settings import MAX_TRIALS, TuneSettings, run_settings_text
from engine.commands.validate.labelled import plain_validator, read_labelled
from engine.core.overwriting import refuse_overwriting
from engine.core.progress import Progress, no_progress
from engine.core.settings.keywords import keywords_of
from engine.models.learners.assessment import Assessment, assess
from engine.models.learners.catalogue import learner_name, named_learners, params_of

# The batches are the same with and without a cluster, so that the result is too.
_FIRST_BATCH, _BATCH = 10, 4


@dataclass(frozen=True)
class Trial:
    params: dict[str, Any]
    flexibility: float
    assessment: Assessment

    def to_dict(self) -> dict[str, Any]:
        figures = self.assessment
        return {"params": self.params, "estimate": figures.estimate, "standard_error": figures.standard_error}


@keywords_of(TuneSettings, out="Write the chosen settings to this TOML file, for `engine run`.")
def tune(
    source: Any, *, config: str | Path | None = None, out: str | Path | None = None, **settings: Any
) -> dict[str, Any]:
    """Search for a learner's parameters. Settings and result are those of `engine tune --json`.

    >>> import polars as pl
    >>> loans = pl.DataFrame({"ltv": [60, 95] * 100, "bad": [0, 0, 0, 1, 0, 0, 1, 1, 0, 1] * 20})
    >>> tune(loans, bad="bad", learner="logistic", search="grid", space={"l2": [0.1, 10]})["chosen"]["params"]
    {'l2': 10}
    """
    return tune_learner(source, TuneSettings.load(config, **settings), config, out)


def tune_learner(
    source: Any,
    settings: TuneSettings,
    config: str | Path | None,
    out: str | Path | None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    name = learner_name(settings.learner)
    axes = {key: Axis.of(key, given) for key, given in (settings.space or SPACES.get(name, {})).items()}
    if not axes:
        raise InputError(f"There is no default search for {name}. Give its parameters in a [space] table.")
    if out is not None:
        _check_output(Path(out), settings, [source, config])
    # The ends of each range are tried for sense before any time is spent.
    named_learners(settings, tuple({key: axis.value(point)} for key, axis in axes.items() for point in axis.grid()))
    labelled = read_labelled(source, settings)
    sample = labelled.sample
    validating = settings.model_copy(update={"validator": settings.validator or plain_validator(settings, sample)})

    def evaluate(tables: list[dict[str, Any]]) -> list[Assessment]:
        learners = named_learners(settings, tuple(tables))
        by_name = {
            one.name: one for one in assess(learners, sample, validating, settings.seed, settings.cluster, progress)
        }
        return [by_name[label] for label in learners]

    trials = sorted(search(axes, settings, evaluate), key=lambda trial: trial.assessment.loss)
    chosen = simplest_within_one_error(trials) if settings.one_standard_error else trials[0]
    params = params_of(settings, settings.learner) | chosen.params
    if out is not None:
        with atomic(Path(out)) as scratch:
            scratch.write_text(run_settings_text(settings, config, params), encoding="utf-8")
    return {
        **labelled.totals(),
        "learner": name,
        "search": settings.search,
        "validator": validating.validator,
        "metric": chosen.assessment.metric,
        "best": trials[0].to_dict(),
        "chosen": chosen.to_dict(),
        "params": params,
        "trials": [trial.to_dict() for trial in trials],
        "out": None if out is None else str(out),
    }


def search(
    axes: dict[str, Axis], settings: TuneSettings, evaluate: Callable[[list[dict[str, Any]]], list[Assessment]]
) -> Iterator[Trial]:
    """Each distinct trial. `evaluate` is given a batch of parameter tables at a time."""
    sampler, count = _sampler(axes, settings)
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=sampler)
    optuna.logging.set_verbosity(verbosity)
    losses: dict[str, float] = {}
    while left := count - len(study.get_trials(deepcopy=False)):
        size = min(left, _BATCH if losses else _FIRST_BATCH) if settings.search == "gp" else left
        asked = [study.ask({name: axis.distribution for name, axis in axes.items()}) for _ in range(size)]
        tables = [{name: axis.value(trial.params[name]) for name, axis in axes.items()} for trial in asked]
        new = {
            repr(table): (table, trial) for table, trial in zip(tables, asked, strict=True) if repr(table) not in losses
        }
        assessed = evaluate([table for table, _ in new.values()]) if new else []
        for (table, trial), assessment in zip(new.values(), assessed, strict=True):
            losses[repr(table)] = assessment.loss
            yield Trial(table, flexibility(axes, trial.params), assessment)
        if size < left:
            for table, trial in zip(tables, asked, strict=True):
                study.tell(trial, losses[repr(table)])


def simplest_within_one_error(best_first: list[Trial]) -> Trial:
    best = best_first[0].assessment
    bound = best.loss + np.nan_to_num(best.standard_error)
    return min((trial for trial in best_first if trial.assessment.loss <= bound), key=lambda trial: trial.flexibility)


def _sampler(axes: dict[str, Axis], settings: TuneSettings) -> tuple[optuna.samplers.BaseSampler, int]:
    if settings.search == "gp":
        return ExpectedImprovement(axes, settings.seed), settings.trials
    if settings.search == "random":
        return optuna.samplers.RandomSampler(settings.seed), settings.trials
    grid = {name: axis.grid() for name, axis in axes.items()}
    if (count := prod(map(len, grid.values()))) > MAX_TRIALS:
        raise InputError(f"The grid has {count:,} points, over the limit of {MAX_TRIALS:,}. Use --search random or gp.")
    return optuna.samplers.GridSampler(grid, settings.seed), count


def _check_output(out: Path, settings: TuneSettings, inputs: list[Any]) -> None:
    if not isinstance(settings.learner, str):
        raise InputError(
            "A settings file cannot hold an estimator. Name it as package.module:Class, or leave out `out`."
        )
    if out.is_dir():
        raise InputError(f"--out cannot be {out}, which is a folder. Name a new file.")
    refuse_overwriting(out, *(Path(each) for each in inputs if isinstance(each, str | Path)))
