"""Who may call: bearer tokens, or without them, only programs on this machine."""

import hmac
import ipaddress
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.security import HTTPBearer
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.settings import Settings

GUARDED_PATHS = ("/v1", "/metrics")
BEARER = HTTPBearer(auto_error=False)  # only describes the scheme to /docs


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _host_name(authority: str) -> str:
    return authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]


class Guard:
    """Refuses strangers before any body is read, and notes the caller's role in the request's state."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.tokens = settings.tokens()
        self.hosts = {name.strip().lower() for name in settings.allowed_hosts.split(",")} - {""}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith(GUARDED_PATHS):
            headers = Headers(scope=scope)
            try:
                if self.tokens:
                    scope.setdefault("state", {})["role"] = self._role(headers)
                else:
                    self._refuse_other_sites(headers)
            except Refusal as refusal:
                return await refusal.response()(scope, receive, send)
        return await self.app(scope, receive, send)

    def _role(self, headers: Headers) -> str:
        scheme, _, shown = headers.get("authorization", "").partition(" ")
        for role, token in self.tokens.items():
            if hmac.compare_digest(shown.strip().encode(), token.encode()) and scheme.lower() == "bearer":
                return role
        raise Refusal(401, "unauthorized", "Send a valid token as `Authorization: Bearer <token>`.")

    def _refuse_other_sites(self, headers: Headers) -> None:
        """A web page can make a browser call loopback, under its own origin or its own rebound name."""
        authority = headers.get("host", "").lower()
        name = _host_name(authority)
        if not is_loopback(name) and name not in self.hosts:
            detail = "With no token set, only loopback names and GRIDLANE_ALLOWED_HOSTS are answered."
            raise Refusal(403, "cross_site", detail)
        own_origin = headers.get("origin", f"://{authority}").lower().partition("://")[2] == authority
        if not own_origin or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            raise Refusal(403, "cross_site", "Requests from other web pages are refused.")


def only(role: str) -> Any:
    """The dependency of routes that are for `role`, and for the service's first role."""

    async def check(request: Request, _: Annotated[object, Depends(BEARER)]) -> None:
        caller = request.scope.setdefault("state", {}).setdefault("role", role)
        if caller not in (role, request.app.state.settings.roles[0]):
            raise Refusal(403, "forbidden", f"The {caller} token does not open this route.")

    return Depends(check)
