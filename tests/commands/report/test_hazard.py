from types import SimpleNamespace

import numpy as np

import engine
from engine.commands.report.hazard import hazard_section
from engine.models.version import Version
from engine.store.reader import RunReader
from tests.books import logistic, plain_book


def test_the_parts_are_those_of_the_newest_long_member():
    result = engine.run(plain_book(logistic(), months=26), policy="static")
    run = RunReader(result.folder)
    assert hazard_section(run) is None
    model = run.version().model
    curves = {"by_age": [0.001, 0.004, 0.002], "first_month": "2007-11", "by_month": [1.0, 3.5, 0.8]}
    cards = {
        "m1": {"label": "long", "built": "2007-01-01", "hazard": curves | {"by_month": [1.0]}},
        "m2": {"label": "long", "built": "2008-02-01", "hazard": curves},
        "m3": {"label": "short", "built": "2008-03-01", "hazard": curves | {"by_month": [1.0]}},
        None: {"weights": {"m1": 0.2, "m2": 0.3, "m3": 0.5}},
    }
    blend = SimpleNamespace(manifest=run.manifest, version=lambda name=None: Version(name, model, cards[name]))
    page, points = "".join(hazard_section(blend).blocks), model.characteristics[0].points
    for text in ("parts of m2", "month 2 on book", "Jan 2008, the latest month, stands at 0.80", "Dec 2007, at 3.50"):
        assert text in page
    assert f">{np.ptp(points):.2f}<" in page and f">{2 ** (np.ptp(points) / 20):.1f}<" in page
