"""Every learner under STM, LTM and hybrid on the SBA test: python -m benchmarks.learners [LEARNER ...]

All are rebuilt each January with their default parameters, so that only the learner and the memory differ.
"""

import logging
import sys
from collections.abc import Iterator, Sequence
from functools import partial

import engine
from benchmarks.common import SBA, print_markdown, real_data, timed
from benchmarks.sba import sba_test
from connectors.errors import EngineError
from engine.learners.catalogue import make_learner
from engine.settings.learning import LEARNERS, LearningSettings

POLICIES = ("stm", "ltm", "hybrid")


def rows(learners: Sequence[str]) -> Iterator[list[str]]:
    source = real_data("sba_loans.csv.gz")
    for learner in learners:
        try:
            make_learner(LearningSettings.load(learner=learner))  # imports its library, off the clock
        except EngineError as error:
            print(f"Skipped: {error}", file=sys.stderr)
            continue
        row = [f"`{learner}`"]
        for policy in POLICIES:
            run = partial(engine.run, source, learner=learner, policy=policy, every=12, trigger="schedule", **SBA)
            result, seconds = timed(run)
            figures = "{gini:.3f} / {log_loss:.3f} / {calibration_error:.2f}".format(**sba_test(result))
            row += [figures, f"{seconds:.1f}"]
        yield row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("Gini / log loss / calibration error, and seconds for the whole run\n")
    print_markdown(["Learner", "STM", "s", "LTM", "s", "Hybrid", "s"], rows(sys.argv[1:] or LEARNERS))
