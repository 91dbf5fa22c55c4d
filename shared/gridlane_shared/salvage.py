"""A stand-in for each bad value, so that faults between fields show up together with the faults in them."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridlane_shared.schema import EACH_PERIOD, ONE_VALUE

M = TypeVar("M", bound=BaseModel)
Path = tuple[int | str, ...]

NUMBERS = (1, 1, 0)  # one a pass: the second mends values under a corrected name, the third those at most 0
UNKNOWN_KEY = ("extra_forbidden", "invalid_key")


@dataclass
class Guesses:
    """What in a salvaged case is not the user's. A check must skip all that rests on it."""

    fields: set[str] = field(default_factory=set)  # such as "roads.from"; "roads" for whole rows
    ids: set[str] = field(default_factory=set)  # made up, each used once

    def touch(self, table: str, *fields: str) -> bool:
        """Whether `table` holds a made-up row or value, or any row has a made-up value in one of `fields`."""
        return table in self.fields or any(f"{table}.{name}" in self.fields for name in fields)


def path_of(fault: ErrorDetails) -> Path:
    return tuple(step for step in fault["loc"] if step not in (ONE_VALUE, EACH_PERIOD))


def holder_of(data: Any, path: Path) -> Any:
    """The list or object that holds `path`, or None."""
    try:
        for step in path[:-1]:
            data = data[step]
    except (KeyError, IndexError, TypeError):
        return None
    return data if path and isinstance(data, list | dict) else None


def fields_at(model: type[BaseModel], path: Path) -> list[str]:
    """The field names allowed in the object at `path`."""
    return list(_fields(_kind_at(model, path)))


def salvage(
    model: type[M], data: Any, faults: list[ErrorDetails], renames: dict[Path, str], guesses: Guesses
) -> M | None:
    """`data` with misspelt fields renamed and bad values replaced, if that makes it valid."""
    data = copy.deepcopy(data)
    for number in NUMBERS:
        for fault in faults:
            path = path_of(fault)
            holder = holder_of(data, path)
            if holder is None:
                continue
            if fault["type"] not in UNKNOWN_KEY:
                holder[path[-1]] = _stand_in(_kind_at(model, path), number, guesses)
                guesses.fields.add(".".join([step for step in path if isinstance(step, str)][:2]))
            elif path[-1] in holder:
                value = holder.pop(path[-1])
                if path in renames:
                    holder.setdefault(renames[path], value)
        try:
            return model.model_validate(data)
        except ValidationError as error:
            faults = error.errors(include_url=False)
    return None


def _choices(kind: Any) -> Iterator[Any]:
    """The plain types and list types that an annotation allows."""
    origin = get_origin(kind)
    if origin in (None, list):
        yield kind
    else:
        for choice in get_args(kind)[: 1 if origin is Annotated else None]:
            yield from _choices(choice)


def _fields(kind: Any) -> dict[str, Any]:
    models = (c for c in _choices(kind) if isinstance(c, type) and issubclass(c, BaseModel))
    return {item.alias or name: item for model in models for name, item in model.model_fields.items()}


def _kind_at(kind: Any, path: Path) -> Any:
    for step in path:
        if item := _fields(kind).get(str(step)):
            kind = item.annotation
        else:
            kind = next((get_args(c)[0] for c in _choices(kind) if get_args(c)), None)
    return kind


def _stand_in(kind: Any, number: int, guesses: Guesses) -> Any:
    kind = next(_choices(kind))
    if get_origin(kind) is list:
        return [_stand_in(get_args(kind)[0], number, guesses)]
    if kind is str:
        name = f"<no id {len(guesses.ids) + 1}>"
        guesses.ids.add(name)
        return name
    if fields := _fields(kind):
        required = {name: item for name, item in fields.items() if item.is_required()}
        return {name: _stand_in(item.annotation, number, guesses) for name, item in required.items()}
    return number if isinstance(kind, type) else kind  # the first choice of a Literal
