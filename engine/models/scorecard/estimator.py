"""The scorecard as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from connectors.errors import InputError
from connectors.tables import as_categories, as_features
from connectors.tables.frames import by_column, to_polars
from engine.core.protocols import Floats, Sample
from engine.models.files import read_model, write_model
from engine.models.scorecard.fitting import ScorecardLearner
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups
from engine.stats.inputs import binary_target, named_by_place, training_weight
from engine.stats.profiles import Profile, numeric_input, profile_of
from engine.stats.watch import InputWatch


class Scorecard(ClassifierMixin, BaseEstimator):
    """A points scorecard: binning, weight of evidence, forward selection and a sign-constrained logistic fit.

    It follows Sousa, Gama and Brandão, "Dynamic credit score modeling with short-term and long-term memories: the
    case of Freddie Mac's database" (2016). It takes pandas or polars frames, or arrays. Of the two classes, the
    greater (1, or True) is bad.

    Parameters
    ----------
    monotone : the default rate must rise or fall across a numeric feature's intervals.
    min_bin_size : the fewest rows in an automatic bin: a share if under 1, else a number.
    min_iv_gain : a feature is chosen while it adds this much to the model's information value.
    ridge : an L2 penalty on the coefficients.
    cuts : your own bins by feature: cut points for a numeric one, lists of levels for a categorical one.
    special : by feature, values that get a bin each.
    categorical : numeric columns to treat as categories.
    base_score, base_odds, pdo : `base_score` points mean `base_odds` goods to a bad; `pdo` more double the odds.
    decimals : the places to which points are rounded; by default 2 on the default scale.
    joint : select no features, and fit the points of all their bins together. It suits features that overlap, as
        those of a loan's history do.
    random_state : seeds the folds for many-levelled features, and the draw of goods from a large sample.

    Attributes
    ----------
    table_ : a frame with the base points, and each bin's loans, default rate, weight of evidence and points.
    information_values_ : by feature, chosen or not.
    coefficients_, intercept_ : the log-odds of being good are the intercept plus the sum of coefficient * WoE.

    Examples
    --------
    >>> loans = pl.DataFrame({"ltv": [60] * 100 + [95] * 100})
    >>> card = Scorecard().fit(loans, [1] * 5 + [0] * 95 + [1] * 20 + [0] * 80)
    >>> card.predict_proba(pl.DataFrame({"ltv": [60, 95]}))[:, 1].round(3).tolist()
    [0.05, 0.2]
    """

    # A scorecard that 0.1 stored inside another estimator has neither.
    _profile: Profile = {}  # noqa: RUF012
    joint = False

    def __init__(
        self,
        *,
        monotone: bool = True,
        min_bin_size: float = 0.02,
        min_iv_gain: float = 0.03,
        ridge: float = 0.0,
        cuts: Mapping[str, Sequence[Any]] | None = None,
        special: Mapping[str, Sequence[Any]] | None = None,
        categorical: Sequence[str] = (),
        base_score: float = 600.0,
        base_odds: float = 50.0,
        pdo: float = 20.0,
        decimals: int | None = None,
        joint: bool = False,
        random_state: int = 0,
    ) -> None:
        self.monotone = monotone
        self.min_bin_size = min_bin_size
        self.min_iv_gain = min_iv_gain
        self.ridge = ridge
        self.cuts = cuts
        self.special = special
        self.categorical = categorical
        self.base_score = base_score
        self.base_odds = base_odds
        self.pdo = pdo
        self.decimals = decimals
        self.joint = joint
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        features = as_features(X, self.categorical, tell=True)
        self.classes_, bad = binary_target(y, features.height)
        sample = Sample.of(features, bad, training_weight(sample_weight, features.height))
        if not sample.weight.all():
            sample = sample.take(np.flatnonzero(sample.weight))
        own = ("categorical", "random_state")
        settings = {name: value for name, value in self.get_params().items() if name not in own and value is not None}
        table, binned = ScorecardLearner(**settings).fit_with_evidence(sample, self.random_state)
        values = {name: each.evidence.information_value for name, each in binned.items()}
        return self._adopt(table, features.columns, values, profile_of(sample.features, table.features))

    def _adopt(
        self, table: PointsTable, columns: Sequence[str], information_values: dict[str, float], profile: Profile
    ) -> Self:
        self._table, self._profile = table, profile
        self.feature_names_in_ = np.array(columns, dtype=object)
        self.n_features_in_ = len(columns)
        self.information_values_ = information_values
        self.coefficients_ = {
            each.feature: each.evidence.coefficient for each in table.characteristics if each.evidence
        }
        self.intercept_ = (table.base_points - table.scaling.offset) / table.scaling.factor
        return self

    @property
    def table_(self) -> pl.DataFrame:
        check_is_fitted(self)
        return self._table.to_frame()

    def _features(self, X: Any) -> pl.DataFrame:
        check_is_fitted(self)
        if hasattr(X, "columns"):
            # Columns that the table does not use are not worth converting.
            used = [name for name in X.columns if str(name) in self._table.features]
            given = to_polars(X[used] if used and len(used) == len(self._table.features) else X)
        else:
            given = named_by_place(self, to_polars(X), self.feature_names_in_.tolist())
        columns = by_column(lambda each: self._input(each, given), self._table.characteristics, given.height)
        features = pl.DataFrame(columns) if columns else pl.DataFrame(height=given.height)
        if self._profile and hasattr(X, "columns"):
            InputWatch({column.name: column.dtype.is_numeric() for column in features}, self._profile).see(features)
        return features

    def _input(self, each: Characteristic, given: pl.DataFrame) -> pl.Series:
        if isinstance(each.bins, Groups):
            return as_categories(each.column(given))
        column, faults = numeric_input(each.column(given), self._profile.get(each.feature, {}), bool(each.bins.words))
        for fault in faults:
            if fault.count():
                raise InputError(fault.drop_nulls()[0])
        return column

    def points(self, X: Any) -> Floats:
        """Each loan's score. More points mean less risk."""
        features = self._features(X)
        return self._table.score(features)

    def unseen(self, X: Any) -> dict[str, int]:
        """By feature, how many loans have a level that training never saw. They get the average: zero points."""
        features = self._features(X)
        return self._table.score_and_unseen(features)[1]

    def predict_proba(self, X: Any) -> Floats:
        points = self.points(X)
        pd = self._table.scaling.pd(points)
        return np.column_stack([1 - pd, pd])

    def predict(self, X: Any) -> Any:
        bad = self.predict_proba(X)[:, 1] > 0.5
        return self.classes_[bad.astype(int)]

    def save(self, path: str | Path) -> None:
        """Write the scorecard as one JSON file, which `engine score` and `engine export` read too."""
        check_is_fitted(self)
        params = self.get_params()
        estimator = {"params": params, "classes": self.classes_.tolist(), "columns": self.feature_names_in_.tolist()}
        write_model(
            Path(path),
            self._table,
            {"estimator": estimator, "information_values": self.information_values_, "profile": self._profile},
        )

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a file that `save` wrote, or a scorecard from a run's `models` folder."""
        table, card = read_model(Path(path))
        if not isinstance(table, PointsTable):
            raise InputError(f"{path} holds a {table.kind} model, not a scorecard. Open it with engine.load_model.")
        saved = card.get("estimator", {})
        scorecard = cls(**saved.get("params", vars(table.scaling)))
        scorecard.classes_ = np.array(saved.get("classes", [0, 1]))
        own = {each.feature: each.evidence.information_value for each in table.characteristics if each.evidence}
        return scorecard._adopt(
            table, saved.get("columns", table.features), card.get("information_values", own), card.get("profile", {})
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags
