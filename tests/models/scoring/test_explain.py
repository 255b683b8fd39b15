import json
import shutil

import polars as pl
import pytest

from engine.commands.explain.lineage import lineage


def explained(cli, folder, loan_id):
    return json.loads(cli("explain", folder, loan_id, "--json").stdout)


@pytest.mark.parametrize("name", ["hybrid", "mixed"])
def test_the_points_add_up_to_the_stored_score(cli, request, name):
    run = request.getfixturevalue(name)
    for loan in run.loans.drop_nulls("score").gather_every(900).to_dicts():
        found = explained(cli, run.folder, loan["loan_id"])
        assert found["reproduced"]
        assert found["base_points"] + sum(each["points"] for each in found["points"]) == pytest.approx(loan["score"])
        assert found["model"]["name"] == found["decision"]["model"] == loan["model"]
        assert found["rebuild"]["date"] <= found["decision"]["date"] <= str(loan["originated"])
        dates = {each["outcome"]: each["date"] for each in found["outcomes"]}
        assert dates.get("defaulted") == (loan["defaulted"] and str(loan["defaulted"]))


def test_the_account_for_people(cli, hybrid, mixed):
    loan = hybrid.scores.filter(pl.col("lgd").is_not_null()).row(-1, named=True)
    text = cli("explain", hybrid.folder, loan["loan_id"]).stdout
    for part in (f"{loan['model']} gave it", f"{loan['pd']:.2%}", f"{loan['score']:.2f}", "put its LGD", "rebuild"):
        assert part in text
    assert "not a scorecard" in cli("explain", mixed.folder, mixed.scores["loan_id"][-1]).stdout


def test_loans_with_no_score(cli, hybrid):
    assert "before the run had a model" in cli("explain", hybrid.folder, hybrid.loans["loan_id"][0]).stdout
    rejected = json.loads(hybrid.rejected["record"][0])["loan_id"]
    assert "breaks the rule 'lendable'" in cli("explain", hybrid.folder, rejected).stderr
    result = cli("explain", hybrid.folder, "nobody")
    assert result.exit_code == 2
    assert "has no loan 'nobody'" in result.stderr


def test_a_model_that_was_edited_since_is_noticed(cli, hybrid, tmp_path):
    folder, loan = shutil.copytree(hybrid.folder, tmp_path / "run"), hybrid.scores.row(0, named=True)
    path = folder / "models" / f"{loan['model']}.json"
    document = json.loads(path.read_text())
    document["model"]["base_points"] += 1
    path.write_text(json.dumps(document))
    assert "where the run stored" in cli("explain", folder, loan["loan_id"]).stderr


def test_lineage_through_adjustments_an_approval_and_a_rollback():
    fitted = {"evidence": {"fitted": []}}
    records = [
        {"date": "01", "type": "rebuild", "model": "m1", **fitted},
        {"date": "01", "type": "promotion", "model": "m1", "replaces": None},
        {"date": "02", "type": "alarm", "model": "m1"},
        {"date": "03", "type": "rebuild", "model": "m2", **fitted},
        {"date": "04", "type": "approval", "model": "m2", "replaces": "m1"},
        {"date": "05", "type": "reweight", "model": "m3", "replaces": "m2"},
        {"date": "06", "type": "alarm", "model": "m3"},
        {"date": "06", "type": "rebuild", "model": "m4", **fitted},
        {"date": "06", "type": "promotion", "model": "m4", "replaces": "m3"},
        {"date": "07", "type": "rollback", "model": "m3", "replaces": "m4"},
    ]
    before = {"adjustments": [records[5]], "promotion": records[4], "rebuild": records[3], "alarms": [records[2]]}
    assert lineage(records, "m3", "05") == before | {"decision": records[5], "alarms_since": []}
    assert lineage(records, "m3", "02") == lineage(records, "m3", "05"), "a loan that arrived late"
    assert lineage(records, "m3", "08") == before | {"decision": records[9], "alarms_since": [records[6]]}
