"""Starting the server, and ending it once the requests under way are answered."""

import gc
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from connectors.errors import EngineError, InputError, missing_extra
from connectors.kafka.address import is_topic
from engine.commands.live.signals import stop_requests
from engine.commands.serve.application import Application
from engine.commands.serve.audit import AuditLog
from engine.commands.serve.champion import Champion
from engine.commands.serve.settings import TOKEN, ServeSettings

log = logging.getLogger(__name__)

# Longer than a load balancer keeps an idle connection, so that it never sends a request into one that is closing.
_KEEP_ALIVE_SECONDS = 75
_GRACE_SECONDS, _SYNC_SECONDS = 10, 1.0


def serve(model: str, settings: ServeSettings) -> None:
    """Serve a model file, a run folder's champion or a topic of models, until SIGTERM or Ctrl-C."""
    token = token_for(settings)
    if (settings.tls or settings.tls_cert) and not is_topic(model):
        raise InputError("The --tls flags are for reaching Kafka. For HTTPS, put a proxy in front of this server.")
    if not find_spec("uvicorn"):
        raise missing_extra("engine serve", "serve")
    champion = Champion(model, settings)
    with ExitStack() as held:
        held.enter_context(champion.followed())
        if not champion.scorer:
            log.info("Waiting for the first model. Until then, /score and /health answer 503.")
        audit = held.enter_context(_synced_log(settings.log)) if settings.log else None
        listen(Application(champion, settings, token, audit), settings.host, settings.port)


def token_for(settings: ServeSettings) -> str | None:
    """The token that requests must bear. Other machines are served without one only if that is asked for."""
    token = os.environ.get(TOKEN, "").strip() or None
    if not (token or settings.allow_anonymous or _is_loopback(settings.host)):
        raise InputError(
            f"On --host {settings.host}, other machines could ask for scores. Set {TOKEN} to a secret that they must "
            "send; or, where a gateway checks them, give --allow-anonymous."
        )
    return token


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(application: Any, host: str, port: int) -> None:
    import uvicorn

    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise EngineError(f"Cannot listen on {host}:{port}: {cause}. Choose another --port or --host.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        application,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    config.load()
    server = uvicorn.Server(config)
    gc.freeze()  # Or each full collection would walk the libraries' objects while requests wait.
    # uvicorn raises its signal again when it has finished, which would end the process before the log is closed.
    with listener, stop_requests() as stop:
        threading.Thread(target=lambda: setattr(server, "should_exit", stop.wait()), daemon=True).start()
        log.info("Listening on http://%s:%s", f"[{host}]" if ":" in host else host, listener.getsockname()[1])
        server.run([listener])


@contextmanager
def _synced_log(path: Path) -> Iterator[AuditLog]:
    def sync() -> None:
        while not stop.wait(_SYNC_SECONDS):
            try:
                audit.sync()
            except OSError as error:
                log.warning("%s cannot be put on the disk: %s.", path, error.strerror)

    with closing(AuditLog(path)) as audit:
        stop, thread = threading.Event(), threading.Thread(target=sync, name="audit", daemon=True)
        thread.start()
        try:
            yield audit
        finally:
            stop.set()
            thread.join()
