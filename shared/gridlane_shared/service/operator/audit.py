"""The audit log: each answer is written to the store before it is sent, and is not sent otherwise."""

import json
from typing import Any

from pydantic import BaseModel, Field
from redis import RedisError
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridlane_shared.service.logs import current_run
from gridlane_shared.service.problems import as_refusal
from gridlane_shared.service.protocol import now
from gridlane_shared.service.store import FORMAT_VERSION, Store, check_format, digest

SCANNED = 5_000  # entries that one request looks through for those of a run


class AuditEntry(BaseModel):
    id: str
    at: str
    role: str | None
    peer: str | None
    run: str | None
    method: str
    path: str
    status: int
    bytes: int
    sha256: str
    body: Any = Field(description="Null for answers to the owner, which may be very large.")


class AuditPage(BaseModel):
    items: list[AuditEntry]
    next: str | None


class AuditLog:
    def __init__(self, store: Store) -> None:
        self.redis, self.key = store.redis, store.key("audit")

    def record(self, scope: Scope, status: int, body: bytes) -> None:
        role = scope.get("state", {}).get("role")
        facts = {"at": now(), "role": role, "peer": (scope["client"] or [None])[0], "run": current_run.get()}
        facts |= {"method": scope["method"], "path": scope["path"][:500], "status": status}
        facts |= {"bytes": len(body), "sha256": digest(body)}
        kept = b"" if role == "owner" else body
        self.redis.xadd(
            self.key, {"format_version": FORMAT_VERSION, "facts": json.dumps(facts), "body": kept}
        )

    def page(self, after: str | None, run: str | None, limit: int) -> AuditPage:
        items: list[AuditEntry] = []
        for _ in range(max(1, SCANNED // limit)):
            batch = self.redis.xrange(self.key, f"({after}" if after else "-", "+", limit)
            for after, fields in batch:
                check_format(fields["format_version"], "The audit log")
                facts = json.loads(fields["facts"])
                if run in (None, facts["run"]):
                    items.append(AuditEntry(id=after, body=json.loads(fields["body"] or "null"), **facts))
                if len(items) == limit:
                    return AuditPage(items=items, next=after)
            if len(batch) < limit:
                return AuditPage(items=items, next=None)
        return AuditPage(items=items, next=after)

    def trim(self, before: str) -> None:
        self.redis.xtrim(self.key, minid=before, approximate=False)


class Auditor:
    def __init__(self, app: ASGIApp, log: AuditLog) -> None:
        self.app, self.log = app, log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1"):
            return await self.app(scope, receive, send)
        held: list[Message] = []

        async def hold(message: Message) -> None:
            held.append(message)

        await self.app(scope, receive, hold)
        body = b"".join(message.get("body", b"") for message in held)
        try:
            await run_in_threadpool(self.log.record, scope, held[0]["status"], body)
        except RedisError as error:
            return await as_refusal(error).response()(scope, receive, send)
        for message in held:
            await send(message)
        return None
