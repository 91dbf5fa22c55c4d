"""Follow a run as it changes, without polling: the store announces each change."""

import asyncio
import contextlib
import threading
import time
from collections.abc import AsyncIterator

from redis import RedisError
from starlette.concurrency import run_in_threadpool

from gridlane_coordinator.runs import Runs
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import ENDED

LOOK_SECONDS = 2  # an announcement is lost while the store is away, so followers also look this often


class Changes:
    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self._followers: dict[asyncio.Event, str] = {}
        self._stopping = threading.Event()

    def start(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=[loop], name="changes", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._stopping.is_set():
            with contextlib.suppress(RedisError), self.runs.redis.pubsub() as channel:
                channel.subscribe(self.runs.key("changed"))
                while not self._stopping.is_set():
                    if (message := channel.get_message(timeout=1)) and not loop.is_closed():
                        run = message["data"] if message["type"] == "message" else None
                        loop.call_soon_threadsafe(self._wake, run)
            self._stopping.wait(0.25)

    def _wake(self, run: str | None) -> None:
        for event, followed in self._followers.items():
            if run in (None, followed):
                event.set()

    async def follow(self, run: str, seconds: float = float("inf")) -> AsyncIterator[None]:
        """Yields at once, and then whenever the run may have changed, for `seconds`."""
        event, deadline = asyncio.Event(), time.monotonic() + seconds
        self._followers[event] = run
        try:
            yield
            while (left := deadline - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(event.wait(), min(left, LOOK_SECONDS))
                event.clear()
                yield
        finally:
            del self._followers[event]

    async def wait_for_end(self, run: str, seconds: float) -> None:
        async for _ in self.follow(run, seconds):
            if await run_in_threadpool(self.runs.has_ended, run):
                return

    async def stream(self, run: str, rounds_seen: int) -> AsyncIterator[str]:
        """Server-sent events. Where there is no news, a comment keeps the connection alive."""
        status = ""

        def news() -> str:
            nonlocal status, rounds_seen
            summary = self.runs.summary(run)  # first: if it has ended, the history read next is whole
            records = self.runs.history(run, rounds_seen)
            text = "".join(
                f"event: round\nid: {number}\ndata: {record}\n\n"
                for number, record in enumerate(records, rounds_seen + 1)
            )
            change = f"event: status\ndata: {summary.model_dump_json()}\n\n" * (summary.status != status)
            if summary.status in ENDED:
                text += f"{change}event: end\ndata: {self.runs.run(run).model_dump_json()}\n\n"
            else:
                text = change + text
            status, rounds_seen = summary.status, rounds_seen + len(records)
            return text

        async for _ in self.follow(run):
            try:
                yield await run_in_threadpool(news) or ": waiting\n\n"
            except RedisError:
                yield ": the store is away\n\n"
            except Refusal:  # deleted
                return
            if status in ENDED:
                return
