"""An operator's stored cases and runs, with the owner's probing limits."""

import json
import secrets
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from gridlane_shared.errors import Problem
from gridlane_shared.service.problems import Refusal, unknown
from gridlane_shared.service.protocol import FINISHED, Ended, Page, Party, RunClosing, RunOpening, now
from gridlane_shared.service.settings import OperatorSettings, variable
from gridlane_shared.service.store import FORMAT_VERSION, Store, digest, key_reused, store_full
from gridlane_shared.wire import Interface, Message, RunOptions

CLAIM_SECONDS = 5
Allowance = Annotated[int | None, Field(ge=0, le=10**9)]


class ProbeLimits(Message):
    """How much the coordinator may ask of a case, over all its runs. Null is no limit."""

    max_runs: Allowance = None
    max_rounds: Allowance = None
    max_verdicts: Allowance = None


class Usage(BaseModel):
    runs: int = 0
    rounds: int = 0
    verdicts: int = 0


class CaseSummary(BaseModel):
    id: str
    name: str
    created_at: str
    interface: Interface
    limits: ProbeLimits
    used: Usage


class Failure(BaseModel):
    """Why a solver gave no answer, in words that only the owner may read."""

    code: Literal["options_refused", "solver_failed", "solver_unavailable"]
    detail: str
    problems: list[Problem] = []


class OperatorRun(BaseModel):
    id: str
    case: str
    options: RunOptions
    status: Literal["open", Ended]
    rounds: int = 0
    created_at: str
    error: Failure | None = None

    @property
    def identity(self) -> str:
        """Tells the run from a deleted one that had its id, whose solver may still be in memory."""
        return f"{self.case} {self.created_at}"


CASE_FIELDS = ("name", "created_at", "interface", "limits", *Usage.model_fields)
RUN_PARTS = ("replies", "attempts", "claim")  # keys beside a run's hash
RUN_FIELDS = ("case", "options", "status", "rounds", "created_at", "error")

