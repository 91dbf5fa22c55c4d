"""What a run starts from: a pair of cases and options, with all their problems reported together."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from gridlane.loading import Source, read_power, read_transport
from gridlane_dso.case import PowerCase
from gridlane_shared.casefile import read_case_file
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.importing.draft import Imported
from gridlane_shared.schema import Case, Id
from gridlane_shared.validation import parse
from gridlane_shared.wire import Interface, RunOptions
from gridlane_tso.case import TransportCase

T = TypeVar("T")
C = TypeVar("C", bound=Case)

ID_PREFIX = "id:"  # before the id of a case that is already at its operator


@dataclass(frozen=True)
class Pair:
    """Each side is a case, or the id of a case at its operator."""

    transport: TransportCase | str
    power: PowerCase | str
    notes: tuple[str, ...] = ()  # what was assumed or left out in reading a file of another format

    @property
    def by_id(self) -> bool:
        return isinstance(self.transport, str) or isinstance(self.power, str)


def case_data(case: Case | str) -> dict[str, Any] | None:
    if isinstance(case, str):
        return None
    return {"format_version": case.format_version, **case.model_dump(mode="json", exclude_unset=True)}


def run_options(options: Mapping[str, Any]) -> RunOptions:
    """Options by name; None stands for the default."""
    return parse(RunOptions, {k: v for k, v in options.items() if v is not None}, file="options")


def load_run(transport: Source, power: Source, options: Mapping[str, Any]) -> tuple[Pair, RunOptions]:
    problems: list[Problem] = []
    pair = attempt(problems, lambda: load_pair(transport, power))
    checked = attempt(problems, lambda: run_options(options))
    if pair is None or checked is None:
        raise InputError(problems)
    return pair, checked


def load_pair(transport: Source, power: Source) -> Pair:
    """Raises InputError with the problems of both sides and those between them."""
    problems: list[Problem] = []
    notes: list[str] = []

    def noted(loaded: Imported[C]) -> C:
        notes.extend(loaded.notes)
        return loaded.case

    roads = attempt(
        problems, lambda: _case_id(transport) or noted(read_transport(transport)[0]), "transport case"
    )
    feeder = attempt(problems, lambda: _case_id(power) or noted(read_power(power)), "power case")
    if not isinstance(roads, str) and not isinstance(feeder, str):
        road_side = roads.interface() if roads else _salvaged_interface(transport, _road_stations)
        grid_side = feeder.interface() if feeder else _salvaged_interface(power, _feeder_stations)
        if road_side and grid_side:
            problems += road_side.mismatches(grid_side)
        if roads and feeder:
            problems += _currency_mismatch(roads, feeder)
    if problems or roads is None or feeder is None:
        raise InputError(problems)
    return Pair(roads, feeder, tuple(notes))


def attempt(problems: list[Problem], step: Callable[[], T], file: str = "") -> T | None:
    """The outcome of `step`, or None with its problems added to `problems`."""
    try:
        return step()
    except InputError as error:
        problems += InputError(error.problems, file).problems
        return None


def _case_id(source: Source) -> str | None:
    if isinstance(source, str | os.PathLike) and os.fspath(source).startswith(ID_PREFIX):
        return os.fspath(source).removeprefix(ID_PREFIX)
    return None


def _currency_mismatch(roads: TransportCase, feeder: PowerCase) -> Iterator[Problem]:
    stated = all("currency" in case.model_fields_set for case in (roads, feeder))
    if stated and roads.currency.casefold() != feeder.currency.casefold():
        cause = f"the transport case is in {roads.currency}, the power case in {feeder.currency}"
        yield Problem("currency_mismatch", "currency", cause, "Give both cases the same currency")


class _Outline(Case):
    stations: list[Id]


def _salvaged_interface(source: Source, stations: Callable[[Any], list[Any]]) -> Interface | None:
    """The interface of a case that has faults, where those leave it readable."""
    with contextlib.suppress(InputError, ValueError, LookupError, TypeError, AttributeError):
        data: Any = read_case_file(Path(source)) if isinstance(source, str | os.PathLike) else source
        hours = data.get("period_hours", 1)
        outline = _Outline(periods=data["periods"], period_hours=hours, stations=stations(data))
        return Interface(
            stations=sorted(set(outline.stations)), periods=outline.periods, period_hours=outline.period_hours
        )
    return None


def _road_stations(data: Any) -> list[Any]:
    lanes = [road["station"] for road in data["roads"] if road.get("station") is not None]
    return lanes + [charger.get("station") or charger["id"] for charger in data.get("chargers", [])]


def _feeder_stations(data: Any) -> list[Any]:
    return [station["id"] for station in data["stations"]]
