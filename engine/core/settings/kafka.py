"""The settings for reaching a Kafka cluster, and for reading a topic live. Secrets are never settings."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from connectors.kafka.address import checked_name
from engine.core.settings.base import Folded, Settings

if TYPE_CHECKING:
    from connectors.kafka.access import Access
    from connectors.kafka.registry import Registry

KafkaName = Annotated[str, AfterValidator(checked_name)]
_REGISTRY = re.compile(r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?(/[!-~]*)?", re.ASCII | re.IGNORECASE)


class KafkaSettings(Settings):
    # The fields that may change when a run resumes.
    OPERATIONAL: ClassVar[tuple[str, ...]] = (
        *("tls", "tls_ca", "tls_cert", "tls_key", "sasl", "broker_timeout"),
        *("schema_registry", "send_as"),
    )

    tls: bool = Field(False, description="Connect over TLS. Implied by --tls-ca and --tls-cert.")
    tls_ca: Path | None = Field(None, title="FILE", description="The authority to trust, as PEM.")
    tls_cert: Path | None = Field(None, title="FILE", description="The client's certificate, as PEM.")
    tls_key: Path | None = Field(
        None,
        title="FILE",
        description="The client's key, as PEM. Its password, if any, is read from ENGINE_KAFKA_KEY_PASSWORD.",
    )
    sasl: Annotated[Literal["plain", "scram-sha-256", "scram-sha-512"] | None, Folded] = Field(
        None, description="Log in as ENGINE_KAFKA_USERNAME with ENGINE_KAFKA_PASSWORD, from the environment."
    )
    broker_timeout: float = Field(
        120,
        ge=1,
        le=86_400,
        title="SECONDS",
        description="How long to wait for a broker, or a schema registry, that has gone away.",
    )
    schema_registry: str | None = Field(
        None,
        title="URL",
        description="Read and write Avro through this registry. Its login is read from ENGINE_SCHEMA_REGISTRY_USERNAME "
        "and ENGINE_SCHEMA_REGISTRY_PASSWORD, or ENGINE_SCHEMA_REGISTRY_TOKEN.",
    )
    send_as: Annotated[Literal["json", "avro"] | None, Folded] = Field(
        None, description="The format of the messages that are sent.  [default: avro with a registry, else json]"
    )

    @model_validator(mode="after")
    def _registry_is_usable(self) -> Self:
        url = self.schema_registry
        # Such an address may hold a password, so these messages do not repeat it.
        if url and re.search("[@?#]", url):
            raise ValueError(
                "--schema-registry takes no login and no options. Set ENGINE_SCHEMA_REGISTRY_USERNAME and "
                "ENGINE_SCHEMA_REGISTRY_PASSWORD in the environment."
            )
        if url is not None and not _REGISTRY.fullmatch(url):
            raise ValueError("--schema-registry must be written http://HOST:PORT or https://HOST:PORT.")
        if self.send_as == "avro" and not url:
            raise ValueError("--send-as avro needs a registry for its schema: give --schema-registry too.")
        return self

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("--tls-key needs its certificate: give --tls-cert too.")
        return self

    def kafka_access(self) -> Access:
        from connectors.kafka.access import Access

        return Access(self.tls, self.tls_ca, self.tls_cert, self.tls_key, self.sasl, self.broker_timeout)

    def registry(self) -> Registry | None:
        from connectors.kafka.registry import Registry

        return Registry(self.schema_registry, self.kafka_access()) if self.schema_registry else None

    @property
    def sends_avro(self) -> bool:
        return bool(self.schema_registry) and self.send_as != "json"


class ConsumerSettings(Settings):
    """What the training process and the scoring workers share."""

    until_end: bool = Field(False, description="Stop at the point where the topic ended when reading began.")
    scores_topic: KafkaName | None = Field(None, title="TOPIC", description="Send each score to this topic.")
    dead_letter_topic: KafkaName | None = Field(
        None, title="TOPIC", description="Copy each rejected message to this topic."
    )
    group: KafkaName | None = Field(
        None,
        title="NAME",
        description="The workers' consumer group, and the start of every other group and transactional id.",
    )
    skip_expired: bool = Field(False, description="Go on even though unread messages have aged out.")
    metrics_port: int | None = Field(
        None, ge=1, le=65_535, title="PORT", description="Serve Prometheus metrics on this port."
    )
    metrics_host: str = Field("127.0.0.1", min_length=1, title="HOST", description="Serve metrics on this host.")


class LiveSettings(ConsumerSettings):
    OPERATIONAL: ClassVar[tuple[str, ...]] = (
        *("until_end", "dead_letter_topic", "skip_expired", "metrics_port", "metrics_host"),
        *("models_topic", "idle", "max_gap", "take_over", "checkpoint_every"),
    )

    models_topic: KafkaName | None = Field(
        None, title="TOPIC", description="Send each new champion to this topic, for scoring workers."
    )
    lateness: int = Field(
        0, ge=0, le=3_660, title="DAYS", description="Keep a tick open this long after its end, in event time."
    )
    idle: float = Field(
        5, gt=0, title="SECONDS", description="A partition that is silent this long stops holding ticks open."
    )
    max_gap: int = Field(
        45, ge=45, le=36_600, title="DAYS", description="Believe a gap this long in the dates from a few events."
    )
    take_over: bool = Field(
        False, description="Go on though --scores-topic holds another run's scores. Their loans are not sent again."
    )
    checkpoint_every: float = Field(
        1, ge=0, le=30, title="SECONDS", description="The time between checkpoints, while events arrive."
    )


class WorkerSettings(KafkaSettings, ConsumerSettings):
    """The settings of a scoring worker."""

    originated: str | None = Field(
        None, title="COLUMN", description="In a topic of rows, the date of origination.  [default: the run's]"
    )
