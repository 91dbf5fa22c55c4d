"""Run a service as this process, until it is told to stop."""

import contextlib
import logging
import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from typing import NoReturn, TypeVar

import uvicorn
from fastapi import FastAPI

from gridlane_shared.errors import GridlaneError, InputError, Problem, ServiceError
from gridlane_shared.service import logs
from gridlane_shared.service.boot import tune_process
from gridlane_shared.service.guard import is_loopback
from gridlane_shared.service.logs import log
from gridlane_shared.service.settings import Settings, unknown_variables, variable

BACKLOG = 2048
KEEP_ALIVE_SECONDS = 75  # longer than clients keep an idle connection, so that they close it first
S = TypeVar("S", bound=Settings)


def serve(create_app: Callable[[S], FastAPI], settings: S, usual_port: int) -> NoReturn:
    tune_process()
    listener = _listen(settings, usual_port)
    app = create_app(settings)
    logs.configure(app.state.service, settings.log_level)
    try:
        server = uvicorn.Server(_configure(app, settings))

        def stop(*_: object) -> None:
            server.should_exit = True

        # uvicorn raises a signal again once it has stopped, which must not cut the clean-up short.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, stop)
        if settings.exit_with_stdin:
            threading.Thread(target=_at_end_of_input, args=[stop], name="stdin", daemon=True).start()
        app.state.store.open()
        host, port = listener.getsockname()[:2]
        address = f"[{host}]" if ":" in host else host
        access = {"roles": list(settings.tokens()), "client_certificates": bool(settings.tls_client_ca)}
        log.info(
            "listening", extra={"url": f"http{'s' if settings.tls_cert else ''}://{address}:{port}", **access}
        )
        for name in unknown_variables():
            log.warning("unknown setting ignored", extra={"variable": name})
        if not is_loopback(host) and not settings.tls_cert:
            log.warning("listening beyond loopback without TLS: tokens and cases cross in the clear")
        server.run([listener])
    finally:
        app.state.store.close()
    logging.shutdown()
    os._exit(0 if server.started else 1)  # a solver's thread cannot be joined while it is in a kernel


def main(serve: Callable[[], NoReturn]) -> NoReturn:
    """For `python -m`: a refusal to start as a message and an exit status."""
    try:
        serve()
    except GridlaneError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _at_end_of_input(then: Callable[[], None]) -> None:
    with contextlib.suppress(OSError):
        while os.read(0, 4096):
            pass
    then()


def _listen(settings: Settings, usual_port: int) -> socket.socket:
    port = usual_port if settings.port is None else settings.port
    try:
        if settings.listen_fd is not None:
            listener = socket.socket(fileno=settings.listen_fd)
            listener.set_inheritable(False)
            _require_tokens(settings, listener.getsockname()[0])
        else:
            found = socket.getaddrinfo(settings.host, port, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda entry: entry[0])  # IPv4, where a name has both
            _require_tokens(settings, str(address[0]))
            listener = socket.create_server(address, family=family, backlog=BACKLOG)
        # Connections inherit this. Without it each small answer waits 40 ms for a delayed acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except (OSError, UnicodeError) as error:
        where = f"{settings.host}:{port}" if settings.listen_fd is None else variable("listen_fd")
        raise ServiceError(f"Cannot listen on {where}: {error}. Choose another host or port.") from None
    return listener


def _require_tokens(settings: Settings, host: str) -> None:
    if not is_loopback(host) and not settings.tokens():
        cause = f"{host} is open to other machines, and no token is set"
        remedy = f"Set {variable(settings.roles[0])}_TOKEN, or listen on 127.0.0.1"
        raise InputError([Problem("no_credentials", variable("host"), cause, remedy)])


def _configure(app: FastAPI, settings: Settings) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=BACKLOG,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=1,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_ca_certs=str(settings.tls_client_ca) if settings.tls_client_ca else None,
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
        ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
    )
    try:
        config.load()
    except OSError as error:
        remedy = "Give PEM files: the certificate, its own key, and any client CA"
        problem = Problem("bad_setting", variable("tls_cert"), f"TLS cannot be set up ({error})", remedy)
        raise InputError([problem]) from None
    return config
