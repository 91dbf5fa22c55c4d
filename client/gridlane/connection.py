"""Requests to one service: TLS, tokens, patience with outages, and its refusals as our exceptions."""

import json
import re
import ssl
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from gridlane.addresses import Services
from gridlane.failures import RefusedError
from gridlane_shared.errors import InputError, Problem, ServiceError

NAMES = {"tso": "TSO", "dso": "DSO", "coordinator": "coordinator"}
FIRST_CONTACT_SECONDS = 2  # a service that has never answered is most likely a wrong address
OUTAGE_SECONDS = 120  # one that has answered may be restarting
RETRY_SECONDS = 0.25
TIMEOUT = httpx.Timeout(300, connect=10)
QUIET_STREAM = httpx.Timeout(10)
LOOPBACK_HOST = re.compile(r"localhost|127(\.\d+){3}|::1")


class Connection:
    def __init__(self, party: str, services: Services, watch: Callable[[], None]) -> None:
        """`watch` is called during every wait, and raises to end it."""
        self.name, self._party, self._watch = NAMES[party], party, watch
        url, token = getattr(services, f"{party}_url"), getattr(services, f"{party}_token")
        host = _host(url, party)
        if token and not re.fullmatch(r"[!-~]+", token):
            cause = "it holds spaces or characters other than ASCII"
            raise InputError([Problem("bad_token", f"{party}_token", cause, "Give the token alone")])
        self._url = url
        self._answered = self.confirmed = False
        self._token = token
        self._http = httpx.Client(
            base_url=url,
            verify=_tls(services)
            if url.lower().startswith("https")
            else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            trust_env=not LOOPBACK_HOST.fullmatch(host),  # no proxy between us and this machine
            timeout=TIMEOUT,
        )

    def close(self) -> None:
        self._http.close()

    def confirm(self) -> dict[str, Any]:
        """The service's health. Only once that shows the right party do requests carry the token."""
        health = self.request("GET", "healthz")
        found = health.get("service") if isinstance(health, dict) else None
        if found != self._party:
            cause = f"it leads to {f'the {found} service' if found else 'something other than gridlane'}"
            remedy = f"Give the {self.name}'s address"
            raise InputError([Problem("wrong_service", f"{self._party}_url", cause, remedy)])
        self.confirmed = True
        if self._token:
            self._http.headers["Authorization"] = f"Bearer {self._token}"
        return health

    def request(self, method: str, *path: str, body: Any = None, query: dict[str, int] | None = None) -> Any:
        """The JSON answer, once any long work is done. `body` is plain data, or bytes of JSON."""
        content = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        outage = _Outage(self)
        while True:
            try:
                response = self._http.request(
                    method, _path(path), content=content, params=query, headers=headers
                )
            except httpx.TransportError as error:
                outage.wait(error)
                continue
            if _is_outage(response):
                outage.wait(self._refusal(response))
                continue
            answer = self._answer(response)
            if response.status_code != 202 or answer.get("status") != "working":
                return answer
            outage = _Outage(self)

    def notify(self, *path: str) -> None:
        """POST once, and do not mind the outcome."""
        try:
            self._http.post(_path(path), timeout=2)
        except httpx.HTTPError:
            return

    def events(self, *path: str) -> Iterator[tuple[str, Any]]:
        """Server-sent events as (name, data), across cut streams, for as long as the caller reads."""
        outage = _Outage(self)
        seen: dict[str, str] = {}
        while True:
            try:
                with self._http.stream("GET", _path(path), headers=seen, timeout=QUIET_STREAM) as response:
                    if response.status_code != 200:
                        response.read()
                        if not _is_outage(response):
                            raise self._refusal(response)
                    else:
                        outage = _Outage(self)
                        for event in self._parse_events(response.iter_lines()):
                            seen = {"Last-Event-ID": event["id"]} if "id" in event else seen
                            yield event.get("event", "message"), json.loads(event["data"])
                outage.wait(ServiceError("its event stream ended early"))
            except httpx.TransportError as error:
                outage.wait(error)

    def _parse_events(self, lines: Iterator[str]) -> Iterator[dict[str, str]]:
        event: dict[str, str] = {}
        for line in lines:
            self._watch()
            if line:
                name, _, value = line.partition(":")
                event[name] = value.removeprefix(" ")
            else:
                if "data" in event:
                    yield event
                event = {}

    def _answer(self, response: httpx.Response) -> Any:
        self._answered = True
        if not response.is_success:
            raise self._refusal(response)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise ServiceError(
                f"{self._url} is not a gridlane {self.name}: its answer is not JSON."
            ) from None

    def _refusal(self, response: httpx.Response) -> Exception:
        try:
            document = dict(response.json())
        except (ValueError, TypeError):
            document = {}
        if problems := problems_of(document):
            return InputError(problems, f"the {self.name}")
        detail = str(document.get("detail") or response.reason_phrase).rstrip(".")
        if response.status_code == 413:
            cause, _, remedy = detail.partition(". ")
            return InputError([Problem("too_large", "", cause, remedy or "Send less")], f"the {self.name}")
        message = f"The {self.name} at {self._url} answered {response.status_code}: {detail}."
        if response.status_code in (401, 403) and document.get("code") != "probe_limit":
            role = "user" if self._party == "coordinator" else "owner"
            variable = f"GRIDLANE_REMOTE_{self._party.upper()}_TOKEN"
            message += f" Give its {role} token, with --{self._party}-token-file or {variable}."
        return RefusedError(message, response.status_code, str(document.get("code", "")))


