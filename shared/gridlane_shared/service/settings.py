"""A service's settings. Each field is also the variable GRIDLANE_<FIELD>; see docs/operations.md."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, FilePath, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridlane_shared.errors import InputError, Problem

PREFIX = "GRIDLANE_"
MEGABYTE = 1 << 20
SHORTEST_TOKEN = 16


def _check_token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(rf"[!-~]{{{SHORTEST_TOKEN},}}", token.get_secret_value()):
        raise ValueError(f"a token needs at least {SHORTEST_TOKEN} ASCII characters and no spaces")
    return token


def _check_urls(urls: str) -> str:
    for url in urls.split(","):
        parts = urlsplit(url.strip())
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError(f"{url!r} is not an http:// or https:// address")
    return urls


def _check_redis_url(url: SecretStr) -> SecretStr:
    from redis.connection import parse_url

    text = url.get_secret_value()
    if not text.startswith(("redis://", "rediss://", "unix://")):
        raise ValueError("it must start with redis://, rediss:// or unix://")
    try:
        parse_url(text)
    except ValueError:  # its text may quote the password
        cause = "its port or an option is wrong, or a password holds characters that an address cannot"
        raise ValueError(f"{cause} (give that in {variable('redis_password')})") from None
    return url


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gridlane"


def variable(field: str) -> str:
    return PREFIX + field.upper()


Token = Annotated[SecretStr, AfterValidator(_check_token)]
Urls = Annotated[str, AfterValidator(_check_urls)]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e7)]


class Settings(BaseSettings):
    """What every service takes. A secret may also come from the file named by GRIDLANE_<FIELD>_FILE."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True)
    secrets: ClassVar[tuple[str, ...]] = ("redis_url", "redis_password", "metrics_token")
    roles: ClassVar[tuple[str, ...]] = ("metrics",)  # each has a <role>_token; the first may do everything

    host: str = "127.0.0.1"
    port: int | None = Field(None, ge=0, le=65535)  # None: the service's usual port; 0: any free one
    listen_fd: int | None = None  # an inherited listening socket, in place of host and port
    exit_with_stdin: bool = False  # stop when standard input closes, as it does when the parent dies
    allowed_hosts: str = ""  # Host names, comma-separated, that a service with no tokens also answers to
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_client_ca: FilePath | None = None
    metrics_token: Token | None = None

    redis_url: Annotated[SecretStr, AfterValidator(_check_redis_url)] | None = None
    redis_password: SecretStr | None = None
    data_dir: Path = Field(default_factory=_default_data_dir)  # the embedded store is in <data_dir>/<party>
    temporary: bool = False  # keep the embedded store in a private folder that goes when the service stops

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    max_stored_runs: Count = 100_000

    @classmethod
    def load(cls, **overrides: Any) -> Self:
        """Settings from the environment and from those `overrides` that are not None."""
        given = {name: value for name, value in overrides.items() if value is not None}
        problems = []
        for name in cls.secrets:
            place = variable(name) + "_FILE"
            if name in given or not os.environ.get(place):
                continue
            if os.environ.get(variable(name)):
                problems.append(Problem("bad_setting", place, f"{variable(name)} is set too", "Set only one"))
            try:
                given[name] = Path(os.environ[place]).read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError) as error:
                problems.append(Problem("bad_setting", place, str(error), "Name a readable text file"))
        try:
            settings = cls(**given)
        except ValidationError as error:
            for fault in error.errors():
                place = variable(str(fault["loc"][0])) if fault["loc"] else "settings"
                cause = fault["msg"].removeprefix("Value error, ")
                problems.append(Problem("bad_setting", place, cause, "Correct the setting"))
        if problems:
            raise InputError(problems)
        return settings

    def tokens(self) -> dict[str, str]:
        """Role -> bearer token. Empty when the service is open to all who reach it."""
        tokens = {role: getattr(self, f"{role}_token") for role in self.roles}
        return {role: token.get_secret_value() for role, token in tokens.items() if token}

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        tokens = self.tokens()
        if tokens and self.roles[0] not in tokens:
            raise ValueError(f"{variable(self.roles[0])}_TOKEN is needed as soon as any token is set")
        if len(set(tokens.values())) < len(tokens):
            raise ValueError("each role needs a token of its own")
        if (self.tls_key or self.tls_client_ca) and not self.tls_cert:
            raise ValueError(f"TLS needs {variable('tls_cert')}")
        return self


class OperatorSettings(Settings):
    secrets = (*Settings.secrets, "owner_token", "coordinator_token")
    roles = ("owner", "coordinator", "metrics")

    owner_token: Token | None = None
    coordinator_token: Token | None = None

    solver_threads: Count = 2
    max_solvers: Count = 16
    idle_seconds: Seconds = 300

    max_body_mb: Count = 128
    max_rows: Count = 2_000_000
    max_periods: Count = 1_000
    max_cells: Count = 100_000_000
    max_cases: Count = 10_000


class CoordinatorSettings(Settings):
    """Also a worker's settings."""

    secrets = (*Settings.secrets, "user_token", "tso_token", "dso_token")
    roles = ("user", "metrics")

    user_token: Token | None = None

    tso_url: Urls = "http://127.0.0.1:8001"  # replicas that share one store are separated by commas
    dso_url: Urls = "http://127.0.0.1:8002"
    tso_token: Token | None = None  # the TSO's coordinator_token
    dso_token: Token | None = None
    tso_ca: FilePath | None = None
    dso_ca: FilePath | None = None
    client_cert: FilePath | None = None  # shown to operators that ask for one
    client_key: FilePath | None = None

    workers: int = Field(4, ge=0, le=256)  # runs that this process advances at once
    lease_seconds: Seconds = 10
    poll_seconds: float = Field(5, gt=0, le=60)
    patience_seconds: Seconds = 120
    max_attempts: Count = 3
    max_queue: Count = 1_000

    @model_validator(mode="after")
    def _check_client_cert(self) -> Self:
        if self.client_key and not self.client_cert:
            raise ValueError(f"{variable('client_key')} needs {variable('client_cert')}")
        return self


def unknown_variables() -> list[str]:
    """Those that look like settings and are none. A misspelt one could leave a door open."""
    kinds = (OperatorSettings, CoordinatorSettings)
    known = {"cache_dir", *(field for kind in kinds for field in kind.model_fields)}
    known |= {f"{secret}_file" for kind in kinds for secret in kind.secrets}
    ours = (
        name for name in os.environ if name.startswith(PREFIX) and not name.startswith(variable("remote_"))
    )
    return sorted(name for name in ours if name.removeprefix(PREFIX).lower() not in known)
