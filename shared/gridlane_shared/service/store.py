"""A party's Redis: the connection, the format stamp, and what both kinds of store do alike."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gridlane_shared.errors import ServiceError
from gridlane_shared.service.embedded import EmbeddedServer, make_private, socket_path
from gridlane_shared.service.logs import log
from gridlane_shared.service.problems import Refusal, unknown
from gridlane_shared.service.settings import Settings

FORMAT_VERSION = 1
TIMEOUT_SECONDS = 10

# Every script gets the store's key prefix as KEYS[1], and these functions.
PRELUDE = """
local function key(...) return KEYS[1] .. table.concat({...}, ':') end

-- The id that a repeated request was given before, 'conflict' if its body differs, or nil.
local function given_before(kind, once, digest)
  local id = once ~= '' and redis.call('GET', key('once', once))
  local before = id and redis.call('HGET', key(kind, id), 'digest')
  if before then return before == digest and id or 'conflict' end
end

local function enrol(kind, id, once)
  local number = redis.call('INCR', key('count', kind))
  redis.call('ZADD', key(kind .. 's'), number, id)
  if once ~= '' then redis.call('SET', key('once', once), id, 'EX', 86400) end
  return number
end
"""


def digest(data: bytes | str | None) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest() if data else ""


def check_format(version: str | None, what: str) -> None:
    if version is not None and int(version) > FORMAT_VERSION:
        detail = (
            f"{what} has format version {version}; this release reads {FORMAT_VERSION}. Upgrade gridlane."
        )
        raise Refusal(409, "newer_format", detail)


class Store:
    """Records of a kind are the hashes <kind>:<id>, listed in order of arrival by the sorted set <kind>s."""

    def __init__(self, party: str, settings: Settings, *, attach: bool = False) -> None:
        """`attach` uses the embedded server of another process, in place of starting one."""
        self.prefix = f"gridlane:{party}:"
        self._server: EmbeddedServer | None = None
        self._opened = False
        self._scripts: dict[str, Callable[..., Any]] = {}
        folder = settings.data_dir.expanduser() / party
        options: dict[str, Any] = {
            "decode_responses": True,
            "protocol": 2,
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "retry": Retry(NoBackoff(), 0),  # only the caller knows what is safe to send twice
            "max_connections": 10_000,
        }
        self.redis: Any
        if settings.redis_url:
            password = settings.redis_password and settings.redis_password.get_secret_value()
            self.redis = redis.from_url(settings.redis_url.get_secret_value(), password=password, **options)
            return
        if attach:
            path = socket_path(folder)
            make_private(path.parent)  # or another user could stand a server there
        else:
            self._server = EmbeddedServer(None if settings.temporary else folder)
            path = self._server.socket
        self.redis = redis.Redis(unix_socket_path=str(path), **options)

    def open(self) -> None:
        """A server that is not up yet is no reason to stop: /healthz tells of it."""
        if self._opened:
            return
        if self._server:
            self._server.start()
        self._opened = True
        try:
            self.check()
        except redis.AuthenticationError as error:
            raise ServiceError(f"Redis refused the login: {error} Check GRIDLANE_REDIS_PASSWORD.") from None
        except redis.RedisError as error:
            log.warning("store unavailable", extra={"cause": str(error)})

    def close(self) -> None:
        if self._opened and self._server:
            self._server.stop()
        self._opened = False

    def check(self) -> None:
        """Raise unless the store answers and is in a format that this release reads."""
        version = self.redis.get(self.key("format_version"))
        if version is None:
            self.redis.setnx(self.key("format_version"), FORMAT_VERSION)
        check_format(version, "The store")

    def key(self, *parts: str) -> str:
        return self.prefix + ":".join(parts)

    def script(self, source: str, *arguments: str | bytes | float) -> Any:
        """Run Lua, which Redis does as one step."""
        if source not in self._scripts:
            self._scripts[source] = self.redis.register_script(PRELUDE + source)
        return self._scripts[source](keys=[self.prefix], args=arguments)

    def read(self, kind: str, name: str, fields: Sequence[str]) -> dict[str, Any]:
        """A record's id and those of `fields` that it has."""
        version, *values = self.redis.hmget(self.key(kind, name), "format_version", *fields)
        if version is None:
            raise unknown(kind, name)
        check_format(version, f"The {kind} {name!r}")
        return {"id": name} | {field: value for field, value in zip(fields, values, strict=True) if value}

    def page(self, kind: str, fields: Sequence[str], offset: int, limit: int) -> list[dict[str, Any]]:
        """Records, newest first."""
        records = []
        for name in self.redis.zrevrange(self.key(f"{kind}s"), offset, offset + limit - 1):
            try:
                records.append(self.read(kind, name, fields))
            except Refusal as refusal:
                if refusal.status != 404:  # deleted since it was listed
                    raise
        return records

    def count(self, kind: str) -> int:
        return self.redis.zcard(self.key(f"{kind}s"))


def key_reused() -> Refusal:
    return Refusal(409, "conflict", "This Idempotency-Key came with a different request. Use a new key.")


def store_full(kind: str, limit: int, setting: str) -> Refusal:
    detail = f"The store holds its limit of {limit:,} {kind}s. Delete some, or raise {setting}."
    return Refusal(429, "store_full", detail)