# Count one more run, round or verdict against a case. False once the owner's limit is reached.
CHARGE = """
local function charge(case, what)
  local limits, used = unpack(redis.call('HMGET', key('case', case), 'limits', what))
  local most = cjson.decode(limits)['max_' .. what]
  if most ~= cjson.null and tonumber(used or 0) >= most then return false end
  return redis.call('HINCRBY', key('case', case), what, 1)
end
"""
ADD_CASE = """
local id, once, digest, most = unpack(ARGV, 1, 4)
local before = given_before('case', once, digest)
if before then return before end
if redis.call('ZCARD', key('cases')) >= tonumber(most) then return 'full' end
redis.call('HSET', key('case', id), 'digest', digest, unpack(ARGV, 5))
enrol('case', id, once)
return id
"""
UPDATE = """
local record = key(ARGV[1], ARGV[2])
if redis.call('EXISTS', record) == 1 then redis.call('HSET', record, unpack(ARGV, 3)) end
"""
OPEN_RUN = f"""{CHARGE}
local id, case, options, most = unpack(ARGV, 1, 4)
local run = key('run', id)
if redis.call('EXISTS', key('case', case)) == 0 then return 'unknown_case' end
local old = redis.call('HMGET', run, 'case', 'options', 'status')
if old[1] then
  if old[1] ~= case or old[2] ~= options then return 'conflict' end
  if old[3] ~= 'open' and old[3] ~= 'cancelled' and old[3] ~= 'failed' then return old[3] end
  redis.call('HSET', run, 'status', 'open', 'error', '')
  redis.call('DEL', key('run', id, 'attempts'))
  return 'open'
end
if redis.call('ZCARD', key('runs')) >= tonumber(most) then return 'full' end
if not charge(case, 'runs') then return 'limit' end
redis.call('HSET', run, 'case', case, 'options', options, 'status', 'open', 'rounds', 0, unpack(ARGV, 5))
enrol('run', id, '')
return 'open'
"""
BEGIN_ROUND = f"""{CHARGE}
local id, case, question = unpack(ARGV)
if redis.call('EXISTS', key('case', case), key('run', id)) < 2 then return 'gone' end
if redis.call('HEXISTS', key('run', id, 'replies'), question) == 0 then
  if not charge(case, 'rounds') then return 'limit' end
  redis.call('HSET', key('run', id, 'replies'), question, '')
end
return redis.call('HINCRBY', key('run', id, 'attempts'), question, 1)
"""
# The first reply to a question stands. A late copy of an earlier round never becomes the last round.
END_ROUND = """
local id, question, number, request, reply = unpack(ARGV)
local status, rounds, last = unpack(redis.call('HMGET', key('run', id), 'status', 'rounds', 'question'))
local first = redis.call('HGET', key('run', id, 'replies'), question)
if not first then return nil
elseif first ~= '' then reply = first
elseif status ~= 'open' then return nil
else
  redis.call('HSET', key('run', id, 'replies'), question, reply)
  redis.call('HDEL', key('run', id, 'attempts'), question)
end
if status == 'open' and question ~= last and tonumber(number) >= tonumber(rounds) then
  redis.call('HSET', key('run', id), 'rounds', number, 'question', question, 'request', request)
end
return reply
"""
CLOSE_RUN = """
local id, wanted, finished, number = unpack(ARGV)
local status, rounds = unpack(redis.call('HMGET', key('run', id), 'status', 'rounds'))
if status ~= 'open' and status ~= 'cancelled' and status ~= 'failed' then return status end
if finished == '1' and (rounds ~= number or rounds == '0') then return 'round_missing' end
redis.call('HSET', key('run', id), 'status', wanted)
return wanted
"""
CLAIM_RESULT = """
local claim = key('run', ARGV[1], 'claim')
if (redis.call('GET', claim) or ARGV[2]) ~= ARGV[2] then return nil end
return redis.call('SET', claim, ARGV[2], 'EX', ARGV[3])
"""
SAVE_RESULT = """
local run = key('run', ARGV[1])
local status, question, saved = unpack(redis.call('HMGET', run, 'status', 'question', 'result_of'))
if not status then return nil end
if saved == ARGV[2] then return redis.call('HGET', run, 'result') end
if status .. ':' .. question == ARGV[2] then
  redis.call('HSET', run, 'result_of', ARGV[2], 'result', ARGV[3], 'limits_held', ARGV[4])
end
"""
CHARGE_VERDICT = f"""{CHARGE}
local id, case = unpack(ARGV)
if redis.call('HEXISTS', key('run', id), 'verdict_given') == 1 then return 'ok' end
if redis.call('EXISTS', key('case', case), key('run', id)) < 2 then return 'gone' end
if not charge(case, 'verdicts') then return 'limit' end
redis.call('HSET', key('run', id), 'verdict_given', 1)
return 'ok'
"""


def _probe_limit(what: str) -> Refusal:
    return Refusal(403, "probe_limit", f"The owner allows no more {what} on this case.")


def _case(record: dict[str, Any]) -> CaseSummary:
    decoded = {name: json.loads(record[name]) for name in ("interface", "limits")}
    return CaseSummary.model_validate(record | decoded | {"used": record})


def _run(record: dict[str, Any]) -> OperatorRun:
    decoded = {name: json.loads(record[name]) for name in ("options", "error") if name in record}
    return OperatorRun.model_validate(record | decoded)


