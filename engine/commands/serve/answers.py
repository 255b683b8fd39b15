"""From the body of a request to /score to that of its answer."""

from typing import Any

import orjson
import polars as pl

from connectors.errors import InputError
from connectors.tables.limits import MAX_COLUMNS
from engine.models.scoring.scorer import Scorer

#: The status, the body, and the number of loans scored.
Answer = tuple[int, bytes, int]

_SHAPE = 'Send one loan as a JSON object, such as {"ltv": 80}, or a list of them.'
_KINDS = {list: "list", str: "text", bool: "flag", type(None): "null"}
_LONGEST_ERROR = 500


def refusal(status: int, error: str, **details: Any) -> Answer:
    if len(error) > _LONGEST_ERROR:  # It quotes a long value. The field stands before that, and the fix after.
        error = f"{error[: _LONGEST_ERROR // 2]}...{error[-_LONGEST_ERROR // 2 :]}"
    return status, orjson.dumps({"error": error, **details}), 0


def answer(scorer: Scorer, body: bytes, max_loans: int) -> Answer:
    try:
        loans = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        near = body[max(0, error.pos - 40) : error.pos + 10].decode(errors="replace")
        return refusal(400, f"The request is not JSON in UTF-8: {error}, near {near!r}. {_SHAPE}")
    if type(loans) is not list:
        try:
            return 200, orjson.dumps(_score(scorer, loans)), 1
        except InputError as error:
            return refusal(422, str(error))
    if len(loans) > max_loans:
        return refusal(413, f"The request holds {len(loans):,} loans, over the limit of {max_loans:,} (--max-loans).")
    scores = _together(scorer, loans)
    for index in range(len(scores), len(loans)):
        try:
            scores.append(_score(scorer, loans[index]))
        except InputError as error:
            return refusal(422, f"The loan at index {index}: {error}", index=index)
    return 200, orjson.dumps(scores), len(scores)


def _score(scorer: Scorer, loan: Any) -> dict[str, Any]:
    if type(loan) is not dict:
        raise InputError(f"A {_KINDS.get(type(loan), 'number')} is not a loan. {_SHAPE}")
    if len(loan) > MAX_COLUMNS:
        raise InputError(f"The loan has {len(loan):,} fields, over the limit of {MAX_COLUMNS:,}.")
    return scorer.score_one(loan)


def _together(scorer: Scorer, loans: list[Any]) -> list[dict[str, Any]]:
    """The scores up to the first bad loan, in one batch, for a model that is slow on one loan at a time.

    There are none unless each input is spelt as the model spells it, and is of one plain type throughout.
    """
    if (
        len(loans) < 2
        or not all(type(loan) is dict for loan in loans)
        or (scorer._one_loan and scorer._one_loan.is_quick)
    ):
        return []
    columns = []
    for name in scorer.inputs:
        values = [loan.get(name, ...) for loan in loans]
        kinds = {type(value) for value in values if value is not None}
        if kinds <= {int, float} and all(abs(value) < 2**53 for value in filter(None, values)):
            columns.append(pl.Series(name, values, pl.Float64))
        elif kinds in ({str}, {bool}):
            columns.append(pl.Series(name, values))
        else:
            return []
    scores = scorer.score(pl.DataFrame(columns, height=len(loans)), warn=False)
    bad = scores["rejected"].is_not_null().arg_true()
    return scores.head(bad[0] if len(bad) else len(loans)).drop("rejected").to_dicts()
