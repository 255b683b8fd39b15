import base64
import json
import random
import struct
from datetime import date
from itertools import pairwise
from pathlib import Path

import jsonschema
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from connectors.events import LOAN_SCHEMA, OUTCOME_SCHEMA, Events, stacked
from connectors.messages import regular
from connectors.messages.decoding import Decoder
from connectors.messages.encoding import encode_events
from connectors.messages.format import BLANKS, MAX_BYTES, MAX_FEATURES
from engine.loop.book.featureless import featureless

SCHEMA = json.loads((Path(__file__).parents[3] / "docs" / "event.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA, format_checker=jsonschema.FormatChecker())
LOAN = {"type": "originated", "loan_id": "a", "date": "2020-01-31", "features": {"ltv": 80, "state": "OH"}}


def message(**changes):
    return json.dumps(LOAN | changes).encode()


def decode(payloads, decoder=None, first=0):
    origin = pl.DataFrame({"source": ["t/0"] * len(payloads), "position": range(first, first + len(payloads))})
    return (decoder or Decoder()).decode(payloads, origin.cast({"source": pl.Categorical})).events


def frame(schema, **columns):
    return (
        pl.DataFrame(columns).with_columns(source=pl.lit("file"), position=0).select(schema.names()).cast(dict(schema))
    )


@pytest.fixture(params=["careful", "quick"])
def decoder(request, monkeypatch):
    """A decoder that has seen a loan, and either never or always tries the quick parser."""
    monkeypatch.setattr(regular, "LEAST_MESSAGES", 1 if request.param == "quick" else 10**9)
    primed = Decoder()
    decode([message()], primed)
    return primed


def test_floats_and_text_come_back_exactly(decoder):
    rng = random.Random(0)
    floats = [value for _ in range(2000) if abs(value := struct.unpack("d", rng.randbytes(8))[0]) < float("inf")]
    floats += [5e-324, 1.7976931348623157e308, 0.1 + 0.2, -0.0, 1e22, 2.0**63, 2.0**64]
    texts = [rng.choice(['"', "\n", "\\n", "\r\x00", "é\u2028", "00501", "", "😀", None]) for _ in floats]
    ids = [f'0\n"{number}' for number in range(len(floats))]
    loans = frame(LOAN_SCHEMA, loan_id=ids, date=date(2020, 1, 1), weight=[abs(value) for value in floats])
    features = pl.DataFrame({"x": floats, "a.*": texts, "narrow": [rng.random() for _ in floats]})
    features = features.cast({pl.String: pl.Categorical}).with_columns(pl.col("narrow").cast(pl.Float32))

    keys, payloads = encode_events(Events(loans, features))
    decode(payloads, decoder)
    events = decode(payloads, decoder)

    assert regular.LEAST_MESSAGES > 1 or regular.parse_regular(payloads, decoder.kinds)
    assert keys == [text.encode() for text in ids]
    assert events.features["x"].to_numpy().tobytes() == features["x"].to_numpy().tobytes()
    assert events.features.to_dicts() == features.to_dicts()
    assert_frame_equal(
        events.loans.drop("source", "position", BLANKS), loans.drop("source", "position"), check_exact=True
    )


def test_encoded_events_are_in_date_order_and_fit_the_schema():
    days = [date(2020, 1, day) for day in (9, 3, 5, 7, 8)]
    kinds = ["resolved", "closed", "status", "defaulted", "censored"]
    outcomes = frame(OUTCOME_SCHEMA, loan_id=list("aabab"), date=days, type=kinds, value=[0.4, None, 90, None, None])
    loans = frame(LOAN_SCHEMA, loan_id=["b", "a"], date=[date(2020, 1, 4), date(2020, 1, 3)], weight=[2.0, 0.0])

    _, payloads = encode_events(Events(loans, outcomes=outcomes))

    documents = [json.loads(payload) for payload in payloads]
    assert [each["type"] for each in documents] == [
        *("originated", "closed", "originated", "status", "defaulted", "censored", "resolved")
    ]
    for document in [*documents, *SCHEMA["examples"]]:
        VALIDATOR.validate(document)
    events = decode(payloads)
    assert events.outcomes.schema == OUTCOME_SCHEMA and events.loans.drop(BLANKS).schema == LOAN_SCHEMA
    assert_frame_equal(events.outcomes.drop("source", "position"), outcomes.drop("source", "position").sort("date"))


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (None, "empty"),
        (b"", "empty"),
        (b" \n", "empty"),
        (b"not json", "not JSON"),
        (message() + message(), "not JSON"),
        (message().replace(b"80", b"NaN"), "not JSON"),
        (message().replace(b"80", b"1e999"), "not JSON"),
        (message().replace(b"80", b"-Infinity"), "not JSON"),
        (message().replace(b"OH", b"\\udc00"), "not JSON"),
        (message().replace(b"OH", b"O\tH"), "not JSON"),
        (message() + b"\n" + message(), "not JSON"),
        (b"\0\0\0\0\1" + message(), "schema registry"),
        (b"[" + message() + b"]", "one JSON object"),
        (b"[" * 100_000, "nested too deep"),
        (b'{"a":' * 2000 + b"1" + b"}" * 2000, "nested too deep"),
        (message(features={"ltv": {"a": 1}}), "nested too deep"),
        (message(features={"state": "x" * MAX_BYTES}), "limit is 262,144"),
        (message(features={f"f{number}": 1 for number in range(MAX_FEATURES)}), "limit of 2,000 features"),
        (message(features={"": 1}), "name must have"),
        (message(features={"^a.*$": 1}), "of the form ^...$"),
        (message(features={"*": 1}), "not be *"),
        (message(features={"ltv": "high", "novel": 1}), '"ltv" must be a number'),
        (message(features={"ltv": True}), '"ltv" must be a number'),
        (message(features=[1]), "'features' must be an object"),
        (message(type="Originated"), "'type' must be one of"),
        (message(type=["originated"]), "'type' must be text"),
        (message(loan_id=7), "'loan_id' must be text"),
        (message(loan_id=""), "'loan_id' must be text of 1"),
        (message(date="2021-02-29"), "'date' must be"),
        (message(date="2021-02-01T00:00:00Z"), "YYYY-MM-DD"),
        (message(date="9999-12-31"), "to 2199-12-31"),
        (message(originated="2020-02-01"), "'originated' must be a day no later than"),
        (message(weight=-1), "'weight' must be zero or more"),
        (message(weight="1"), "'weight' must be a number"),
        (message(version=3), "upgrade"),
        (message(type="status"), "'days_past_due' must be zero or more in a status event, not null"),
        (message(type="resolved", lgd="half"), "'lgd' must be a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_rejected_whole_and_spares_its_neighbours(payload, reason, decoder):
    events = decode([message(loan_id="before"), payload, message(loan_id="after")], decoder)

    (rejection,) = events.rejected
    assert reason in rejection.reason
    assert (rejection.source, rejection.position) == ("t/0", 1)
    assert rejection.record == (payload if payload is None else payload.decode())
    assert events.loans["loan_id"].to_list() == ["before", "after"]
    assert events.features.to_dicts() == [LOAN["features"]] * 2


def test_bytes_that_are_not_text_are_kept_as_base64(decoder):
    payload = message().replace(b"OH", b"\xff")
    assert base64.b64decode(decode([payload], decoder).rejected[0].record["base64"]) == payload


def test_an_object_split_over_two_messages_cannot_offset_two_in_one(decoder):
    halves = message().replace(b'"features"', b'"features"\n').split(b"\n")
    assert len(decode([*halves, message() + message()], decoder).rejected) == 3


def test_pretty_printing_and_a_byte_order_mark_are_read():
    events = decode([json.dumps(LOAN, indent=2).encode(), b"\xef\xbb\xbf" + message() + b"\r\n"])
    assert events.features.to_dicts() == [LOAN["features"]] * 2


def test_a_feature_keeps_its_kind_from_batch_to_batch():
    decoder = Decoder(categorical=["Post Code"], ignore=["Notes"])
    first = decode([message(features={"post_code": 501, "flag": True, "later": None, "notes": {"a": []}})], decoder)
    second = decode([message(features={"post_code": 501.0, "flag": 1, "later": 2}), message(features=None)], decoder)
    third = decode([message(features={"later": "x"}), message(features={"later": None})], decoder)

    assert first.features.to_dicts() == [{"post_code": "501", "flag": "true"}]
    assert second.features.rows() == [("501", "1", 2.0), (None, None, None)]
    assert len(third.rejected) == 1 and third.features.schema == {"later": pl.Float64}


def test_a_feature_is_known_however_its_file_spelt_it_and_a_slip_is_warned_of(caplog):
    decoder = Decoder({"credit_score": False, "income": False})
    events = decode([message(features={"Credit Score": 1, "incme": 5}), message(features={"credit_score": 2})], decoder)
    assert events.features["credit_score"].to_list() == [1, 2]
    assert "\"incme\" is new, so no model uses it yet. Did you mean 'income'?" in caplog.text


def test_the_quick_parser_reads_a_large_mixed_batch_as_the_careful_one_does(monkeypatch):
    features = [{"ltv": n / 7, "state": f"é{n % 50}", "empty": None, "notes": "x"} for n in range(5000)]
    payloads = [message(loan_id=str(n), features=each if n % 9 else None) for n, each in enumerate(features)]
    payloads += [
        json.dumps({"type": "resolved", "loan_id": str(n), "date": "2021-01-01", "lgd": 1}).encode()
        for n in range(15_000)
    ]
    decoder = Decoder(ignore=["notes"])
    careful = decode(payloads, decoder)
    monkeypatch.setattr("connectors.messages.parsing.Parser.parse", None)
    quick = decode(payloads, decoder)
    assert quick.features.columns == ["ltv", "state"]
    for part in ("loans", "features", "outcomes"):
        assert_frame_equal(getattr(quick, part), getattr(careful, part), check_exact=True)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_null_is_told_from_an_absence(decoder, sparse):
    given = [{"ltv": None, "state": None}, {"ltv": 1, "state": None}, *[{"state": None}, {}, None] * sparse]
    events = decode([message(features=each) for each in given], decoder)
    assert featureless(events, ["ltv"]).to_list() == [False, False, *[True] * 3 * sparse]
    assert featureless(events, ["ltv", "State"]).to_list() == [False, False, *[False, True, True] * sparse]


def test_a_loan_that_entered_late_keeps_its_origination(decoder):
    made = pl.Series("originated", [date(2015, 1, 1), None])
    loans = frame(LOAN_SCHEMA, loan_id=["a", "b"], date=date(2020, 1, 1), weight=1.0).with_columns(made)
    _, payloads = encode_events(Events(loans))
    assert [json.loads(each)["version"] for each in payloads] == [2, None]
    assert decode(payloads, decoder).loans["originated"].equals(made)


def test_only_the_named_features_are_read():
    assert decode([message()], Decoder(only=["LTV"])).features.columns == ["ltv"]


def test_a_misspelt_field_is_warned_of_once(caplog):
    decoder = Decoder()
    decode([message(wieght=2)], decoder)
    decode([message(wieght=2)], decoder)
    assert caplog.text.count("Did you mean 'weight'?") == 1


def mutated(rng):
    odd = [
        None,
        True,
        0,
        -1,
        1,
        1.5,
        2**63,
        -(2**63),
        10**30,
        "",
        "x",
        "status",
        "resolved",
        "2020-02-30",
        "2001-01-01",
    ]
    document = json.loads(json.dumps(rng.choice(SCHEMA["examples"])))
    for _ in range(rng.randrange(3)):
        field = rng.choice(["type", "loan_id", "date", "weight", "features", "lgd", "days_past_due", "version"])
        document[field] = rng.choice([*odd, [], {}, {"state": rng.choice([*odd, [[]], {}])}])
        if rng.random() < 0.2:
            del document[field]
    payload = bytearray(json.dumps(document).encode())
    if rng.random() < 0.3:
        at = rng.randrange(len(payload))
        payload[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
    return bytes(payload)


def fits_the_schema(payload):
    try:
        return VALIDATOR.is_valid(json.loads(payload.decode()))
    except ValueError:
        return False


@pytest.mark.parametrize("seed", range(2))
def test_fuzz_the_decoder_agrees_with_the_schema_however_the_stream_is_cut(seed, monkeypatch):
    rng = random.Random(seed)
    payloads = [mutated(rng) for _ in range(600)]
    known = {"credit_score": False, "state": True, "dti": False}

    def decoder():
        return Decoder(known, only=list(known))

    whole = decode(payloads, decoder())
    # Pieces this small are often regular, so the quick parser is held to the careful one's result.
    monkeypatch.setattr(regular, "LEAST_MESSAGES", 1)
    cuts = [0, *sorted(rng.sample(range(1, len(payloads)), 400)), len(payloads)]
    one = decoder()
    pieces = [decode(payloads[start:end], one, start) for start, end in pairwise(cuts)]

    refused = {rejection.position for rejection in whole.rejected}
    assert refused == {row for row, payload in enumerate(payloads) if not fits_the_schema(payload)}
    assert 120 < len(refused) < 480 and len(whole) == len(payloads)
    assert [rejection for piece in pieces for rejection in piece.rejected] == whole.rejected
    assert_frame_equal(pl.concat(piece.loans for piece in pieces).drop(BLANKS), whole.loans.drop(BLANKS))
    for name in known:
        bare = [each for piece in pieces if piece.loans.height for each in featureless(piece, [name])]
        assert bare == featureless(whole, [name]).to_list()
    assert_frame_equal(pl.concat(piece.outcomes for piece in pieces), whole.outcomes)
    features = [piece.features if piece.features.width else pl.DataFrame(height=piece.loans.height) for piece in pieces]
    assert_frame_equal(stacked(features), whole.features, check_column_order=False)
