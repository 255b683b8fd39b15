import pytest

import replay
from engine import compare

QUICK = {"features": "credit_score,dti,ltv,state", "detectors": "psi,early", "outcome_months": "6,24,600"}


@pytest.fixture(scope="package")
def loans():
    """Four years, with a sudden change."""
    return replay.simulate(6_400, drift="abrupt", years=4, default_rate=0.08).loans


@pytest.fixture(scope="package")
def compared(loans, tmp_path_factory):
    out = tmp_path_factory.mktemp("comparison")
    return compare(loans, policies="static,stm,ltm", windows="6,12", look_ahead=True, out=out, **QUICK)