class Records(Store):
    """A round is known by its `question`: a digest of its run, its number and its request."""

    def __init__(self, party: Party, settings: OperatorSettings) -> None:
        super().__init__(party, settings)
        self.settings = settings
        self._replica = secrets.token_hex(8)

    def add_case(self, text: str, name: str, face: Interface, limits: ProbeLimits, once: str | None) -> str:
        """The id is random: a digest would let the coordinator confirm a guess at the case."""
        most = self.settings.max_cases
        answer = self.script(
            ADD_CASE,
            *(secrets.token_hex(8), digest(once), digest(text + limits.model_dump_json()), most),
            *("format_version", FORMAT_VERSION, "name", name, "created_at", now(), "body", text),
            *("interface", face.model_dump_json(), "limits", limits.model_dump_json()),
        )
        if answer == "conflict":
            raise key_reused()
        if answer == "full":
            raise store_full("case", most, variable("max_cases"))
        return answer

    def case(self, case: str) -> CaseSummary:
        return _case(self.read("case", case, CASE_FIELDS))

    def cases(self, offset: int, limit: int) -> Page[CaseSummary]:
        items = [_case(record) for record in self.page("case", CASE_FIELDS, offset, limit)]
        return Page[CaseSummary](items=items, total=self.count("case"))

    def case_text(self, case: str) -> str:
        return self.read("case", case, ["body"])["body"]

    def set_limits(self, case: str, limits: ProbeLimits) -> None:
        """A limit that is not named stays as it is."""
        merged = self.case(case).limits.model_copy(update=limits.model_dump(exclude_unset=True))
        self.script(UPDATE, "case", case, "limits", merged.model_dump_json())

    def awaiting_results(self, case: str) -> list[str]:
        """The finished runs of a case whose result is not stored, as after a crash."""
        names, reading = self.redis.zrange(self.key("runs"), 0, -1), self.redis.pipeline(transaction=False)
        for name in names:
            reading.hmget(self.key("run", name), "case", "status", "question", "result_of")
        return [
            name
            for name, (own, status, question, result_of) in zip(names, reading.execute(), strict=True)
            if own == case and status in FINISHED and result_of != f"{status}:{question}"
        ]

    def delete(self, kind: Literal["case", "run"], name: str) -> None:
        keys = [self.key(kind, name), *(self.key(kind, name, part) for part in RUN_PARTS)]
        deleted, _ = self.redis.pipeline().unlink(*keys).zrem(self.key(f"{kind}s"), name).execute()
        if not deleted:
            raise unknown(kind, name)

    def run(self, run: str) -> OperatorRun:
        return _run(self.read("run", run, RUN_FIELDS))

    def runs(self, offset: int, limit: int) -> Page[OperatorRun]:
        items = [_run(record) for record in self.page("run", RUN_FIELDS, offset, limit)]
        return Page[OperatorRun](items=items, total=self.count("run"))

    def open_run(self, run: str, opening: RunOpening) -> bool:
        """False for a run that has finished, which nothing reopens."""
        most = self.settings.max_stored_runs
        answer = self.script(
            OPEN_RUN,
            *(run, opening.case, opening.options.model_dump_json(), most),
            *("format_version", FORMAT_VERSION, "created_at", now()),
        )
        refusals = {
            "unknown_case": unknown("case", opening.case),
            "conflict": Refusal(409, "conflict", "This run id is in use with another case or other options."),
            "full": store_full("run", most, variable("max_stored_runs")),
            "limit": _probe_limit("runs"),
        }
        if answer in refusals:
            raise refusals[answer]
        return answer == "open"

    def has_reply(self, run: str, question: str) -> bool:
        return bool(self.redis.hstrlen(self.key("run", run, "replies"), question))

    def begin_round(self, run: OperatorRun, question: str) -> int:
        """Charge a new question to the case. Returns how often solving it has now begun."""
        answer = self.script(BEGIN_ROUND, run.id, run.case, question)
        if answer == "gone":
            raise unknown("case", run.case)
        if answer == "limit":
            raise _probe_limit("rounds")
        return answer

    def end_round(self, run: str, question: str, number: int, request: str, reply: str = "") -> str | None:
        """The reply that stands, or None if the run was closed before it had one."""
        return self.script(END_ROUND, run, question, number, request, reply)

    def fail(self, run: str, failure: Failure) -> None:
        self.script(UPDATE, "run", run, "error", failure.model_dump_json())

    def close_run(self, run: str, closing: RunClosing) -> str:
        """The run's status afterwards."""
        answer = self.script(CLOSE_RUN, run, closing.status, int(closing.status in FINISHED), closing.rounds)
        if answer is None:
            raise unknown("run", run)
        if answer == "round_missing":
            raise Refusal(409, answer, f"Round {closing.rounds} is not the last round solved here.")
        return answer

    def claim_result(self, run: str) -> bool:
        """Take or renew the task of computing a result. False while another replica is at it."""
        return bool(self.script(CLAIM_RESULT, run, self._replica, CLAIM_SECONDS))

    def save_result(self, run: str, result_of: str, result: str, limits_held: bool) -> str:
        """The result that stands. It is kept only if the run is still as `result_of` describes it."""
        return self.script(SAVE_RESULT, run, result_of, result, int(limits_held)) or result

    def charge_verdict(self, run: OperatorRun) -> None:
        answer = self.script(CHARGE_VERDICT, run.id, run.case)
        if answer != "ok":
            raise _probe_limit("verdicts") if answer == "limit" else unknown("case", run.case)
