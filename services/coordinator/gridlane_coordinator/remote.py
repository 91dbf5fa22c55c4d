"""An operator over HTTP. An unanswered request is repeated until patience runs out, and at least once."""

import contextlib
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from gridlane_coordinator.messages import Crossing, RunError
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.service.logs import log
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import (
    MAX_MESSAGE_BYTES,
    MAX_STATION_PERIODS,
    Party,
    RunClosing,
    RunOpening,
    Verdict,
    now,
)
from gridlane_shared.service.settings import CoordinatorSettings, variable
from gridlane_shared.wire import Interface, RoundReply, RoundRequest

LARGEST_LOAD_MW = 1e9  # beyond any grid, and small enough that ADMM's products stay finite
PAUSES_SECONDS = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0)  # between tries; the last one repeats
BRIEF_SECONDS = 3.0  # patience where a user is waiting, or the answer does not matter
TEXT_KEPT = 2_000  # characters of an answer that is not JSON
CAUSES = {
    "unknown_case": "has no such case",
    "unknown_run": "no longer has the run",
    "run_closed": "has closed the run",
    "round_missing": "no longer has the last round",
    "probe_limit": "refused: its owner's limit on runs, rounds or verdicts for this case is reached",
    "store_full": "stores as many runs as it may: its owner must delete some",
    "options_refused": "cannot solve its case with these options: its owner can read why",
    "solver_failed": "got no answer from its solver: its owner can read why",
}
M = TypeVar("M", bound=BaseModel)


class OperatorFault(Refusal):
    """Named in the coordinator's own words: an operator's text passes only for an unavailable solver."""

    def __init__(self, party: Party, code: str, cause: str) -> None:
        super().__init__(
            503 if code == "operator_unreachable" else 502, code, f"The {party.upper()} {cause}."
        )
        self.error = RunError(code=code, party=party, detail=self.detail)


class Endpoint:
    """An operator as the configuration names it. No request can make the coordinator call anything else."""

    def __init__(self, party: Party, settings: CoordinatorSettings) -> None:
        self.party, self.settings = party, settings
        self.urls = [url.strip().rstrip("/") for url in getattr(settings, f"{party}_url").split(",")]
        token = getattr(settings, f"{party}_token")
        bearer = {"Authorization": f"Bearer {token.get_secret_value()}"} if token else {}
        self.client = httpx.Client(
            headers={"Content-Type": "application/json", "Accept-Encoding": "identity", **bearer},
            verify=self._tls(),
            trust_env=False,
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=64),
        )

    def _tls(self) -> ssl.SSLContext:
        if not any(url.lower().startswith("https:") for url in self.urls):
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # unused; loading the roots would slow the start
        setting = f"{self.party}_ca"
        try:
            context = ssl.create_default_context(cafile=getattr(self.settings, setting))
            if self.settings.client_cert:
                setting = "client_cert"
                context.load_cert_chain(self.settings.client_cert, self.settings.client_key)
        except OSError as error:
            problem = Problem(
                "bad_setting", variable(setting), f"it cannot be used ({error})", "Give a PEM file"
            )
            raise InputError([problem]) from None
        return context


def _as_data(body: bytes) -> Any:
    try:
        return from_json(body, allow_inf_nan=False) if body else None
    except ValueError:
        return body[:TEXT_KEPT].decode(errors="replace")


