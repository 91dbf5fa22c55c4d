"""Building blocks of both case formats."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, StringConstraints, Tag

from gridlane_shared.errors import Problem
from gridlane_shared.wire import Floats

LARGEST = 1e15  # no quantity in a case comes near this; beyond it, products overflow
ONE_VALUE, EACH_PERIOD = "<one value>", "<each period>"  # union tags, left out of error places


def _as_text(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return str(value) if is_number and not isinstance(value, bool) else value


def _as_version(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,9}(\.0+)?\s*", value):
        return int(float(value))
    return _not_bool(value)


def _shape(value: Any) -> str:
    """A NumPy array or a pandas column counts as a list."""
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return EACH_PERIOD if is_list else ONE_VALUE


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


Id = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200), BeforeValidator(_as_text)
]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_not_bool)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_not_bool)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_not_bool)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_bool)]

_by_shape = Discriminator(_shape)
NumberByPeriod = Annotated[
    Annotated[Number, Tag(ONE_VALUE)] | Annotated[list[Number], Tag(EACH_PERIOD)], _by_shape
]
NonNegativeByPeriod = Annotated[
    Annotated[NonNegative, Tag(ONE_VALUE)] | Annotated[list[NonNegative], Tag(EACH_PERIOD)], _by_shape
]
PositiveByPeriod = Annotated[
    Annotated[Positive, Tag(ONE_VALUE)] | Annotated[list[Positive], Tag(EACH_PERIOD)], _by_shape
]


class Element(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, serialize_by_alias=True)


class Case(Element):
    """The fields that both sides' cases share."""

    format_version: Annotated[Literal[1], BeforeValidator(_as_version)] = 1
    name: Id = "case"
    currency: Id = "USD"
    periods: list[Id] = Field(min_length=1, description="Period labels, in order.")
    period_hours: float = Field(1, ge=1e-3, le=1e4, description="Length of each period.")
    crs: Id | None = Field(None, description="Coordinate system of x and y, such as EPSG:4326.")


def by_period(values: Iterable[float | list[float]], periods: int) -> Floats:
    """[element, period], from values given once or per period."""
    flat: list[float] = []  # one list: a list a row keeps the garbage collector busy in a city
    for value in values:
        flat += value if isinstance(value, list) else (value,) * periods
    return np.array(flat, dtype=float).reshape(-1, periods)


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    spellings = {candidate.lower(): candidate for candidate in known}
    matches = get_close_matches(word.lower(), spellings, n=1, cutoff=0.7)
    return spellings[matches[0]] if matches else None


def duplicates(table: str, ids: Iterable[str]) -> Iterator[Problem]:
    for name, count in Counter(ids).items():
        if count > 1:
            yield Problem("duplicate_id", table, f"{name!r} is used {count} times", "Give each its own id")


def wrong_lengths(table: str, rows: Sequence[Element], fields: list[str], periods: int) -> Iterator[Problem]:
    """Per-period lists that do not have one value a period."""
    for index, row in enumerate(rows):
        for field in fields:
            value = getattr(row, field)
            if isinstance(value, list) and len(value) != periods:
                yield Problem(
                    "wrong_length",
                    f"{table}[{index}].{field}",
                    f"it has {len(value)} values for {periods} periods",
                    "Give one value a period, or a single number for all",
                )
