"""Plain data to a validated case, with every problem reported at once."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.schema import EACH_PERIOD, ONE_VALUE, suggestion

M = TypeVar("M", bound=BaseModel)
Path = tuple[int | str, ...]
CrossCheck = Callable[[M, set[str]], Iterable[Problem]]
"""Checks between fields. The set names fields that hold stand-ins for bad values: skip what rests on them."""

STAND_IN = 1  # valid as a share, a positive number and an id
BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
SUGGESTED = 200  # unknown fields that get a spelling suggestion; the search is slow


def parse(model: type[M], data: Any, cross_check: CrossCheck[M] | None = None, file: str = "") -> M:
    """Validate `data`, or raise InputError with its field faults and its cross-field faults together."""
    guessed: set[str] = set()
    problems: list[Problem] = []
    case: M | None
    try:
        case = model.model_validate(data)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        renames = _renames(model, faults)
        meant = {(*path[:-1], name) for path, name in renames.items()}
        faults = [f for f in faults if not (f["type"] == "missing" and _path(f) in meant)]
        problems = [_problem(model, data, fault, renames) for fault in faults]
        case = _salvage(model, data, faults, renames, guessed) if cross_check else None
    if case is not None and cross_check:
        problems += cross_check(case, guessed)
    if problems or case is None:
        raise InputError(problems, file)
    return case


def _path(fault: ErrorDetails) -> Path:
    return tuple(step for step in fault["loc"] if step not in (ONE_VALUE, EACH_PERIOD))


def _fields_at(model: type[BaseModel], path: Path) -> list[str]:
    """The field names allowed in the object that holds `path`."""
    for step in path[:-1]:
        pending: list[Any] = [f.annotation for n, f in model.model_fields.items() if step in (n, f.alias)]
        while pending:
            kind = pending.pop()
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                model = kind
                break
            pending += get_args(kind)
    return [field.alias or name for name, field in model.model_fields.items()]


def _renames(model: type[BaseModel], faults: list[ErrorDetails]) -> dict[Path, str]:
    unknown = [_path(fault) for fault in faults if fault["type"] == "extra_forbidden"][:SUGGESTED]
    guesses = {path: suggestion(str(path[-1]), _fields_at(model, path)) for path in unknown}
    return {path: name for path, name in guesses.items() if name}


def _holder(data: Any, path: Path) -> Any:
    """The list or object that holds `path`, or None."""
    try:
        for step in path[:-1]:
            data = data[step]
    except (KeyError, IndexError, TypeError):
        return None
    return data if path and isinstance(data, list | dict) else None


def _place(data: Any, path: Path) -> str:
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    row = _holder(data, path[:3]) if len(path) > 2 else None
    label = row.get("id", row.get("name")) if isinstance(row, dict) else None
    return f"{place} ({label!r:.60})" if isinstance(label, str | int) else place or "top level"


def _problem(model: type[BaseModel], data: Any, fault: ErrorDetails, renames: dict[Path, str]) -> Problem:
    path, kind = _path(fault), fault["type"]
    place, given = _place(data, path), fault["input"]
    value = f"this {type(given).__name__}" if isinstance(given, list | dict) else f"{given!r:.60}"
    if kind == "extra_forbidden":
        known = f"Remove it, or use one of: {', '.join(_fields_at(model, path))}"
        remedy = f"Write {renames[path]!r} if that is what you meant" if path in renames else known
        return Problem("unknown_field", place, f"there is no field {path[-1]!r:.60}", remedy)
    if kind == "missing":
        return Problem("missing_field", place, "this field is required", "Add it")
    if path == ("format_version",):
        cause = f"format version {value} is not one that this release reads"
        return Problem("format_version", place, cause, "Upgrade gridlane, or write 1")
    if kind == "finite_number" or given != given:
        return Problem("not_finite", place, f"{value} is not a finite number", "Give a finite number")
    for key, words in BOUNDS.items():
        if key in fault.get("ctx", {}):
            remedy = f"Give a value {words} {fault['ctx'][key]:g}"
            return Problem("out_of_range", place, f"{value} is out of range", remedy)
    wanted = "Input should be an object with named fields" if kind == "model_type" else fault["msg"]
    return Problem("bad_value", place, f"{value} does not fit here", wanted.removeprefix("Value error, "))


def _salvage(
    model: type[M], data: Any, faults: list[ErrorDetails], renames: dict[Path, str], guessed: set[str]
) -> M | None:
    """A case with each bad value replaced, good enough to find the faults between fields."""
    data = copy.deepcopy(data)
    for fault in faults:
        path = _path(fault)
        holder = _holder(data, path)
        if holder is None:
            return None
        if fault["type"] == "extra_forbidden":
            value = holder.pop(path[-1])
            if path in renames:
                holder.setdefault(renames[path], value)
        else:
            holder[path[-1]] = STAND_IN
            guessed.add(next(step for step in reversed(path) if isinstance(step, str)))
    try:
        return model.model_validate(data)
    except ValidationError:
        return None
