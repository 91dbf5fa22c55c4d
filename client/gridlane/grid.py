"""The points of a sweep: options and case fields, each over its list of values."""

import copy
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

from gridlane.inputs import ID_PREFIX, Pair, attempt, case_data, load_pair, run_options
from gridlane.loading import Source
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.schema import suggestion
from gridlane_shared.wire import RunOptions

MAX_POINTS = 10_000
SIDES = ("transport", "power")
STEP = re.compile(r"\.([A-Za-z_]\w*)|\[([^\]]+)\]")
EXAMPLES = "as in ev_share, transport.value_of_time_per_h or transport.roads[a1].toll"

Point = dict[str, Any]
"""Varied name -> its value at this point."""


def parse_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Axes from `NAME=A,B,C` or `NAME=START:STOP:STEP`."""
    axes: dict[str, list[Any]] = {}
    problems: list[Problem] = []
    for text in texts:
        match = re.fullmatch(r"((?:[^=\[]|\[[^\]]*\])+)=(.*\S.*)", text)
        if not match:
            remedy = "Write NAME=A,B,C or NAME=START:STOP:STEP"
            problems.append(Problem("bad_axis", text, "it needs a name and values", remedy))
        elif (name := match[1].strip()) in axes:
            problems.append(Problem("bad_axis", name, "it is varied twice", "List all its values at once"))
        else:
            axes[name] = attempt(problems, partial(_values, name, match[2].strip())) or []
    if problems:
        raise InputError(problems, "--vary")
    return axes


def _values(name: str, text: str) -> list[Any]:
    try:
        start, stop, step = map(Decimal, text.split(":"))
    except (ValueError, InvalidOperation):
        try:
            return json.loads(f"[{text}]", parse_constant=str)
        except ValueError:
            return [_scalar(word.strip()) for word in text.split(",")]
    finite = all(number.is_finite() for number in (start, stop, step))
    if not finite or not step or not 0 <= (stop - start) / step < MAX_POINTS:
        cause = f"{text} does not lead from START to STOP in fewer than {MAX_POINTS} steps"
        raise InputError([Problem("bad_axis", name, cause, "Check the step's size and sign")])
    return [_scalar(str(start + index * step)) for index in range(int((stop - start) / step) + 1)]


def _scalar(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word) if word.strip("+-")[:1] in "0123456789." else word
        except ValueError:
            continue
    return word


class Grid:
    """Every combination of the axes' values, the last axis changing fastest."""

    def __init__(self, pair: Pair, options: RunOptions, axes: Mapping[str, Sequence[Any]]) -> None:
        self._pair, self._options = pair, options
        self._data = {side: case_data(getattr(pair, side)) for side in SIDES}
        self.axes = {name: [_plain(value) for value in _listed(values)] for name, values in axes.items()}
        problems = list(self._problems())
        if problems:
            raise InputError(problems, "vary")
        combinations = itertools.product(*self.axes.values())
        self.points: list[Point] = [dict(zip(self.axes, values, strict=True)) for values in combinations]

    def run_at(self, point: Point) -> tuple[Pair, RunOptions]:
        """Raises InputError where this point's values make the cases or options invalid."""
        changes = {name: value for name, value in point.items() if _side(name) is None}
        options = run_options(self._options.model_dump() | changes)
        if len(changes) == len(point):
            return self._pair, options
        return load_pair(self._source("transport", point), self._source("power", point)), options

    def _source(self, side: str, point: Point) -> Source:
        case = getattr(self._pair, side)
        changes = {name: value for name, value in point.items() if _side(name) == side}
        if not changes:
            return ID_PREFIX + case if isinstance(case, str) else case
        data = copy.deepcopy(self._data[side])
        for name, value in changes.items():
            for holder, key in _places(data, name):
                holder[key] = copy.deepcopy(value)
        return data or {}

    def _is_only_share(self, name: str) -> bool:
        classes = (self._data["transport"] or {}).get("ev_classes", [])
        return len(classes) == 1 and name.startswith("transport.ev_classes") and name.endswith(".share")

    def _problems(self) -> Iterator[Problem]:
        size = 1
        for name, values in self.axes.items():
            size *= len(values)
            side = _side(name)
            if not values:
                yield Problem("bad_axis", name, "it has no values", "Give at least one")
            elif self._options.ev_share is not None and self._is_only_share(name):
                yield Problem("bad_axis", name, "ev_share overrides it", "Vary ev_share instead")
            elif side is None and name not in RunOptions.model_fields:
                meant = suggestion(name, RunOptions.model_fields)
                remedy = f"Write {meant!r}" if meant else f"Name an option or a case field, {EXAMPLES}"
                yield Problem("unknown_field", name, "there is no such option", remedy)
            elif side and self._data[side] is None:
                cause = f"the {side} case is given by id, so its fields are out of reach"
                yield Problem("bad_axis", name, cause, "Give the case's file, or vary something else")
            elif side:
                try:
                    _places(self._data[side], name)
                except InputError as error:
                    yield from error.problems
        if not self.axes:
            yield Problem("bad_axis", "", "nothing is varied", f"Name an option or a case field, {EXAMPLES}")
        if size > MAX_POINTS:
            yield Problem("too_many_points", "", f"the grid has {size} points", f"Keep to {MAX_POINTS}")


def _listed(values: Any) -> Iterable[Any]:
    """One value stands for a list of one."""
    return values if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else [values]


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, and what JSON cannot hold as text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _side(name: str) -> str | None:
    side = name.partition(".")[0]
    return side if side in SIDES and side != name else None


def _places(data: Any, name: str) -> list[tuple[Any, str | int]]:
    """The (holder, key) of each value that `name` points at. The last field need not exist yet."""

    def refuse(cause: str, remedy: str) -> InputError:
        return InputError([Problem("bad_axis", name, cause, remedy)])

    path = name[name.index(".") :]
    if STEP.sub("", path):
        raise refuse("this is not a path into a case", f"Write it {EXAMPLES}")
    places: list[tuple[Any, str | int]] = [([data], 0)]
    for field, row in STEP.findall(path):
        if any(isinstance(holder, dict) and key not in holder for holder, key in places):
            raise refuse(f"the case has no {places[0][1]!r}", "Check the spelling, or add it to the case")
        values = [holder[key] for holder, key in places]
        if not all(isinstance(value, dict if field else list) for value in values):
            cause = f"there is no {field or row!r} in {places[0][1]!r}"
            raise refuse(cause, "Pick rows of a list with [ID] or [*], and fields with a dot")
        places = [(value, key) for value in values for key in ([field] if field else _rows(value, row))]
        if not places:
            raise refuse(
                f"no row is called {row!r}", "Give a row's id, or its position from 0 if it has none"
            )
    return places


def _rows(rows: list[Any], wanted: str) -> list[int]:
    def label(index: int, row: Any) -> str:
        return str(row.get("id", row.get("name", index)) if isinstance(row, dict) else index)

    return [index for index, row in enumerate(rows) if wanted.strip() in ("*", label(index, row))]
