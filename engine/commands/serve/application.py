"""The routes, as a bare ASGI application: a framework's routing would cost several times what a score does."""

import asyncio
import logging
from codecs import BOM_UTF8
from collections.abc import Awaitable, Callable
from hmac import compare_digest
from time import perf_counter
from typing import Any

from prometheus_client import generate_latest

from connectors.files import to_json
from engine.commands.serve.answers import Answer, answer, refusal
from engine.commands.serve.audit import AuditLog
from engine.commands.serve.champion import Champion
from engine.commands.serve.metrics import Metrics
from engine.commands.serve.openapi import describe_model, describe_server
from engine.commands.serve.settings import ServeSettings

log = logging.getLogger(__name__)

Message = dict[str, Any]

_JSON = (b"content-type", b"application/json")
_PROMETHEUS = (b"content-type", b"text/plain; version=0.0.4; charset=utf-8")
_PAGES = ("/health", "/model", "/metrics", "/openapi.json")
_NO_MODEL = refusal(503, "No model has been published yet.")
_NO_TOKEN = refusal(401, "The token is absent or wrong. Send it in the header Authorization: Bearer TOKEN.")
# A longer request is scored on a thread, so that single loans are answered meanwhile.
_QUICK_BYTES = 8_192


class Application:
    def __init__(self, champion: Champion, settings: ServeSettings, token: str | None, audit: AuditLog | None) -> None:
        self._champion, self._audit, self._metrics = champion, audit, Metrics(champion)
        self._token = token.encode() if token else None
        self._max_bytes, self._max_loans = settings.max_bytes, settings.max_loans
        self._too_long = refusal(413, f"The request is over the limit of {self._max_bytes:,} bytes (--max-bytes).")
        self._log_fails = False

    async def __call__(
        self, scope: Message, receive: Callable[[], Awaitable[Message]], send: Callable[[Message], Awaitable[None]]
    ) -> None:
        headers = [_JSON]
        if scope["path"] == "/score" and scope["method"] == "POST":
            began, request = perf_counter(), b""
            if self._token and not self._is_admitted(scope):
                result = _NO_TOKEN
            elif int(_header(scope, b"content-length") or 0) > self._max_bytes:
                result = self._too_long
            else:
                message = await receive()
                request = message.get("body", b"")
                if message.get("more_body"):
                    message, request = await self._rest(receive, request)
                if message["type"] == "http.disconnect":
                    return
                if len(request) > self._max_bytes:
                    result, request = self._too_long, b""
                else:
                    request = request.removeprefix(BOM_UTF8)
                    is_quick = len(request) <= _QUICK_BYTES
                    result = self._score(request) if is_quick else await asyncio.to_thread(self._score, request)
            # The other waiting requests are scored first. Back to back, scoring stays in the processor's cache.
            await asyncio.sleep(0)
            status, body, scores = self._logged(self._audit, scope, request, result) if self._audit else result
            self._metrics.count(status, scores, perf_counter() - began)
        else:
            status, body, _ = self._page(scope, headers)
        if status == 401:
            headers.append((b"www-authenticate", b"Bearer"))
        headers.append((b"content-length", b"%d" % len(body)))
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _rest(self, receive: Callable[[], Awaitable[Message]], start: bytes) -> tuple[Message, bytes]:
        """The last message and the whole body, or as much of it as passes the limit."""
        body = bytearray(start)
        while True:
            message = await receive()
            body += message.get("body", b"")
            if not message.get("more_body") or len(body) > self._max_bytes:
                return message, bytes(body)

    def _score(self, request: bytes) -> Answer:
        # Taken once, so that one model scores the whole of a request.
        if (scorer := self._champion.scorer) is None:
            return _NO_MODEL
        try:
            return answer(scorer, request, self._max_loans)
        except Exception as error:  # It is still counted and logged.
            log.error("%s failed on a request: %r", scorer.name, error)
            return refusal(500, f"The model {scorer.name} failed on this request. The server's output says why.")

    def _logged(self, audit: AuditLog, scope: Message, request: bytes, result: Answer) -> Answer:
        """No score is given that the log does not hold."""
        request_id = _header(scope, b"x-request-id")[:200].decode("latin-1") or None
        try:
            audit.add(scope["client"] and scope["client"][0], request_id, result[0], request, result[1])
        except OSError as error:
            if not self._log_fails:
                log.warning("No loan is scored until the log can be written again: %s.", error.strerror)
            self._log_fails = True
            return refusal(503, f"The request could not be logged ({error.strerror}), so it is not answered.")
        self._log_fails = False
        return result

    def _is_admitted(self, scope: Message) -> bool:
        scheme, _, given = _header(scope, b"authorization").partition(b" ")
        return not self._token or (scheme.lower() == b"bearer" and compare_digest(given.strip(), self._token))

    def _page(self, scope: Message, headers: list[tuple[bytes, bytes]]) -> Answer:
        path, scorer = scope["path"], self._champion.scorer
        if path != "/score" and path not in _PAGES:
            return refusal(404, f"There is no such page. POST to /score, or GET one of {', '.join(_PAGES)}.")
        if path == "/score" or scope["method"] not in ("GET", "HEAD"):
            method = "POST" if path == "/score" else "GET"
            headers.append((b"allow", method.encode()))
            return refusal(405, f"{path} takes {method}.")
        if path != "/health" and not self._is_admitted(scope):
            return _NO_TOKEN
        if path == "/metrics":
            headers[0] = _PROMETHEUS
            return 200, generate_latest(self._metrics), 0
        if path == "/openapi.json":
            return 200, to_json(describe_server(scorer, self._max_loans, bool(self._token))), 0
        if scorer is None:
            return _NO_MODEL
        return 200, to_json(describe_model(scorer) if path == "/model" else {"status": "ok", "model": scorer.name}), 0


def _header(scope: Message, name: bytes) -> bytes:
    for key, value in scope["headers"]:
        if key == name:
            return value
    return b""
