"""The same loans as JSON, Avro, flat rows and Debezium's changes. Confluent's serialisers write and read the Avro."""

import base64
import json
import random
import time
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

import engine
from connectors.kafka.access import Access
from connectors.kafka.cluster import Partition
from connectors.kafka.framing import FramedDecoder
from connectors.kafka.messages import Messages
from connectors.kafka.registry import Registry
from connectors.messages.decoding import Decoder
from engine.commands.live.reading import MessageReader
from engine.commands.live.rows import RowReader
from engine.commands.live.snapshots import SnapshotReader
from engine.core.settings.run import RunSettings
from tests.commands.live.clients import create, read, send, wait_until
from tests.commands.live.events import book, loan, loans, new_scores
from tests.commands.live.registry import Apicurio, StandIn

pytestmark = pytest.mark.xdist_group("kafka")

EVENTS = book()
DAY = {"type": "int", "logicalType": "date"}
COLUMNS = ("--id", "Ref", "--originated", "made_on", "--defaulted", "charged_off")


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [optional(*each) for each in fields.items()]}


def optional(name, kind):
    return {"name": name, "type": ["null", kind], "default": None}


def event_schema(**features):
    return record("Event", type="string", loan_id="string", date=DAY, features=record("Features", **features))


def context(topic):
    return SerializationContext(topic, MessageField.VALUE)


def in_avro(url, topic, schema, records):
    serialise = AvroSerializer(SchemaRegistryClient({"url": url}), json.dumps(schema))
    return [each and serialise(each, context(topic)) for each in records]


def days(text):
    return text and (date.fromisoformat(text) - date(1970, 1, 1)).days


def table():
    defaults = {each["loan_id"]: each["date"] for each in EVENTS if each["type"] == "defaulted"}
    return [
        {
            "ref": each["loan_id"],
            "made_on": each["date"],
            "charged_off": defaults.get(each["loan_id"]),
            **each["features"],
        }
        for each in EVENTS
        if each["type"] == "originated"
    ]


def changes():
    """A default updates its loan's row, and spoils a feature as it does. One row is deleted."""
    rows = {}
    for number, event in enumerate(EVENTS):
        if event["type"] == "originated":
            row = {"ref": event["loan_id"], "made_on": days(event["date"]), "charged_off": None, **event["features"]}
            yield {"before": None, "after": rows.setdefault(row["ref"], row), "op": "c"}
        else:
            after = rows[event["loan_id"]] | {"charged_off": days(event["date"]), "x": -9.0}
            yield {"before": rows[event["loan_id"]] if number % 2 else None, "after": after, "op": "u"}
        if number == 500:
            yield from ({"before": next(iter(rows.values())), "after": None, "op": "d"}, None)


