"""A case in the making: its rows, where each came from, and an account of the import."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.schema import Case, suggestion
from gridlane_shared.tables import Book, Column, Row, Sheet, Table, read_table
from gridlane_shared.text import DECIMAL, refusal, shown

C = TypeVar("C", bound=Case)
NAMED = 10  # names spelt out in one note
SUGGESTED = 20  # unknown names that get a spelling suggestion; the search is slow
OWN_FAULTS = ("out_of_range", "not_finite", "duplicate_id")  # no other fault can bring these about
LINE_PLACE = re.compile(r".*?\b(line|row) \d+")
ROW_PLACE = re.compile(r"(\w+)\[(\d+)\]\.?(.*)", re.DOTALL)


def listed(names: Iterable[object]) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:NAMED]) + (f" and {len(texts) - NAMED:,} more" if len(texts) > NAMED else "")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


@dataclass(frozen=True)
class Imported(Generic[C]):
    """A validated case, with what was read, assumed and left out on the way."""

    case: C
    read: list[str]
    assumed: list[str]
    left_out: list[str]

    @property
    def notes(self) -> list[str]:
        return [f"Assumed: {n}" for n in self.assumed] + [f"Left out: {n}" for n in self.left_out]

    def __repr__(self) -> str:
        return "\n".join(
            [f"<Imported case {self.case.name!r}>", *(f"Read: {n}" for n in self.read), *self.notes]
        )

    def save(self, path: Path | str, overwrite: bool = False) -> None:
        """Write the case as JSON with one element a line, or as YAML where the suffix says so."""
        path = Path(path)
        data = {"format_version": 1, **self.case.model_dump(mode="json", exclude_unset=True)}
        text = _as_yaml(data) if path.suffix.lower() in (".yaml", ".yml") else _as_json(data)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("w" if overwrite else "x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            if isinstance(error, FileExistsError) and path.is_file():
                remedy = "Choose another name, or add --force"
                raise refusal("would_overwrite", "", "it exists already", remedy, path) from None
            cause = f"it cannot be written ({error.strerror})"
            raise refusal("bad_output", "", cause, "Choose another output file", path) from None


def _as_json(data: dict[str, Any]) -> str:
    encode = json.JSONEncoder(ensure_ascii=False).encode

    def entry(name: str, value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return f'  "{name}": [\n    ' + ",\n    ".join(map(encode, value)) + "\n  ]"
        return f'  "{name}": {encode(value)}'

    return "{\n" + ",\n".join(entry(name, value) for name, value in data.items()) + "\n}\n"


def _as_yaml(data: dict[str, Any]) -> str:
    import yaml

    dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        data, None, dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


@dataclass
class Draft:
    path: Path
    book: Book
    settings: dict[str, Any] = field(default_factory=dict)  # the case's fields, but for its tables
    tables: dict[str, list[Row]] = field(default_factory=dict)
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    bad_numbers: list[Problem] = field(default_factory=list)  # the import goes on past these, to find more
    length_guess: list[str] | None = None  # while only the picked labels give the periods' length: its notes

    def rows(self, table: str) -> list[Row]:
        return self.tables.setdefault(table, [])

    def fields(self, table: str) -> list[dict[str, Any]]:
        return [row.fields for row in self.tables.get(table, [])]

    def add(self, table: str, fields: dict[str, Any], place: str, file: Path | str = "") -> Row:
        """Add an element. Fields that are None keep their default."""
        row = Row({k: v for k, v in fields.items() if v is not None}, str(file or self.path), place)
        self.rows(table).append(row)
        return row

    def adopt(self, case: Case) -> None:
        """Start from a case file."""
        for name, value in case.model_dump(mode="json", exclude_unset=True).items():
            if isinstance(value, list) and all(isinstance(item, dict) for item in value):
                self.tables[name] = [
                    Row(item, str(self.path), f"{name}[{i}]") for i, item in enumerate(value)
                ]
            else:
                self.settings[name] = value
        self.read.append(f"{self.path.name}: a case file")

    def table(
        self,
        sheet: Sheet,
        columns: Sequence[Column],
        what: str,
        quiet: Iterable[str] = (),
        optional: bool = False,
        others: bool = False,
    ) -> Table:
        """Read a table, and account for it. Columns in `quiet` are left out without a word."""
        table = read_table(sheet, columns, self.settings.get("periods", ()), others)
        if not table.rows and not optional:
            raise refusal("empty_table", "", "it has a header and no rows", "Add them", sheet.file)
        self.read.append(f"{sheet.label}: {counted(len(table.rows), 'row')} of {what}")
        self.bad_numbers += table.bad_numbers
        self.assumed += table.assumed
        self.left_out += table.left_out
        if sheet.alike:
            self.left_out.append(f"{Path(sheet.file).name}: the sheets {listed(map(shown, sheet.alike))}")
        absent = [column.name for column in columns if column.name not in table.present]
        unknown = [
            shown(header) + (f" (is it {near}?)" if (near := suggestion(header, absent)) else "")
            for header in table.unknown
            if header.casefold() not in quiet
        ]
        if unknown:
            self.left_out.append(f"{sheet.label}: the columns {listed(unknown)}")
        return table

    def refuse(self, code: str, where: Row | str, cause: str, remedy: str) -> None:
        file, place = (where.file, where.place) if isinstance(where, Row) else (str(self.path), where)
        self.problems.append(Problem(code, place, cause, remedy, file))

    def refuse_options(self, options: object, *names: str) -> None:
        """An option that cannot apply to this format is an error, so that nobody relies on it."""
        for name in (name for name in names if getattr(options, name) is not None):
            self.refuse(
                "usage", f"--{name.replace('_', '-')}", "this format has no use for it", "Leave it out"
            )

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a step's problems and go on, so that the user hears of them all at once."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    @contextmanager
    def importing(self) -> Iterator[None]:
        """Around a whole import: it ends with the bad numbers and all else that was found after them."""
        found: list[Problem] = []
        try:
            yield
        except InputError as error:
            mended = set(map(_row_of, self.bad_numbers))
            found = [problem for problem in error.problems if _row_of(problem) not in mended]
        if self.bad_numbers or found:
            raise InputError([*self.bad_numbers, *found])

    def stop_if_refused(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), str(self.path))

    def finish(self, parse_case: Callable[[Any, str], C], always: Sequence[str]) -> Imported[C]:
        """Validate. A problem in an element is reported at the line that the element came from."""
        if leftovers := self.book.leftovers():
            self.left_out.append(f"the tables {listed(leftovers)}")
        tables = {name: self.fields(name) for name, rows in self.tables.items() if rows}
        data: dict[str, Any] = self.settings | {name: [] for name in always} | tables
        try:
            case = parse_case(data, str(self.path))
        except InputError as error:
            self.problems += self._news(error.problems)
            raise InputError(dict.fromkeys(self.problems), str(self.path)) from None
        self.stop_if_refused()
        return Imported(
            case, self.read, list(dict.fromkeys(self.assumed)), list(dict.fromkeys(self.left_out))
        )

    def _news(self, faults: Iterable[Problem]) -> list[Problem]:
        """The case's faults, without those that earlier problems may have caused or have named."""
        codes = {problem.code for problem in (*self.bad_numbers, *self.problems)}
        whole = all(code.startswith("unknown_") for code in codes)  # every row is there, with its values
        named = {_row_of(problem) for problem in self.problems if not problem.code.startswith("unknown_")}
        located = map(self._located, (f for f in faults if whole or f.code in OWN_FAULTS))
        return [
            fault
            for fault in located
            if not (fault.code in codes and fault.code.startswith("unknown_")) and _row_of(fault) not in named
        ]

    def _located(self, problem: Problem) -> Problem:
        match = ROW_PLACE.fullmatch(problem.place)
        if not match or int(match[2]) >= len(self.tables.get(match[1], [])):
            return problem
        row = self.tables[match[1]][int(match[2])]
        joint = "" if match[3][:1] in ("", " ") else ", "
        return replace(problem, file=row.file, place=f"{row.place}{joint}{match[3]}".lstrip(", "))


