"""The messages that frame a run's rounds, and the terms that all three APIs share."""

from datetime import UTC, datetime
from typing import Annotated, Generic, Literal, TypeVar, get_args

from fastapi import Header, Path, Query
from pydantic import BaseModel, Field, StringConstraints

from gridlane_shared.wire import Message, RunOptions

Party = Literal["tso", "dso"]
Finished = Literal["converged", "stalled", "out_of_rounds"]
Ended = Literal[Finished, "cancelled", "failed"]
FINISHED: tuple[str, ...] = get_args(Finished)
ENDED: tuple[str, ...] = get_args(Ended)

ID_PATTERN = r"[A-Za-z0-9_-]{1,64}"
LONGEST_WAIT_SECONDS = 60
MOST_ROUNDS = 1_000_000
MAX_STATION_PERIODS = 200_000  # stations × periods
MAX_MESSAGE_BYTES = 32 << 20  # holds a round's three series at that size
MAX_SMALL_BODY_BYTES = 64 << 10

Id = Annotated[str, StringConstraints(pattern=f"^{ID_PATTERN}$")]
PathId = Annotated[str, Path(pattern=f"^{ID_PATTERN}$")]
Wait = Annotated[float, Query(ge=0, le=LONGEST_WAIT_SECONDS, description="Seconds to hold the request.")]
Offset = Annotated[int, Query(ge=0, le=10**9)]
Limit = Annotated[int, Query(ge=1, le=1000)]
IdempotencyKey = Annotated[
    str | None, Header(max_length=200, description="For a day, the same key and body give the same id.")
]
Item = TypeVar("Item")


class RunOpening(Message):
    case: Id
    options: RunOptions = RunOptions()


class RunClosing(Message):
    status: Ended
    rounds: int = Field(0, ge=0, le=MOST_ROUNDS, description="The round that a finished run ended on.")


class Verdict(Message):
    limits_held: bool


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