def with_connect_s_schema(change):
    def decimal(value):
        return base64.b64encode(round(100 * value).to_bytes(2, signed=True)).decode()

    fields = [{"field": name, "type": "int32", "name": "io.debezium.time.Date"} for name in ("made_on", "charged_off")]
    fields += [
        {"field": "x", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    ]
    schema = {
        "type": "struct",
        "fields": [{"field": side, "type": "struct", "fields": fields} for side in ("before", "after")],
    }
    after = change["after"] and change["after"] | {"x": decimal(change["after"]["x"])}
    return {"schema": schema, "payload": change | {"after": after}}


def as_avro(url, topic):
    return in_avro(url, topic, event_schema(x="double", y="double", grade="string"), EVENTS)


def as_json_schema(url, topic):
    serialise = JSONSerializer(json.dumps({"title": "Event", "type": "object"}), SchemaRegistryClient({"url": url}))
    return [serialise(each, context(topic)) for each in EVENTS]


def as_debezium_s_avro(url, topic):
    day = {"type": "int", "connect.name": "io.debezium.time.Date"}
    cents = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    row = record("Value", ref="string", made_on=day, charged_off=day, x=cents, y="double", grade="string")
    exact = [
        each
        and each | {"before": None, "after": each["after"] and each["after"] | {"x": Decimal(str(each["after"]["x"]))}}
        for each in changes()
    ]
    return in_avro(url, topic, record("Envelope", before=row, after="Value", op="string"), exact)


def as_snapshot(*_):
    rows = [row | {key: days(row[key]) for key in ("made_on", "charged_off")} for row in table()]
    return [{"before": None, "after": row, "op": "r"} for row in random.Random(0).sample(rows, len(rows))]


def as_text_rows(*_):
    """As a program that reads a CSV file would send them."""
    return [{key.upper(): "" if value is None else str(value) for key, value in row.items()} for row in table()]


def as_event_rows(*_):
    return [
        {"type": each["type"].title(), "ref": each["loan_id"], "date": each["date"], **each.get("features", {})}
        for each in EVENTS
    ]


FORMATS = {
    "json": lambda *_: EVENTS,
    "avro": as_avro,
    "json schema": as_json_schema,
    "rows": lambda *_: [{key: value for key, value in row.items() if value is not None} for row in table()],
    "rows of text": as_text_rows,
    "rows of events": as_event_rows,
    "debezium": lambda *_: list(changes()),
    "debezium with schemas": lambda *_: [each and with_connect_s_schema(each) for each in changes()],
    "debezium in avro": as_debezium_s_avro,
    "debezium's snapshot": as_snapshot,
}


@pytest.fixture
def registry():
    with StandIn() as running:
        yield running


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "loans.csv"
    pl.DataFrame(table(), infer_schema_length=None).write_csv(path)
    settings = {"id": "ref", "originated": "made_on", "defaulted": "charged_off", "horizon": 2, "window": 2, "every": 2}
    replay = engine.run(path, policy="stm", **settings, out=path.parent / "run", report=False)
    assert replay.scores["pd"].n_unique() > 5
    return replay


def assert_as_replayed(result, replayed):
    live = engine.open_run(result.out)
    assert live.scores.equals(replayed.scores) and (live.totals["rejected"], live.totals["late"]) == (0, 0)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_scores_of_the_table(broker, topic, registry, fresh, replayed, name):
    """In two nights, so that an update meets a loan that is in the ledger, and one that still waits."""
    create(broker, topic)
    messages = FORMATS[name](registry.url, topic)
    half = 0 if "snapshot" in name else 2 * len(messages) // 3
    for part in (messages[:half], messages[half:]):
        send(broker, topic, part)
        result = fresh(topic, "live", *COLUMNS, "--schema-registry", registry.url)
    assert_as_replayed(result, replayed)


def test_applications_and_payments_may_have_a_topic_each(broker, topic, fresh, replayed, cli):
    applications = [{key: value for key, value in row.items() if key != "charged_off"} for row in table()]
    defaults = [each for each in EVENTS if each["type"] == "defaulted"]
    arrears = [{"ref": each["loan_id"], "date": each["date"], "days_past_due": 90, "paid": 0} for each in defaults[::2]]
    write_offs = [{"ref": each["loan_id"], "charged_off": each["date"]} for each in defaults[1::2]]
    names = [f"{topic}-{ending}" for ending in ("new", "arrears", "bad")]
    for name, rows in zip(names, (applications, arrears, write_offs), strict=True):
        create(broker, name)
        send(broker, name, rows)

    assert_as_replayed(fresh(",".join(names), "live", *COLUMNS), replayed)
    assert_as_replayed(fresh(",".join(names[::-1]), "live", *COLUMNS), replayed)
    worker = cli(
        "score", replayed.folder, broker.url(",".join(names)), "--scores-topic", topic, "--until-end", "--json"
    )
    assert json.loads(worker.stdout) == {"read": len(EVENTS), "scored": len(applications), "rejected": 0}


def test_publish_and_scores_go_through_a_real_registry(broker, topic, cli, fresh, replayed, tmp_path):
    with Apicurio() as registry:
        flags = ["--schema-registry", registry.url]
        published = cli("publish", replayed.folder.parent / "loans.csv", broker.url(topic), *COLUMNS, *flags)
        assert published.exit_code == 0, published.stderr
        assert_as_replayed(fresh(topic, "live", "--scores-topic", f"{topic}-scores", *flags), replayed)

        opened = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
        first = opened(read(broker, topic)[0].value, context(topic))
        scores = [opened(each.value, context(f"{topic}-scores")) for each in read(broker, f"{topic}-scores")]
        assert Registry(registry.url, Access()).schema(10**6) is None
    assert (first["type"], first["date"], list(first["features"])) == (
        "originated",
        date(2020, 1, 1),
        ["x", "y", "grade"],
    )
    assert pl.DataFrame(scores).sort("originated", "loan_id").equals(replayed.scores)


def test_a_field_added_in_mid_stream_is_taken_after_the_registry_is_back(broker, topic, registry, command, spawn, out):
    create(broker, topic)
    old = {"credit_score": "int", "ltv": "int", "dti": "int", "state": "string"}
    before = in_avro(registry.url, topic, event_schema(**old), loans("a", 3))
    after = in_avro(registry.url, topic, event_schema(**old, savings="double"), [loan("b", savings=5.0)])
    send(broker, topic, before)
    process = spawn(*command("--schema-registry", registry.url, "--scores-topic", f"{topic}-scores"))
    wait_until(lambda: len(new_scores(out)) == 3, process)

    registry.status = 503
    send(broker, topic, [*after, loan("c")])
    wait_until(lambda: "answers HTTP 503" in process.log.read_text(), process)
    time.sleep(1)
    assert len(new_scores(out)) == 3
    registry.status = None
    wait_until(lambda: len(read(broker, f"{topic}-scores")) == 5, process)

    run = engine.open_run(out)
    assert (
        run.totals["rejected"] == 0 and json.loads((out / "run.json").read_text())["features"]["savings"] == "numeric"
    )


def test_a_registry_that_stays_down_or_wants_a_login_rejects_nothing(broker, topic, registry, run, out, monkeypatch):
    create(broker, topic)
    send(broker, topic, in_avro(registry.url, topic, event_schema(credit_score="int"), [loan("a")]))
    flags = ["--schema-registry", registry.url, "--broker-timeout", 1]
    registry.status = 404
    assert "Gave up on the schema registry" in run(*flags, status=2).stderr
    registry.status, registry.login = None, "Basic " + base64.b64encode(b"me:hidden").decode()
    assert "ENGINE_SCHEMA_REGISTRY_USERNAME" in run(*flags, status=2).stderr
    said = run("--schema-registry", registry.url.replace("//", "//me:hidden@"), status=2).stderr
    assert "takes no login" in said and "hidden" not in said

    monkeypatch.setenv("ENGINE_SCHEMA_REGISTRY_USERNAME", "me")
    monkeypatch.setenv("ENGINE_SCHEMA_REGISTRY_PASSWORD", "hidden")
    run(*flags, "--send-as", "json")
    assert list(new_scores(out)) == ["a"] and engine.open_run(out).totals["rejected"] == 0
    assert not any(b"hidden" in path.read_bytes() for path in out.rglob("*") if path.is_file())


def test_avro_as_its_specification_has_it(registry):
    plain = {
        "type": "record",
        "name": "test",
        "fields": [{"name": "a", "type": "long"}, {"name": "b", "type": "string"}],
    }
    frame = registry.add("plain", schema=json.dumps(plain))
    outer = {"type": "record", "name": "outer", "fields": [{"name": "inner", "type": "test"}]}
    referring = registry.add(
        "outer", schema=json.dumps(outer), references=[{"name": "test", "subject": "plain", "version": 1}]
    )
    protobuf = registry.add("other", schema="message A {}", schemaType="PROTOBUF")
    endless = registry.add("endless", schema=json.dumps({"type": "array", "items": "null"}))
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    (stamped,) = in_avro(registry.url, "t", record("T", at=stamp), [{"at": datetime(2020, 1, 31, 23, 59, tzinfo=UTC)}])
    body = bytes.fromhex("3606666f6f")
    bad = {
        frame + body[:-1]: "does not fit",
        frame + body + b"x": "left over",
        protobuf + body: "PROTOBUF",
        endless + b"\xfe" * 8 + b"\x01": "array of nothing",
        b"\0\0\0\1\0" + body: "schema 256, which the schema registry does not have",
        b"\0\0": "too short",
    }

    decoder, faults = FramedDecoder(Registry(registry.url, Access())), {}
    records = decoder.decode_all([*bad, frame + body, referring + body, stamped], faults)

    assert records[len(bad) :] == [{"a": 27, "b": "foo"}, {"inner": {"a": 27, "b": "foo"}}, {"at": "2020-01-31"}]
    assert [words in faults[row] for row, words in enumerate(bad.values())] == [True] * len(faults)


def reader(snapshots=None, **settings):
    given, events = RunSettings(**settings), Decoder(with_words=None)
    return MessageReader(events, RowReader(given.columns(), given.read_options(), events.kinds), [], None, snapshots)


def poll(records):
    payloads = [json.dumps(each).encode() for each in records]
    offsets = list(range(7, 7 + len(records)))
    return Messages({Partition("t", 0): slice(0, len(records))}, {}, offsets, payloads=payloads)


def decoded(records, **settings):
    return reader(**settings).read(poll(records))


ROW = {"loan_id": 7, "originated": "2020-01-31", "ltv": 80}


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ({"ref": 7, "made": "2020-01-31"}, "Name the date of origination with --originated"),
        ({"originated": "2020-01-31"}, "Name the loan's id with --id"),
        (ROW | {"originated": "03/04/2020"}, "Give --date-order"),
        (ROW | {"originated": 18292}, "Give --date-numbers"),
        (ROW | {"originated": "soon"}, "not a date"),
        (ROW | {"originated": None}, "is empty"),
        (ROW | {"defaulted": "2019-01-01"}, "'defaulted' is before 'originated'"),
        (ROW | {"weight": -1}, "negative"),
        (ROW | {"Loan ID": 8}, "twice"),
        (ROW | {"^a$": 1}, "name must not be"),
        (ROW | {"type": "snapshot", "loan_id": "7", "date": "2020-03-31"}, "a worker does not score"),
        ({"op": "x", "after": ROW}, "'op' must be"),
        ({"op": "c", "after": json.dumps(ROW)}, "'after' must hold the row"),
        ({"schema": 5, "payload": {"op": "c", "after": ROW}}, "Kafka Connect"),
    ],
)
def test_a_bad_row_is_rejected_whole_and_spares_its_neighbours(row, reason):
    events = decoded([ROW | {"loan_id": "a"}, row, loan("b")]).events
    (rejection,) = events.rejected
    assert reason in rejection.reason and (rejection.position, json.loads(rejection.record)) == (8, row)
    assert sorted(events.loans.select("loan_id", "position").rows()) == [("a", 7), ("b", 9)]


