"""Plain data to a validated case, with every problem reported at once."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.salvage import UNKNOWN_KEY, Guesses, Path, fields_at, holder_of, path_of, salvage
from gridlane_shared.schema import suggestion

M = TypeVar("M", bound=BaseModel)
CrossCheck = Callable[[M, Guesses], Iterable[Problem]]

BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
SUGGESTED = 200  # unknown fields that get a spelling suggestion; the search is slow


def parse(model: type[M], data: Any, cross_check: CrossCheck[M] | None = None, file: str = "") -> M:
    """Validate `data`, or raise InputError with its field faults and its cross-field faults together."""
    guesses = Guesses()
    problems: list[Problem] = []
    case: M | None
    try:
        case = model.model_validate(data)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        if newer := [f for f in faults if _is_newer_format(f)]:  # its other fields cannot be judged
            raise InputError([_problem(model, data, newer[0], {})], file) from None
        renames = _renames(model, faults)
        meant = {(*path[:-1], name) for path, name in renames.items()}
        faults = [f for f in faults if not (f["type"] == "missing" and path_of(f) in meant)]
        problems = [_problem(model, data, fault, renames) for fault in faults]
        case = salvage(model, data, faults, renames, guesses) if cross_check else None
    if case is not None and cross_check:
        problems += cross_check(case, guesses)
    if problems or case is None:
        raise InputError(problems, file)
    return case


def _is_newer_format(fault: ErrorDetails) -> bool:
    given = fault["input"]
    is_version = fault["loc"] == ("format_version",) and fault["type"] == "literal_error"
    return is_version and isinstance(given, int | float) and given > 1


def _renames(model: type[BaseModel], faults: list[ErrorDetails]) -> dict[Path, str]:
    unknown = [path_of(fault) for fault in faults if fault["type"] == "extra_forbidden"][:SUGGESTED]
    guesses = {path: suggestion(str(path[-1]), fields_at(model, path[:-1])) for path in unknown}
    return {path: name for path, name in guesses.items() if name}


def _place(data: Any, path: Path) -> str:
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    row = holder_of(data, path[:3]) if len(path) > 2 else None
    label = row.get("id", row.get("name")) if isinstance(row, dict) else None
    return f"{place} ({label!r:.60})" if isinstance(label, str | int) else place or "top level"


def _problem(model: type[BaseModel], data: Any, fault: ErrorDetails, renames: dict[Path, str]) -> Problem:
    path, kind = path_of(fault), fault["type"]
    place, given = _place(data, path), fault["input"]
    value = f"this {type(given).__name__}" if isinstance(given, list | dict) else f"{given!r:.60}"
    if kind in UNKNOWN_KEY:
        known = f"Remove it, or use one of: {', '.join(fields_at(model, path[:-1]))}"
        remedy = f"Write {renames[path]!r} if that is what you meant" if path in renames else known
        return Problem("unknown_field", place, f"there is no field {path[-1]!r:.60}", remedy)
    if kind == "missing":
        return Problem("missing_field", place, "this field is required", "Add it")
    if path == ("format_version",):
        cause = f"format version {value} is not one that this release reads"
        remedy = "Upgrade gridlane" if _is_newer_format(fault) else "Write 1"
        return Problem("format_version", place, cause, remedy)
    if kind == "finite_number" or (isinstance(given, float) and math.isnan(given)):
        return Problem("not_finite", place, f"{value} is not a finite number", "Give a finite number")
    for key, words in BOUNDS.items():
        if key in fault.get("ctx", {}):
            remedy = f"Give a value {words} {fault['ctx'][key]:g}"
            return Problem("out_of_range", place, f"{value} is out of range", remedy)
    wanted = "Input should be an object with named fields" if kind == "model_type" else fault["msg"]
    return Problem("bad_value", place, f"{value} does not fit here", wanted.removeprefix("Value error, "))
