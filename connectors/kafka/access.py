"""How to get into a cluster: TLS and SASL. Secrets come from the environment, and are held by no object of ours."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from connectors.errors import InputError

USERNAME = "ENGINE_KAFKA_USERNAME"
PASSWORD = "ENGINE_KAFKA_PASSWORD"
KEY_PASSWORD = "ENGINE_KAFKA_KEY_PASSWORD"


@dataclass(frozen=True)
class Access:
    """`patience` is how many seconds to wait for a broker that has gone away."""

    tls: bool = False
    authority: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    sasl: str | None = None
    patience: float = 120

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.authority or self.certificate)

    @property
    def answer_seconds(self) -> float:
        """How long one request may take before the broker counts as gone."""
        return min(self.patience, 15)

    def client_options(self) -> dict[str, Any]:
        """The security options of a kafka-python client."""
        protocol = "SSL" if self.encrypted else "PLAINTEXT"
        options: dict[str, Any] = {"security_protocol": f"SASL_{protocol}" if self.sasl else protocol}
        if self.encrypted:
            options["ssl_context"] = self.tls_context()
        if self.sasl:
            options["sasl_mechanism"] = self.sasl.upper()
            options["sasl_plain_username"] = _required(USERNAME)
            options["sasl_plain_password"] = _required(PASSWORD)
        return options

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.authority)
        except OSError as error:
            raise InputError(f"Cannot use --tls-ca {self.authority}: {error.strerror}. Give a PEM file.") from error
        if self.certificate:
            try:
                # With no password at all, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(self.certificate, self.key, os.environ.get(KEY_PASSWORD, ""))
            except OSError as error:
                raise InputError(
                    f"Cannot use the certificate {self.certificate} with the key in {self.key or self.certificate}: "
                    f"{error.strerror}. Give PEM files that match, and set {KEY_PASSWORD} if the key has a password."
                ) from error
        return context


def _required(variable: str) -> str:
    if not os.environ.get(variable):
        raise InputError(f"--sasl needs a login: set {variable} in the environment.")
    return os.environ[variable]
