"""pandapower's JSON as plain data. Its own loader imports the modules that a file names: it is not used."""

import math
from dataclasses import dataclass
from typing import Any

from gridlane_shared.casefile import parse_json
from gridlane_shared.errors import InputError
from gridlane_shared.text import refusal, shown


def is_pandapower(data: Any) -> bool:
    if not isinstance(data, dict):
        return False
    bus = data.get("bus")
    return data.get("_class") == "pandapowerNet" or (isinstance(bus, dict) and "_object" in bus)


@dataclass
class Element:
    """One row of a table. A cell of the wrong kind raises InputError."""

    table: str
    index: str
    cells: dict[str, Any]
    file: str

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    def bad(self, column: str, wanted: str) -> InputError:
        cause = f"{column} is {shown(self.cells[column]) if column in self.cells else 'missing'}"
        return refusal("bad_value", self.name, cause, f"Give {wanted}", self.file)

    def optional(self, column: str) -> float | None:
        value = _unwrapped(self.cells.get(column))
        if isinstance(value, bool) or not isinstance(value, int | float | None):
            raise self.bad(column, "a number")
        if value is None or value != value:
            return None
        return float(value) if abs(value) < 1e100 else math.inf if value > 0 else -math.inf

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        value = default if value is None else value
        if value is None or math.isinf(value):
            raise self.bad(column, "a finite number")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) < 1e-100:
            raise self.bad(column, "a number above 0")
        return value

    def flag(self, column: str, default: bool) -> bool:
        value = self.cells.get(column)
        if value is None or value != value:
            return default
        if value not in (0, 1):
            raise self.bad(column, "true or false")
        return bool(value)

    def word(self, column: str) -> str:
        value = self.cells.get(column)
        return value if isinstance(value, str) else ""

    def reference(self, column: str) -> str:
        return f"{self.number(column):.0f}"


def _unwrapped(value: Any) -> Any:
    """NumPy scalars are saved as objects that name their class."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        try:
            return float(value["_object"])
        except (KeyError, TypeError, ValueError, OverflowError):
            return value
    return value


def _decoded(holder: dict[str, Any], name: str, file: str) -> Any:
    content = holder.get("_object")
    try:
        return parse_json(content, file) if isinstance(content, str) else content
    except InputError as error:
        cause = f"its contents are damaged: {error.problems[0].cause}"
        raise refusal("syntax", name, cause, "Save the network again with pandapower.to_json", file) from None


class Net:
    def __init__(self, data: dict[str, Any], file: str) -> None:
        self.file = file
        entries = _decoded(data, "_object", file) if "_class" in data else data
        if not isinstance(entries, dict):
            raise refusal("bad_value", "_object", "it holds no network", "Use pandapower.to_json", file)
        self.settings = Element("network", "settings", entries, file)
        self.tables = [
            name
            for name, entry in entries.items()
            if isinstance(entry, dict)
            and "_object" in entry
            and str(entry.get("_class")).endswith("DataFrame")
            if not name.startswith(("res_", "_"))
        ]
        for name in ("bus", "load", "sgen", "gen", "ext_grid", "line", "trafo", "switch", "shunt", "storage"):
            if name not in self.tables and (name in entries or name == "bus"):
                raise self._no_table(name)

    def _no_table(self, name: str) -> InputError:
        remedy = "Save the network again with to_json of pandapower 2 or later"
        return refusal(
            "bad_value", name, "it is not a table with an index, columns and data", remedy, self.file
        )

    def rows(self, name: str) -> list[Element]:
        if name not in self.tables:
            return []
        match _decoded(self.settings.cells[name], name, self.file):
            case {"columns": list(columns), "index": list(index), "data": list(data)} if len(index) == len(
                data
            ):
                if all(isinstance(row, list) and len(row) == len(columns) for row in data):
                    headers = list(map(str, columns))
                    return [
                        Element(
                            name,
                            str(label).removesuffix(".0"),
                            dict(zip(headers, row, strict=True)),
                            self.file,
                        )
                        for label, row in zip(index, data, strict=True)
                    ]
        raise self._no_table(name)
