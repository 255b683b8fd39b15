"""Loads this model for MLflow. Each export holds a copy of this file, so it may use only the engine's public names."""

import json
from pathlib import Path
from typing import Any

import engine


class _Model:
    def __init__(self, scorer: engine.Scorer) -> None:
        self._scorer = scorer

    def predict(self, loans: Any, params: Any = None) -> Any:
        scores = self._scorer.score(loans).to_pandas()
        scores.index = loans.index
        return scores


def _load_pyfunc(path: str) -> _Model:
    stored = json.loads(Path(path, "scoring.json").read_bytes())
    options = stored["options"] | {"lgd_model": stored["lgd_model"] and Path(path, stored["lgd_model"])}
    return _Model(engine.load_model(Path(path, stored["model"]), **options))
