"""Every learner under STM, LTM and hybrid on the SBA test: python -m benchmarks.learners [LEARNER ...]

All have their default parameters and are rebuilt each January. To finish in minutes, the hybrid's pool holds four
models, not eight, and each learner runs on a core of its own.
"""

import sys
from functools import partial

import engine
from benchmarks.common import SBA, YEARLY, on_every_core, print_markdown, real_data, timed
from benchmarks.sba import sba_test
from connectors.errors import EngineError
from engine.core.settings.learning import LEARNERS, LearningSettings
from engine.models.learners.catalogue import make_learner

POLICIES = ("stm", "ltm", "hybrid")
SETTINGS = SBA | YEARLY | {"pool_size": 4}


def row(learner: str) -> list[str]:
    try:
        make_learner(LearningSettings.load(learner=learner))  # imports its library, off the clock
    except EngineError as error:
        print(f"Skipped: {error}", file=sys.stderr)
        return []
    cells = [f"`{learner}`"]
    for policy in POLICIES:
        run = partial(engine.run, real_data("sba_loans.csv.gz"), learner=learner, policy=policy, **SETTINGS)
        result, seconds = timed(run)
        cells += ["{gini:.3f} / {log_loss:.3f} / {calibration_error:.2f}".format(**sba_test(result)), f"{seconds:.1f}"]
    return cells


if __name__ == "__main__":
    real_data("sba_loans.csv.gz")
    print("Gini / log loss / calibration error, and seconds for the whole run\n")
    rows = filter(None, on_every_core(row, sys.argv[1:] or LEARNERS))
    print_markdown(["Learner", "STM", "s", "LTM", "s", "Hybrid", "s"], rows)