@dataclass
class Caller:
    """Requests to one operator. It stays with one replica, where the solver is warm, until that fails."""

    endpoint: Endpoint
    transcribe: Callable[[Crossing], object]
    patience_seconds: float
    replica: int = 0
    pause: Callable[[float], None] = time.sleep

    def fault(self, code: str, cause: str) -> OperatorFault:
        return OperatorFault(self.endpoint.party, code, cause)

    def call(self, method: str, path: str, message: BaseModel | None = None, *, waits: bool = False) -> bytes:
        """The body of the operator's answer. Repeats of the request, and 202s, are not transcribed."""
        content = message.model_dump_json().encode() if message else b""
        about: dict[str, Any] = {"party": self.endpoint.party, "method": method, "path": path}
        self.transcribe(Crossing(at=now(), direction="sent", body=_as_data(content), **about))
        heard, failures = time.monotonic(), 0
        while True:
            asked = time.monotonic()
            try:
                status, body = self._exchange(method, path, content, waits)
            except httpx.HTTPError as error:
                status, trouble = 0, f"{type(error).__name__}: {error}"
            if status == 202 and waits:
                heard, failures = time.monotonic(), 0
                self.pause(max(0, asked + PAUSES_SECONDS[0] - heard))
                continue
            if status:
                data, trouble = _as_data(body), f"HTTP {status}"
                self.transcribe(Crossing(at=now(), direction="received", status=status, body=data, **about))
                if status in (200, 204):
                    return body
                self._raise_unless_passing(status, data if isinstance(data, dict) else {})
            if (away := time.monotonic() - heard) >= self.patience_seconds and failures:
                raise self.fault("operator_unreachable", f"has not answered for {away:.0f} s ({trouble})")
            if not failures:
                log.warning("operator unavailable; trying again", extra={**about, "cause": trouble})
            self.replica += 1
            self.pause(PAUSES_SECONDS[min(failures, len(PAUSES_SECONDS) - 1)])
            failures += 1

    def _exchange(self, method: str, path: str, content: bytes, waits: bool) -> tuple[int, bytes]:
        urls, poll = self.endpoint.urls, self.endpoint.settings.poll_seconds
        timeout = 2 * poll + 2 if waits else min(2 * poll + 2, self.patience_seconds + 2)
        url = urls[self.replica % len(urls)] + path + (f"?wait={poll:g}" if waits else "")
        deadline, body = time.monotonic() + timeout + self.patience_seconds, bytearray()
        with self.endpoint.client.stream(method, url, content=content, timeout=timeout) as response:
            for chunk in response.iter_raw():
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    raise self.fault("bad_reply", f"answered with more than {MAX_MESSAGE_BYTES:,} bytes")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the answer came too slowly")
        return response.status_code, bytes(body)

    def _raise_unless_passing(self, status: int, problem: dict[str, Any]) -> None:
        code = str(problem.get("code"))
        if code in CAUSES:
            raise self.fault(code, CAUSES[code])
        if code == "solver_unavailable" and status == 422:
            raise self.fault(code, f"cannot use that solver: {str(problem.get('detail'))[:500].rstrip('.')}")
        if status in (401, 403):
            setting = variable(f"{self.endpoint.party}_token")
            raise self.fault("operator_refused", f"refused the coordinator (HTTP {status}): check {setting}")
        if status < 500 and status not in (408, 429):
            raise self.fault("operator_refused", f"answered HTTP {status}: check its address and its release")

    def read(self, model: type[M], body: bytes) -> M:
        try:
            return model.model_validate_json(body, strict=True)
        except ValidationError as error:
            kinds = {fault["type"] for fault in error.errors()}
            wrong = (
                "a number that is not finite" if "finite_number" in kinds else "a message of the wrong form"
            )
            raise self.fault("bad_reply", f"answered with {wrong}") from None

    def interface(self, case: str) -> Interface:
        face = self.read(Interface, self.call("GET", f"/v1/cases/{case}/interface"))
        stations, periods = len(face.stations), len(face.periods)
        if len(set(face.stations)) < stations or not periods or stations * periods > MAX_STATION_PERIODS:
            raise self.fault("bad_reply", "described a case with repeated stations, no periods or too many")
        return face

    def close(self, run: str, closing: RunClosing) -> None:
        self.call("POST", f"/v1/runs/{run}/close", closing)

    def abandon(self, run: str, closing: RunClosing) -> None:
        """An operator that does not hear this stops once nobody asks for the round any more."""
        with contextlib.suppress(OperatorFault):
            Caller(self.endpoint, self.transcribe, BRIEF_SECONDS, self.replica).close(run, closing)


@dataclass
class RemoteOperator:
    """One operator's side of one run: an `Operator` for the ADMM loop."""

    caller: Caller
    run: str
    opening: RunOpening
    interface: Interface

    def open(self) -> None:
        self.caller.call("PUT", f"/v1/runs/{self.run}", self.opening)

    def solve_round(self, number: int, request: RoundRequest) -> RoundReply:
        body = self.caller.call("PUT", f"/v1/runs/{self.run}/rounds/{number}", request, waits=True)
        reply = self.caller.read(RoundReply, body)
        try:
            loads_mw = self.interface.to_array(reply.loads_mw)
        except ValueError as error:
            raise self.caller.fault("bad_reply", f"answered with loads of the wrong shape: {error}") from None
        if abs(loads_mw).max(initial=0) > LARGEST_LOAD_MW:
            raise self.caller.fault("bad_reply", f"answered with a load beyond {LARGEST_LOAD_MW:g} MW")
        return reply

    def limits_held(self) -> bool:
        body = self.caller.call("GET", f"/v1/runs/{self.run}/verdict", waits=True)
        return self.caller.read(Verdict, body).limits_held
