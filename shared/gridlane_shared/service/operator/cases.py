"""Cases on their way in: size limits, validation, and the few that are kept parsed."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.service import bodies
from gridlane_shared.service.operator.records import CaseSummary, ProbeLimits, Records
from gridlane_shared.service.protocol import MAX_STATION_PERIODS
from gridlane_shared.service.settings import OperatorSettings, variable

KEPT_PARSED = 4


def _too_large(place: str, size: int, unit: str, limit: int, remedy: str) -> Problem:
    return Problem("too_large", place, f"it has {size:,} {unit}, and the limit is {limit:,}", remedy)


def oversize(data: Any, settings: OperatorSettings) -> Iterator[Problem]:
    """Counted before validation, which takes time and memory in proportion."""
    fields = data.items() if isinstance(data, dict) else ()
    rows = {name[:60]: len(value) for name, value in fields if isinstance(value, list)}
    periods = rows.pop("periods", 1)
    sizes = [("periods", periods, "periods", "max_periods")]
    sizes += [(name, count, "rows", "max_rows") for name, count in rows.items()]
    sizes += [("the case", sum(rows.values()) * periods, "rows × periods", "max_cells")]
    for place, size, unit, setting in sizes:
        if size > (limit := getattr(settings, setting)):
            yield _too_large(place, size, unit, limit, f"Make the case smaller, or raise {variable(setting)}")


class Cases:
    def __init__(self, records: Records, parse_case: Callable[[Any], Any]) -> None:
        self.records, self.parse_case = records, parse_case
        self._parsed: dict[str, tuple[Any, float]] = {}  # id -> the case and when it was last used
        self._lock = threading.Lock()

    def add(self, raw: bytes, limits: ProbeLimits, once: str | None) -> CaseSummary:
        text, data = bodies.load(raw)
        if problems := list(oversize(data, self.records.settings)):
            raise InputError(problems)
        case = self.parse_case(data)
        face = case.interface()
        if (size := len(face.stations) * len(face.periods)) > MAX_STATION_PERIODS:
            remedy = "Merge stations, or use fewer periods"
            raise InputError(
                [_too_large("the case", size, "stations × periods", MAX_STATION_PERIODS, remedy)]
            )
        name = self.records.add_case(text, case.name, face, limits, once)
        self._keep(name, case)
        return self.records.case(name)

    def get(self, name: str) -> Any:
        self.records.read("case", name, [])  # another replica may have deleted it
        kept = self._parsed.get(name)
        case = kept[0] if kept else self.parse_case(json.loads(self.records.case_text(name)))
        self._keep(name, case)
        return case

    def delete(self, name: str) -> None:
        self.records.delete("case", name)
        with self._lock:
            self._parsed.pop(name, None)

    def _keep(self, name: str, case: Any) -> None:
        with self._lock:
            self._parsed[name] = (case, time.monotonic())
        self.free_idle()

    def free_idle(self) -> None:
        oldest = time.monotonic() - self.records.settings.idle_seconds
        with self._lock:
            recent = sorted(self._parsed.items(), key=lambda item: item[1][1])[-KEPT_PARSED:]
            self._parsed = {name: kept for name, kept in recent if kept[1] >= oldest}