def _row_of(problem: Problem) -> tuple[str, str]:
    row = LINE_PLACE.match(problem.place)
    return problem.file, row[0] if row else problem.place


def loosely(name: str) -> str:
    """An id as a spreadsheet or a typist may have changed it: without its case or its leading zeros."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    return repr(float(name)) if DECIMAL.fullmatch(name) else " ".join(name.casefold().split())


class Names:
    """The ids of one kind of element. `7` finds `007`, and `a1` finds `A1`, if nothing else fits."""

    def __init__(self, draft: Draft, kind: str, ids: Iterable[str]) -> None:
        self.draft, self.kind = draft, kind
        self.ids = dict.fromkeys(ids)
        self.alike: dict[str, list[str]] = {}
        for name in self.ids:
            self.alike.setdefault(loosely(name), []).append(name)
        self.respelt = False
        self.missed: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return loosely(name) in self.alike

    def find(self, name: str) -> str | None:
        if name in self.ids:
            return name
        alike = self.alike.get(loosely(name), [])
        if len(alike) == 1 and not self.respelt:
            self.respelt = True
            self.draft.assumed.append(
                f"{self.kind} {shown(name)} is {shown(alike[0])}, and so on for other ids"
            )
        return alike[0] if len(alike) == 1 else None

    def resolve(self, row: Row, *fields: str) -> bool:
        """Respell these fields of a row as the network does. An unknown id is refused once."""
        known = True
        for column in filter(row.fields.__contains__, fields):
            name = row.fields[column]
            if (found := self.find(name)) is not None:
                row.fields[column] = found
                continue
            known = False
            if name not in self.missed:
                near = suggestion(name, self.ids) if len(self.missed) < SUGGESTED else None
                remedy = "Correct the id" + (f" (perhaps {shown(near)})" if near else "")
                self.draft.refuse(
                    f"unknown_{self.kind}", row, f"there is no {self.kind} {shown(name)}", remedy
                )
                self.missed.add(name)
        return known


def name_by_ends(rows: Iterable[Row]) -> None:
    """Give each road or line without an id that of its ends: `1-2`, and `1-2#2` for a parallel one."""
    elements = [row.fields for row in rows]
    taken = {element["id"] for element in elements if "id" in element}
    counts: dict[str, int] = {}
    for element in (e for e in elements if "id" not in e):
        name = stem = f"{element['from']}-{element['to']}"
        while name in taken:
            counts[stem] = counts.get(stem, 1) + 1
            name = f"{stem}#{counts[stem]}"
        element["id"] = name
        taken.add(name)