def test_a_row_is_typed_as_a_table_s_is(caplog):
    row = {"loan_id": 7, "originated": "03/04/2020", "zip": 501, "Gross Income": "1.234,5", "home": {"type": "flat"}}
    events = decoded(
        [row | {"updated": "2020-04-03T10:00:00Z"}], date_order="dmy", decimal=",", categorical="zip"
    ).events
    assert events.loans.select("loan_id", "date").row(0) == ("7", date(2020, 4, 3))
    assert events.features.to_dicts() == [{"zip": "501", "gross_income": 1234.5, "home_type": "flat"}]
    assert "'updated' holds dates" in caplog.text


def test_decimals_that_debezium_sends_without_their_scale_are_warned_of(caplog):
    row = ROW | {"originated": 18292 * 86_400 * 10**6, "ltv": "MDk=", "rate": {"scale": 2, "value": "MDk="}}
    events = decoded([{"op": "c", "after": row}]).events
    assert (events.loans["date"][0], events.features["rate"][0]) == (date(2020, 1, 31), 123.45)
    assert "'ltv' seems to hold decimals in Base64" in caplog.text


@pytest.mark.parametrize(
    ("system", "number"), [("sas", 21945), ("stata", 21945 * 86_400_000), ("unix", 18292), ("excel-1904", 42399)]
)
def test_a_count_of_days_is_read_as_the_flag_says(system, number):
    events = decoded([ROW | {"originated": number}], date_numbers=system).events
    assert events.loans["date"].to_list() == [date(2020, 1, 31)]


