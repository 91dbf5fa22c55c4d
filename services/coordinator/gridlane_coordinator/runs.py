"""The coordinator's stored runs, their transcripts and the presets, as its users see them."""

import json
import secrets
from typing import Any

from gridlane_coordinator import admm
from gridlane_coordinator.messages import Crossing, Pairing, Preset, Run, RunSummary, Submission
from gridlane_shared.service.problems import Refusal, unknown
from gridlane_shared.service.protocol import ENDED, Page, now
from gridlane_shared.service.settings import CoordinatorSettings, variable
from gridlane_shared.service.store import FORMAT_VERSION, Store, check_format, digest, key_reused, store_full
from gridlane_shared.service.telemetry import Reading

MAX_PRESETS = 1000
SUMMARY_FIELDS = (
    *("submission", "status", "rounds", "solve_seconds"),
    *("created_at", "finished_at", "error", "limits_held"),
)

# A run that has not ended is in one of two sorted sets: `waiting`, by order of arrival, or `leases`, by the
# time at which its worker's lease runs out. Each change of hands raises its `epoch`; see leases.py.
QUEUE = """
local function changed(id) redis.call('PUBLISH', key('changed'), id) end

local function queue_is_full(most) return redis.call('ZCARD', key('waiting')) >= tonumber(most) end

local function wake_a_worker()
  redis.call('RPUSH', key('wake'), 1)
  redis.call('LTRIM', key('wake'), 0, 255)
end

local function enqueue(id)
  redis.call('HSET', key('run', id), 'status', 'queued', 'attempts', 0, 'error', '', 'finished_at', '')
  redis.call('ZADD', key('waiting'), redis.call('INCR', key('count', 'queued')), id)
  wake_a_worker()
  changed(id)
end

local function conclude(id, status, at)
  redis.call('HSET', key('run', id), 'status', status, 'finished_at', at)
  redis.call('HINCRBY', key('run', id), 'epoch', 1)
  redis.call('ZREM', key('waiting'), id)
  redis.call('ZREM', key('leases'), id)
  redis.call('HINCRBY', key('totals'), status, 1)
  changed(id)
end
"""
SUBMIT = f"""{QUEUE}
local id, once, digest, longest_queue, most_runs, crossings = unpack(ARGV, 1, 6)
local before = given_before('run', once, digest)
if before then return before end
if queue_is_full(longest_queue) then return 'queue_full' end
if redis.call('ZCARD', key('runs')) >= tonumber(most_runs) then return 'full' end
redis.call('HSET', key('run', id), 'digest', digest, 'number', enrol('run', id, once), unpack(ARGV, 7))
for _, crossing in ipairs(cjson.decode(crossings)) do
  redis.call('RPUSH', key('run', id, 'transcript'), crossing)
end
enqueue(id)
return id
"""
CANCEL = f"""{QUEUE}
local status = redis.call('HGET', key('run', ARGV[1]), 'status')
if status == 'queued' or status == 'running' then conclude(ARGV[1], 'cancelled', ARGV[2]) end
return status
"""
RESUME = f"""{QUEUE}
local status = redis.call('HGET', key('run', ARGV[1]), 'status')
if status == 'failed' or status == 'cancelled' then
  if queue_is_full(ARGV[2]) then return 'queue_full' end
  enqueue(ARGV[1])
end
return status
"""
DELETE = f"""{QUEUE}
local id = ARGV[1]
local status = redis.call('HGET', key('run', id), 'status')
if status == 'queued' or status == 'running' then return status end
redis.call('UNLINK', key('run', id), key('run', id, 'history'), key('run', id, 'transcript'))
redis.call('ZREM', key('runs'), id)
changed(id)
return status
"""
TRANSCRIBE = """
local epoch = redis.call('HGET', key('run', ARGV[1]), 'epoch')
if not epoch or (ARGV[3] ~= '' and ARGV[3] ~= epoch) then return nil end
return redis.call('RPUSH', key('run', ARGV[1], 'transcript'), ARGV[2])
"""


def _summary_fields(record: dict[str, Any]) -> dict[str, Any]:
    return record | json.loads(record["submission"]) | {"error": json.loads(record.get("error", "null"))}


