"""The commands of docs/freddie.md, from made-up downloads to the comparison."""

import json
import random
from datetime import date

import pytest
from sklearn.metrics import roc_auc_score

import engine
from engine.core.settings.source import PAPER_FEATURES
from tests.connectors.freddie import made_up

AS_OF = date(2010, 6, 30)


def quarter(year, number):
    """Loans that are watched for 30 months at most. Low credit scores default most; some are sold or repaid early."""
    rng, first_payment = random.Random(f"{year}{number}"), year * 100 + 3 * number
    loans = made_up.random_loans(100, seed=first_payment, quarter=f"{year % 100:02d}Q{number}")
    for loan in loans:
        loan.first_payment, loan.proceeds, loan.features["credit_score"] = first_payment, None, rng.randrange(550, 850)
        months = min(30, (AS_OF.year - year) * 12 + AS_OF.month - 3 * number + 1)
        statuses, loan.ending = [0] * months, "01" if months == 30 else None
        if months > 10 and rng.random() < (0.5 if loan.features["credit_score"] < 650 else 0.04):
            statuses, loan.ending = [0] * rng.randrange(1, 7) + [1, 2, 3], "09"
        elif months > 10 and rng.random() < 0.1:
            statuses, loan.ending = [0] * 5, rng.choice(["01", "96"])
        loan.history = made_up.paying(*statuses)
    return loans


QUARTERS = {f"{year}Q{number}": quarter(year, number) for year in range(2005, 2010) for number in (1, 2, 3, 4)}


@pytest.fixture
def store(cli, tmp_path):
    zips = {
        f"historical_data_{period}.zip": made_up.zipped(made_up.files(loans, period=period))
        for period, loans in QUARTERS.items()
    }
    downloads = made_up.write(tmp_path / "downloads", zips)
    assert cli("ingest", "freddie", downloads, "--out", tmp_path / "freddie").exit_code == 0
    return tmp_path / "freddie"


def test_the_papers_comparison_and_a_validation_run_on_an_ingested_store(cli, store, tmp_path):
    flags = "--features", "paper", "--policies", "static,stm,ltm,hybrid", "--look-ahead"
    result = cli("compare", store, *flags, "--out", tmp_path / "out")
    assert result.exit_code == 0, result.stderr
    assert "UNATTAINABLE" in result.stdout and (tmp_path / "out" / "report.html").is_file()
    found = engine.open_comparison(tmp_path / "out")
    assert (found.as_of, found.totals["rejected"]) == (AS_OF, 0)
    assert set(found.look_ahead["contender"]) == {"static", "stm", "ltm"}

    # Every default comes within the horizon, and so does every sale. A sold loan counts for as long as it was seen.
    of_2008 = [loan for number in (1, 2, 3, 4) for loan in QUARTERS[f"2008Q{number}"] if loan.ending != "96"]
    bad = [loan.ending == "09" for loan in of_2008]
    for row in found.vintages.filter(year=2008, outcome_months=12).to_dicts():
        pd = dict(found.scores.select("loan_id", row["contender"]).iter_rows())
        assert (row["loans"], row["defaults"]) == (400, sum(bad))
        # The sold loans' weight passes to those still open, which moves the Gini a little.
        unsold = 2 * roc_auc_score(bad, [pd[loan.loan_id] for loan in of_2008]) - 1
        assert row["gini"] == pytest.approx(unsold, abs=0.02)
        assert row["gini"] > 0.3
    assert found.vintages.filter(year=2008, outcome_months=12).height == 4

    ranked = json.loads(cli("validate", store, "--features", "paper", "--learner", "logistic", "--json").stdout)
    assert (ranked["measured_by"], ranked["importances"][0]["feature"]) == ("forward", "credit_score")
    assert {row["feature"] for row in ranked["importances"]} == set(PAPER_FEATURES)