def tape_rows(records, **settings):
    snapshots = SnapshotReader(RunSettings(period="month", **settings), {})
    rejected = reader(snapshots, **settings).read(poll(records)).events.rejected
    return snapshots.take().facts, [each.reason for each in rejected]


@pytest.mark.parametrize(
    ("month", "settings", "reason"),
    [("31/01/20", {"date_order": "dmy"}, "Give --date-order"), (21945, {"date_numbers": "sas"}, "Give --date-numbers")],
)
def test_a_tapes_period_that_could_be_two_days_needs_its_flag(month, settings, reason):
    rows = [{"loan_id": flag, "month": month, "defaulted": flag} for flag in (0, 1)]
    assert [reason in each for each in tape_rows(rows)[1]] == [True, True]
    day = date(2020, 1, 31)
    assert tape_rows(rows, **settings)[0]["date", "defaulted"].rows() == [(day, None), (day, day)]


def test_a_tapes_period_and_flags_from_debezium_need_no_schema():
    rows = [{"op": "c", "after": {"loan_id": flag, "month": 18292, "defaulted": flag}} for flag in (0, 1)]
    day = date(2020, 1, 31)
    assert tape_rows(rows)[0]["date", "defaulted"].rows() == [(day, None), (day, day)]


def test_a_kind_that_a_short_first_poll_settled_is_questioned_by_later_ones(caplog):
    messages = reader()
    messages.read(poll([ROW | {"zip": "94103"}, loan("a", income="500")]))
    for number in range(25):
        messages.read(poll([ROW | {"zip": "00501"}, loan("a", income=number)]))
    assert caplog.text.count("'zip' holds '00501', which is read as a number") == 1
    assert caplog.text.count('"income" holds many numbers, but is read as categories') == 1


def test_a_published_snapshots_categories_are_the_tapes():
    given = {"region": ["NA", "EU"], "band": ["10%", "20%"], "owner": ["TRUE", "no"], "plan": ["2020-Q1", "2020-Q2"]}
    features = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    features[0]["zone"], features[1]["zone"] = 2, 2.0
    snapshots = SnapshotReader(RunSettings(categorical="zone"), {})
    rows = [{"type": "snapshot", "loan_id": "NA", "date": "2020-01-31", "features": each} for each in features]
    assert not reader(snapshots).read(poll(rows)).events.rejected
    assert snapshots.take().features.to_dict(as_series=False) == given | {"zone": ["2", "2"]}
