"""The queue as workers see it. A run belongs to one lease at a time; a write under an older one does nothing.

Times come from the store's clock, so workers' clocks need not agree.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from redis import RedisError

from gridlane_coordinator import admm
from gridlane_coordinator.messages import Crossing, RunError
from gridlane_coordinator.runs import QUEUE, Runs
from gridlane_shared.errors import GridlaneError
from gridlane_shared.service.logs import log
from gridlane_shared.service.protocol import now

STORE_RETRY_SECONDS = 0.25
T = TypeVar("T")

CLOCK = "local clock = redis.call('TIME'); clock = clock[1] + clock[2] / 1e6\n"
CLAIM = f"""{QUEUE}{CLOCK}
local id = redis.call('ZRANGEBYSCORE', key('leases'), '-inf', clock, 'LIMIT', 0, 1)[1]
if id then redis.call('HINCRBY', key('totals'), 'takeovers', 1)
else id = redis.call('ZPOPMIN', key('waiting'))[1] end
if not id then return nil end
local run = key('run', id)
redis.call('ZADD', key('leases'), clock + ARGV[1], id)
redis.call('HSET', run, 'status', 'running')
changed(id)
return {{id, redis.call('HINCRBY', run, 'epoch', 1), tonumber(redis.call('HGET', run, 'attempts') or 0)}}
"""
FENCE = f"""{QUEUE}
local id, run = ARGV[1], key('run', ARGV[1])
if redis.call('HGET', run, 'epoch') ~= ARGV[2] then return nil end
"""
RENEW = f"{FENCE}{CLOCK} return redis.call('ZADD', key('leases'), clock + ARGV[3], id)"
COUNT_ATTEMPT = f"{FENCE} return redis.call('HSET', run, 'attempts', ARGV[3])"
RELEASE = f"""{FENCE}
redis.call('HINCRBY', run, 'epoch', 1)
redis.call('HSET', run, 'status', 'queued', 'attempts', 0)
redis.call('ZREM', key('leases'), id)
redis.call('ZADD', key('waiting'), 0, id)
wake_a_worker()
changed(id)
return 1
"""
CHECKPOINT = f"""{FENCE}
local rounds, record, state, seconds, outcome, at, limits_held = unpack(ARGV, 3)
if redis.call('LLEN', key('run', id, 'history')) < tonumber(rounds) then
  redis.call('RPUSH', key('run', id, 'history'), record)
  redis.call('HINCRBY', key('totals'), 'rounds', 1)
end
redis.call('HSET', run, 'rounds', rounds, 'state', state, 'solve_seconds', seconds, 'attempts', 1,
           'limits_held', limits_held)
if outcome == '' then changed(id) else conclude(id, outcome, at) end
return 1
"""
FAIL = f"{FENCE} redis.call('HSET', run, 'error', ARGV[3]); conclude(id, 'failed', ARGV[4]); return 1"


class LeaseLostError(GridlaneError):
    """The run was cancelled, or is now another worker's."""


@dataclass(eq=False)
class Lease:
    runs: Runs
    run: str
    epoch: int
    attempts: int  # workers that began on the run and were lost before its next checkpoint
    lost: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def claim(cls, runs: Runs) -> "Lease | None":
        """A run whose lease has run out, or else the one that has waited longest."""
        claimed = runs.script(CLAIM, runs.settings.lease_seconds)
        return cls(runs, *claimed) if claimed else None

    def renew(self) -> None:
        if self.runs.script(RENEW, self.run, self.epoch, self.runs.settings.lease_seconds) is None:
            self.lost.set()

    def release(self) -> None:
        """Hand the run back, to the head of the queue."""
        self.lost.set()
        self.runs.script(RELEASE, self.run, self.epoch)

    def pause(self, seconds: float) -> None:
        if self.lost.wait(seconds):
            raise LeaseLostError

    def patiently(self, use_store: Callable[[], T]) -> T:
        """Waits out a store that is away. The epoch shows afterwards whether the lease survived."""
        warned = False
        while True:
            try:
                return use_store()
            except RedisError as error:
                if not warned:
                    log.warning("store unavailable", extra={"cause": str(error)})
                warned = True
                self.pause(STORE_RETRY_SECONDS)

    def _write(self, source: str, *arguments: str | float) -> None:
        if self.patiently(lambda: self.runs.script(source, self.run, self.epoch, *arguments)) is None:
            raise LeaseLostError

    def count_attempt(self) -> None:
        self._write(COUNT_ATTEMPT, self.attempts + 1)

    def transcribe(self, crossing: Crossing) -> None:
        """A message is entered before it is sent, so a worker that has lost its lease sends no new one."""
        epoch = self.epoch if crossing.direction == "sent" else None
        if not self.patiently(lambda: self.runs.transcribe(self.run, crossing, epoch)):
            raise LeaseLostError

    def checkpoint(self, state: admm.State, seconds: float, limits_held: bool | None = None) -> None:
        """A state with an outcome also ends the run."""
        progress = (len(state.history), state.history[-1].model_dump_json(), state.model_dump_json(), seconds)
        self._write(
            CHECKPOINT, *progress, state.outcome or "", now(), "" if limits_held is None else +limits_held
        )

    def fail(self, error: RunError) -> None:
        self._write(FAIL, error.model_dump_json(), now())
