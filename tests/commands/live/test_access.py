import socket

import pytest

from connectors.errors import InputError
from connectors.kafka.address import Address
from tests.commands.live.broker import PASSWORD, USER
from tests.commands.live.clients import read_json

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture
def publish(cli, tmp_path, monkeypatch):
    table = tmp_path / "loans.csv"
    table.write_text("loan_id,originated,defaulted,ltv\na,2020-01-05,,80\n")
    monkeypatch.setenv("ENGINE_KAFKA_USERNAME", USER)
    monkeypatch.setenv("ENGINE_KAFKA_PASSWORD", PASSWORD)
    return lambda url, *flags: cli("publish", table, url, *flags)


@pytest.fixture
def dead_host():
    """A port of this test's own, which refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def filled(flags, broker):
    return [word.format(certificate=broker.certificate, key=broker.key) for word in flags.split()]


@pytest.mark.parametrize(
    ("listener", "flags"),
    [
        ("SASL", "--sasl plain"),
        ("BOTH", "--sasl SCRAM-SHA-512 --tls-ca {certificate}"),
        ("TLS", "--tls-ca {certificate} --tls-cert {certificate} --tls-key {key}"),
    ],
)
def test_logins_work(broker, topic, publish, listener, flags):
    result = publish(broker.url(topic, listener), *filled(flags, broker))
    assert result.exit_code == 0, result.stderr
    assert [event["loan_id"] for event in read_json(broker, topic)] == ["a"]


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-512"])
def test_a_wrong_password_is_named_and_not_shown(broker, topic, publish, monkeypatch, mechanism):
    monkeypatch.setenv("ENGINE_KAFKA_PASSWORD", "not-the-right-one")
    result = publish(broker.url(topic, "SASL"), "--sasl", mechanism)
    assert result.exit_code == 2
    assert "wrong user name or password" in result.stderr and "not-the-right-one" not in result.output


@pytest.mark.parametrize(
    ("listener", "flags", "advice"),
    [
        ("SASL", "", "give --sasl"),
        ("SASL", "--sasl scram-sha-256", "does not offer SCRAM-SHA-256"),
        ("PLAIN", "--sasl plain", "Leave out --sasl"),
        ("PLAIN", "--tls", "leave out --tls"),
        ("TLS", "", "give --tls."),
        ("TLS", "--tls", "is not trusted"),
        ("TLS", "--tls-ca {certificate}", "give --tls-cert"),
        ("TLS", "--tls-ca {key}", "Cannot use --tls-ca"),
        ("TLS", "--tls-cert {certificate}", "Give PEM files that match"),
    ],
)
def test_each_mismatch_names_its_fix(broker, topic, publish, listener, flags, advice):
    result = publish(broker.url(topic, listener), *filled(flags, broker))
    assert result.exit_code == 2 and advice in result.stderr


def test_a_dead_first_broker_is_passed_over(broker, topic, publish, dead_host):
    assert publish(f"kafka://{dead_host},{broker.host()}/{topic}").exit_code == 0


def test_an_unreachable_broker_is_named(publish, dead_host):
    result = publish(f"kafka://{dead_host}/loans")
    assert result.exit_code == 2 and f"Cannot reach a Kafka broker at {dead_host}" in result.stderr


def test_a_silent_port_is_given_up_on(publish):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        result = publish(f"kafka://127.0.0.1:{silent.getsockname()[1]}/loans", "--broker-timeout", 1)
    assert result.exit_code == 2 and "did not answer" in result.stderr


def test_a_missing_password_names_its_variable(publish, dead_host, monkeypatch):
    monkeypatch.delenv("ENGINE_KAFKA_PASSWORD")
    result = publish(f"kafka://{dead_host}/loans", "--sasl", "plain")
    assert result.exit_code == 2 and "set ENGINE_KAFKA_PASSWORD" in result.stderr


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        ("kafka://me:secret@host/loans", "takes no login"),
        ("kafka://host/loans?password=secret", "takes no login"),
        ("kafka://host:9092", "names no topic"),
        ("kafka://host:99999/loans", "not a Kafka address"),
        ("kafka:///loans", "not a Kafka address"),
        ("host:9092/loans", "not a Kafka address"),
        ("kafka://host/a/b", "cannot be a topic"),
    ],
)
def test_a_bad_address_is_refused(url, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        Address.parse(url)
    assert "secret" not in str(refusal.value)
