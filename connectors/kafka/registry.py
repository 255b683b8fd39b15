"""A schema registry, through the REST interface that Confluent published. Secrets come from the environment."""

import base64
import os
import ssl
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import HTTPSHandler, Request, build_opener

import orjson

from connectors.errors import EngineError, InputError
from connectors.kafka.access import Access
from connectors.kafka.errors import RegistryDown

USERNAME, PASSWORD, TOKEN = (f"ENGINE_SCHEMA_REGISTRY_{word}" for word in ("USERNAME", "PASSWORD", "TOKEN"))
_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_MAX_REPLY_BYTES, _MAX_REFERENCES = 2**23, 200
# The registry's own codes for a subject, a version and a schema that it does not have.
_UNKNOWN = (40401, 40402, 40403)


@dataclass(frozen=True)
class Schema:
    """`kind` is AVRO, JSON or PROTOBUF. `referred` holds the schemas that it needs, each after those that it needs."""

    kind: str
    text: str
    referred: tuple[str, ...] = ()


class Registry:
    def __init__(self, url: str, access: Access) -> None:
        self.url, self._seconds = url.rstrip("/"), access.answer_seconds
        handlers = []
        if url.lower().startswith("https:"):
            context = access.tls_context()
            context.load_default_certs()  # The brokers' own authority need not be the registry's.
            handlers.append(HTTPSHandler(context=context))
        self._opener = build_opener(*handlers)
        self._last: tuple[str, Any] = "/subjects", None

    def schema(self, number: int) -> Schema | None:
        """None if the registry says that it has no schema of this id."""
        if (found := self._ask(f"/schemas/ids/{number}")) is None:
            return None
        return Schema(found.get("schemaType") or "AVRO", found["schema"], tuple(self._referred(found, set())))

    def _referred(self, schema: dict[str, Any], seen: set[str]) -> list[str]:
        texts = []
        for each in schema.get("references") or ():
            path = f"/subjects/{quote(each['subject'], safe='')}/versions/{int(each['version'])}"
            if path not in seen and len(seen) < _MAX_REFERENCES:
                seen.add(path)
                if found := self._ask(path):
                    texts += [*self._referred(found, seen), found["schema"]]
        return texts

    def register(self, topic: str, schema: dict[str, Any]) -> int:
        """The id of an Avro schema for a topic's values. One that is already there needs no right to write."""
        subject, body = f"/subjects/{quote(topic, safe='')}-value", {"schema": orjson.dumps(schema).decode()}
        found = self._ask(subject, body) or self._ask(f"{subject}/versions", body)
        if found is None:
            raise EngineError(f"The schema registry at {self.url} did not take a schema for the topic '{topic}'.")
        return int(found["id"])

    def ask_again(self) -> None:
        """Return once the request that last failed does not."""
        self._ask(*self._last)

    def _ask(self, path: str, body: Any = None) -> Any:
        self._last = path, body
        headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
        request = Request(self.url + path, None if body is None else orjson.dumps(body), headers)
        if login := _login():
            request.add_unredirected_header("Authorization", login)
        try:
            try:
                with self._opener.open(request, timeout=self._seconds) as reply:
                    answer = _parsed(reply.read(_MAX_REPLY_BYTES))
            except HTTPError as error:
                with error:
                    return self._refusal(error.code, _parsed(error.read(_MAX_REPLY_BYTES)), path)
        except (OSError, HTTPException) as error:
            if isinstance(cause := getattr(error, "reason", error), ssl.SSLCertVerificationError):
                raise EngineError(
                    f"The certificate of the schema registry at {self.url} is not trusted: {cause.verify_message}. "
                    "Name its authority's certificate in SSL_CERT_FILE, in the environment."
                ) from error
            raise self._down(f"cannot be reached ({getattr(cause, 'strerror', None) or cause})") from error
        if ("schema" if body is None else "id") not in answer:
            raise self._down("does not answer as a registry")
        return answer

    def _refusal(self, status: int, answer: dict[str, Any], path: str) -> None:
        if status == HTTPStatus.NOT_FOUND and answer.get("error_code") in _UNKNOWN:
            return
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise EngineError(
                f"The schema registry at {self.url} refused the login for {path} (HTTP {status}). "
                f"Set {USERNAME} and {PASSWORD}, or {TOKEN}, in the environment."
            )
        if status in (HTTPStatus.CONFLICT, HTTPStatus.UNPROCESSABLE_ENTITY):
            raise EngineError(
                f"The schema registry at {self.url} refused the schema at {path}: {str(answer.get('message'))[:300]}. "
                "Name a topic that has no other schema, or give --send-as json."
            )
        raise self._down(f"answers HTTP {status} for {path}")

    def _down(self, how: str) -> RegistryDown:
        return RegistryDown(f"The schema registry at {self.url} {how}. Check that it runs, and --schema-registry.")


def _parsed(reply: bytes) -> dict[str, Any]:
    try:
        answer = orjson.loads(reply)
    except orjson.JSONDecodeError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _login() -> str | None:
    if token := os.environ.get(TOKEN, "").strip():
        if not token.isascii() or not token.isprintable():
            raise InputError(f"{TOKEN} must be one line of plain characters.")
        return f"Bearer {token}"
    if user := os.environ.get(USERNAME):
        return "Basic " + base64.b64encode(f"{user}:{os.environ.get(PASSWORD, '')}".encode()).decode()
    return None
