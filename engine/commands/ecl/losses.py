"""Each loan's loss given default, from what was known on a day."""

from __future__ import annotations

import numpy as np

from engine.commands.ecl.book import Book
from engine.commands.ecl.fitting import TooEarly
from engine.core.protocols import Floats
from engine.html.tables import counted
from engine.store.folder import DECISIONS, damage_named
from engine.store.loading import find_version


def loss_given_default(book: Book, stated: Floats | None, rows: np.ndarray) -> tuple[Floats, str]:
    """The LGD of these rows, and where it comes from."""
    if stated is not None:
        return stated[rows], "as stated in --lgd"
    with damage_named(book.run.folder / DECISIONS):
        built = [each for each in book.run.decisions if each["type"] == "lgd" and each["date"] <= book.day.isoformat()]
        names = [each["model"] for each in built if each["model"]]
    if names:
        version = find_version(book.run, names[-1])
        predicted = version.model.predict(version.with_inputs(book.features[rows]))
        return np.maximum(predicted, 0.0), f"from the run's loss model {version.name}"
    ended = np.isfinite(book.loss) & (book.weight > 0)
    if not ended.any():
        raise TooEarly(
            f"By {book.day} the run had no loss model, and no workout had ended. State the loss given default with "
            "--lgd: a share such as 0.45, or a column."
        )
    mean = max(float(np.average(book.loss[ended], weights=book.weight[ended])), 0.0)
    return np.full(len(rows), mean), f"{mean:.1%}, the mean of {counted(int(ended.sum()), 'ended workout')}"
