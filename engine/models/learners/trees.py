"""Ensembles of trees. The forest and AdaBoost grow LightGBM's histogram trees too, and are stored in its format."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator
from scipy.special import logit

from connectors.errors import InputError, suggestion
from connectors.tables import match_columns
from engine.core.protocols import Floats
from engine.models.learners.method import Method, Rows
from engine.models.learners.scores import LibraryModel
from engine.models.learners.storage import library

_MAX_TREES = 100_000
_MAX_BINS = 63


class _Trees(Method):
    numbers = "raw"
    package: ClassVar[str] = "lightgbm"

    n_estimators: int = Field(100, ge=1, le=_MAX_TREES)
    max_depth: int = Field(3, ge=1, le=16)
    # Which way the PD may move as a numeric feature grows.
    monotone: dict[str, Literal["increasing", "decreasing", 1, -1]] = Field({})

    @model_validator(mode="after")
    def _installed(self) -> "_Trees":
        library(self.package)
        return self

    def directions(self, rows: Rows) -> list[int]:
        features = rows.encoding.features
        numeric = [name for name in features if name not in rows.encoding.categorical]
        found, directions = match_columns([*numeric, *rows.empty], self.monotone), [0] * rows.matrix.shape[1]
        for name, way in self.monotone.items():
            if name not in found:
                fix = suggestion(name, numeric) or " Remove it."
                raise InputError(f"'monotone' names '{name}', which is not a numeric feature.{fix}")
            if found[name] in features:
                directions[features.index(found[name])] = 1 if way in ("increasing", 1) else -1
        return directions

    def grow(self, rows: Rows, **params: Any) -> tuple[Any, Floats]:
        lightgbm = library("lightgbm")
        # One thread: sums then come in one order, so that every machine grows the same trees.
        params |= {"num_threads": 1, "deterministic": True, "force_row_wise": True, "seed": rows.seed, "verbose": -1}
        params |= {"max_depth": self.max_depth, "num_leaves": min(2**self.max_depth, 1024), "max_bin": _MAX_BINS}
        params |= {"feature_pre_filter": False, "monotone_constraints": self.directions(rows)}
        table = lightgbm.Dataset(rows.matrix, rows.bad.astype(np.float32), weight=rows.weight, params=params)
        booster = lightgbm.train(params, table, self.n_estimators)
        return booster, booster.feature_importance("gain")


class Forest(_Trees):
    """Breiman's (2001) random forest. Squared error on a 0/1 outcome picks the same splits as Gini impurity."""

    name = "forest"

    n_estimators: int = Field(50, ge=1, le=_MAX_TREES)
    max_depth: int = Field(8, ge=1, le=64)
    min_samples_leaf: int = Field(20, ge=1)
    subsample: float = Field(0.5, gt=0, lt=1)
    # The share of the features tried at each split; by default, the square root of their number.
    colsample: float | None = Field(None, gt=0, le=1)

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats]:
        booster, gains = self.grow(
            rows,
            boosting="rf",
            objective="regression",
            bagging_freq=1,
            bagging_fraction=self.subsample,
            feature_fraction_bynode=self.colsample or rows.matrix.shape[1] ** -0.5,
            min_data_in_leaf=self.min_samples_leaf,
        )
        return LibraryModel(booster, "mean"), gains


class AdaBoost(_Trees):
    """Gentle AdaBoost (Friedman, Hastie and Tibshirani, 2000): Newton steps on the exponential loss, with stumps."""

    name = "adaboost"

    max_depth: int = Field(1, ge=1, le=16)
    learning_rate: float = Field(0.3, gt=0, le=1)
    min_samples_leaf: int = Field(20, ge=1)

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats]:
        half_sign, start = np.where(rows.bad, 0.5, -0.5), logit(rows.rate)

        def exponential_loss(log_odds: Floats, _: Any) -> tuple[Floats, Floats]:
            emphasis = rows.weight * np.exp(-half_sign * (start + log_odds))
            return -half_sign * emphasis, emphasis / 4

        booster, gains = self.grow(
            rows, objective=exponential_loss, learning_rate=self.learning_rate, min_data_in_leaf=self.min_samples_leaf
        )
        return LibraryModel(booster, "raw"), gains


class _Boosting(_Trees):
    learning_rate: float = Field(0.08, gt=0, le=1)
    l2: float = Field(10.0, ge=0)
    subsample: float = Field(1.0, gt=0, le=1)
    colsample: float = Field(0.7, gt=0, le=1)


class LightGBM(_Boosting):
    name = "lightgbm"

    min_samples_leaf: int = Field(20, ge=1)

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats]:
        booster, gains = self.grow(
            rows,
            objective="binary",
            learning_rate=self.learning_rate,
            lambda_l2=self.l2,
            bagging_freq=1,
            bagging_fraction=self.subsample,
            feature_fraction=self.colsample,
            min_data_in_leaf=self.min_samples_leaf,
        )
        return LibraryModel(booster, "raw"), gains


class XGBoost(_Boosting):
    name = package = "xgboost"

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats]:
        model = library("xgboost").XGBClassifier(
            n_estimators=self.n_estimators,
            max_depth=self.max_depth,
            learning_rate=self.learning_rate,
            reg_lambda=self.l2,
            subsample=self.subsample,
            colsample_bytree=self.colsample,
            monotone_constraints=tuple(self.directions(rows)) if self.monotone else None,
            importance_type="total_gain",
            max_bin=_MAX_BINS,
            random_state=rows.seed,
            n_jobs=1,
        )
        model.fit(rows.matrix, rows.bad.astype(int), sample_weight=rows.weight)
        return LibraryModel(model, "probability"), np.nan_to_num(model.feature_importances_.astype(np.float64))


class CatBoost(_Boosting):
    name = package = "catboost"

    n_estimators: int = Field(60, ge=1, le=_MAX_TREES)
    max_depth: int = Field(4, ge=1, le=16)
    learning_rate: float = Field(0.15, gt=0, le=1)

    def train(self, rows: Rows) -> tuple[LibraryModel, Floats]:
        model = library("catboost").CatBoostClassifier(
            iterations=self.n_estimators,
            depth=self.max_depth,
            learning_rate=self.learning_rate,
            l2_leaf_reg=self.l2,
            bootstrap_type="Bernoulli",
            subsample=self.subsample,
            rsm=self.colsample,
            monotone_constraints=self.directions(rows) if self.monotone else None,
            boost_from_average=True,
            leaf_estimation_iterations=1,
            border_count=_MAX_BINS,
            random_seed=rows.seed,
            thread_count=1,
            logging_level="Silent",
            allow_writing_files=False,
        )
        model.fit(rows.matrix, rows.bad.astype(int), sample_weight=rows.weight)
        # CatBoost's JSON drops a figure's last digit, and a stored model must score exactly as this one does.
        model.set_leaf_values(model.get_leaf_values().round(10))
        model.set_scale_and_bias(1, round(model.get_scale_and_bias()[1], 10))
        return LibraryModel(model, "probability"), np.nan_to_num(model.feature_importances_)