class Runs(Store):
    def __init__(self, settings: CoordinatorSettings, *, attach: bool = False) -> None:
        super().__init__("coordinator", settings, attach=attach)
        self.settings = settings

    def submit(
        self, asked: Submission, state: admm.State, crossings: list[Crossing], once: str | None
    ) -> str:
        text, most = asked.model_dump_json(), self.settings.max_stored_runs
        answer = self.script(
            SUBMIT,
            *(secrets.token_hex(8), digest(once), digest(text), self.settings.max_queue, most),
            json.dumps([crossing.model_dump_json() for crossing in crossings]),
            *("format_version", FORMAT_VERSION, "submission", text, "created_at", now(), "epoch", 0),
            *("state", state.model_dump_json()),
        )
        refusals = {
            "conflict": key_reused(),
            "queue_full": self._queue_full(),
            "full": store_full("run", most, variable("max_stored_runs")),
        }
        if answer in refusals:
            raise refusals[answer]
        return answer

    def _queue_full(self) -> Refusal:
        remedy = f"Try again later, or raise {variable('max_queue')}"
        return Refusal(429, "queue_full", f"{self.settings.max_queue:,} runs are waiting. {remedy}.")

    def summary(self, run: str) -> RunSummary:
        return RunSummary.model_validate(_summary_fields(self.read("run", run, SUMMARY_FIELDS)))

    def summaries(self, offset: int, limit: int) -> Page[RunSummary]:
        records = self.page("run", SUMMARY_FIELDS, offset, limit)
        items = [RunSummary.model_validate(_summary_fields(record)) for record in records]
        return Page[RunSummary](items=items, total=self.count("run"))

    def run(self, run: str) -> Run:
        record = self.read("run", run, (*SUMMARY_FIELDS, "state"))
        return Run.model_validate(json.loads(record["state"]) | _summary_fields(record))

    def has_ended(self, run: str) -> bool:
        return self.read("run", run, ["status"])["status"] in ENDED

    def history(self, run: str, after: int) -> list[str]:
        """The records, as JSON, of the rounds after round `after`."""
        return self.redis.lrange(self.key("run", run, "history"), after, -1)

    def _change(self, source: str, run: str, *arguments: str | int) -> str:
        """The status that the run had before."""
        self.read("run", run, [])
        status = self.script(source, run, *arguments)
        if status is None:
            raise unknown("run", run)
        return status

    def cancel(self, run: str) -> bool:
        """Whether a worker had the run, so that solvers may be at work on it."""
        return self._change(CANCEL, run, now()) == "running"

    def resume(self, run: str) -> None:
        status = self._change(RESUME, run, self.settings.max_queue)
        if status == "queue_full":
            raise self._queue_full()
        if status not in ("failed", "cancelled", "queued", "running"):
            raise Refusal(409, "run_closed", f"The run has finished ({status}). Submit a new one.")

    def delete(self, run: str) -> None:
        if (status := self._change(DELETE, run)) not in ENDED:
            raise Refusal(409, "run_active", f"The run is {status}. Cancel it first.")

    def transcribe(self, run: str, crossing: Crossing, epoch: int | None = None) -> bool:
        """False, with nothing written, if the run is gone or has left `epoch`."""
        return bool(self.script(TRANSCRIBE, run, crossing.model_dump_json(), "" if epoch is None else epoch))

    def transcript(self, run: str, offset: int, limit: int) -> Page[Crossing]:
        self.read("run", run, [])
        key = self.key("run", run, "transcript")
        entries, total = self.redis.pipeline().lrange(key, offset, offset + limit - 1).llen(key).execute()
        return Page[Crossing](items=[Crossing(**json.loads(entry)) for entry in entries], total=total)

    def presets(self, offset: int, limit: int) -> Page[Preset]:
        stored = sorted(self.redis.hgetall(self.key("presets")).items())
        items = []
        for name, text in stored[offset : offset + limit]:
            fields = json.loads(text)
            check_format(fields.pop("format_version"), f"The preset {name!r}")
            items.append(Preset(name=name, **fields))
        return Page[Preset](items=items, total=len(stored))

    def save_preset(self, name: str, pairing: Pairing) -> None:
        key = self.key("presets")
        if self.redis.hlen(key) >= MAX_PRESETS and not self.redis.hexists(key, name):
            raise Refusal(429, "store_full", f"There are {MAX_PRESETS:,} presets already. Delete some.")
        self.redis.hset(key, name, json.dumps({"format_version": FORMAT_VERSION, **pairing.model_dump()}))

    def delete_preset(self, name: str) -> None:
        if not self.redis.hdel(self.key("presets"), name):
            raise unknown("preset", name)

    def readings(self) -> list[Reading]:
        """Of the whole store, whichever process is asked."""
        totals = self.redis.hgetall(self.key("totals"))
        counted = {f"runs_{status}": (status, f"Runs that ended as {status}.") for status in ENDED}
        counted["rounds"] = ("rounds", "Rounds checkpointed.")
        counted["takeovers"] = ("takeovers", "Runs taken over from a worker that was lost.")
        return [
            Reading("runs", "Runs stored.", self.count("run")),
            Reading("runs_queued", "Runs that wait for a worker.", self.redis.zcard(self.key("waiting"))),
            Reading("runs_running", "Runs that a worker holds.", self.redis.zcard(self.key("leases"))),
            *(
                Reading(f"{name}_total", words, int(totals.get(of, 0)))
                for name, (of, words) in counted.items()
            ),
        ]
