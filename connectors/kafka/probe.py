"""One plain conversation with a broker, to name what is wrong with an address, a certificate or a login.

kafka-python tries each of these again until it times out, and drops the broker's reason when the broker hangs up.
"""

import socket
import ssl
import struct
from typing import Any

from kafka.net.sasl import get_sasl_mechanism

from connectors.errors import EngineError
from connectors.kafka.access import PASSWORD, USERNAME, Access
from connectors.kafka.address import Address
from connectors.kafka.errors import Interruption

_MAX_REPLY_BYTES = 10_000_000
# The key and the version of each request.
_METADATA, _SASL_HANDSHAKE, _API_VERSIONS, _SASL_AUTHENTICATE = (3, 1), (17, 1), (18, 0), (36, 0)
_UNSUPPORTED_MECHANISM = 33


def probe(address: Address, access: Access) -> None:
    """Return if one of the brokers lets this client in."""
    options = access.client_options()
    faults = []
    for broker in address.brokers:
        try:
            return _probe_one(broker, options, access.answer_seconds)
        except Interruption as fault:
            faults.append(fault)
    raise faults[0]


def _probe_one(broker: str, options: dict[str, Any], seconds: float) -> None:
    host, _, port = broker.rpartition(":")
    host = host.strip("[]")
    try:
        connection = socket.create_connection((host, int(port)), seconds)
    except (OSError, UnicodeError) as error:
        raise Interruption(
            f"Cannot reach a Kafka broker at {broker}: {getattr(error, 'strerror', None) or error}. "
            "Check the host and the port, and that the broker is running."
        ) from error
    secure = "ssl_context" in options
    advice = "Check that the port is Kafka's, and leave out --tls if it has no TLS."
    try:
        if secure:
            connection = options["ssl_context"].wrap_socket(connection, server_hostname=host)
        advice = "It may want " + ("a client certificate: give --tls-cert." if secure else "TLS: give --tls.")
        _ask(connection, _API_VERSIONS, b"")
        advice = "It may want a login: give --sasl."
        if "sasl_mechanism" in options:
            advice = f"Check {USERNAME} and {PASSWORD}."
            _log_in(connection, broker, options)
        _ask(connection, _METADATA, struct.pack(">i", 0))
    except ssl.SSLCertVerificationError as error:
        raise EngineError(
            f"The certificate of {broker} is not trusted: {error.verify_message}. Give its authority's "
            "certificate with --tls-ca, and use a host name that it was issued for."
        ) from error
    except TimeoutError as error:
        raise Interruption(f"{broker} did not answer in {seconds:g} seconds. Check that Kafka runs there.") from error
    except (OSError, struct.error) as error:
        raise Interruption(f"{broker} hung up, or did not answer as a Kafka broker. {advice}") from error
    finally:
        connection.close()


def _log_in(connection: socket.socket, broker: str, options: dict[str, Any]) -> None:
    name = options["sasl_mechanism"]
    (code,) = struct.unpack_from(">h", _ask(connection, _SASL_HANDSHAKE, struct.pack(">h", len(name)) + name.encode()))
    if code == _UNSUPPORTED_MECHANISM:
        raise EngineError(f"{broker} does not offer {name} logins. Give --sasl the mechanism that it uses.")
    if code:
        raise EngineError(f"{broker} takes no login on this port. Leave out --sasl, or use its SASL port.")
    mechanism = get_sasl_mechanism(name)(**options)
    while not mechanism.is_done():
        token = mechanism.auth_bytes()
        reply = _ask(connection, _SASL_AUTHENTICATE, struct.pack(">i", len(token)) + token)
        code, remark_length = struct.unpack_from(">hh", reply)
        if code:
            raise EngineError(
                f"{broker} refused the login: wrong user name or password. Check {USERNAME} and {PASSWORD}."
            )
        mechanism.receive(reply[8 + max(remark_length, 0) :])


def _ask(connection: socket.socket, request: tuple[int, int], body: bytes) -> bytes:
    """Send a request with no client id, and give the body of the reply."""
    header = struct.pack(">hhih", *request, 0, -1)
    connection.sendall(struct.pack(">i", len(header) + len(body)) + header + body)
    with connection.makefile("rb") as replies:
        size, correlation = struct.unpack(">ii", replies.read(8))
        if correlation != 0 or not 4 <= size <= _MAX_REPLY_BYTES:
            raise ConnectionError("not a Kafka reply")
        return replies.read(size - 4)