class _Outage:
    """The wait for a service to come back."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._began: float | None = None

    def wait(self, error: Exception) -> None:
        connection = self._connection
        self._began = self._began or time.monotonic()
        time.sleep(RETRY_SECONDS)
        connection._watch()
        patience = OUTAGE_SECONDS if connection._answered else FIRST_CONTACT_SECONDS
        if time.monotonic() - self._began > patience:
            cause = str(error).rstrip(".") or type(error).__name__
            remedy = "Check the address and that the service runs"
            if connection._url.lower().startswith("https"):
                remedy += ", --ca, and --cert if it asks for a client certificate"
            raise ServiceError(
                f"The {connection.name} at {connection._url} is out of reach: {cause}. {remedy}."
            )


def problems_of(document: dict[str, Any]) -> list[Problem]:
    names = [item.name for item in fields(Problem)]
    return [Problem(*(str(item.get(name, "")) for name in names)) for item in document.get("problems") or []]


def _is_outage(response: httpx.Response) -> bool:
    """The service's store is away, or a proxy answers in the service's place."""
    ours = "problem+json" in response.headers.get("content-type", "")
    if response.status_code not in (502, 503, 504):
        return False
    return not ours or "store_unavailable" in response.text


def _path(steps: tuple[str, ...]) -> str:
    return "/" + "/".join(quote(step, safe="") for step in steps)


def _host(url: str, party: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and httpx.URL(url).host:
            return parts.hostname
    except (ValueError, httpx.InvalidURL):
        pass
    cause = f"{url!r} is not a web address"
    raise InputError(
        [Problem("bad_url", f"{party}_url", cause, "Write http://HOST:PORT or https://HOST:PORT")]
    )


def _tls(services: Services) -> ssl.SSLContext:
    place = "ca"
    try:
        context = ssl.create_default_context(cafile=services.ca)
        place = "cert"
        if services.cert:
            context.load_cert_chain(services.cert, services.key)
    except (OSError, ValueError) as error:
        cause = f"{getattr(services, place)} cannot be used ({error})"
        remedy = "Give a PEM file" + (", and its key" if place == "cert" else "")
        raise InputError([Problem("bad_certificate", place, cause, remedy)]) from None
    return context
