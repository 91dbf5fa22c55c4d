"""A sheet to typed rows: find the header, settle the decimal mark, and name every bad cell."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.schema import suggestion
from gridlane_shared.tables.cells import (
    BLANKS,
    FORMS,
    Cell,
    Line,
    Mark,
    Percent,
    Uncomputed,
    as_flag,
    as_id,
    as_number,
    as_period,
)
from gridlane_shared.tables.columns import Column, key
from gridlane_shared.tables.sheets import Sheet
from gridlane_shared.text import refusal, shown

HEADER_SEARCH_ROWS = 40
TOTALS = frozenset({"total", "totals", "sum", "grandtotal", "summe", "gesamt"})
NUMERIC = ("number", "share")
IN_PERCENT = re.compile(r"(.+?)[\s_]*[(\[]?%[)\]]?")
STAND_IN = 1.0  # for a bad number, so that the rest of the input can be checked


class Row(NamedTuple):
    fields: dict[str, Any]  # blank cells are absent
    file: str
    place: str


@dataclass
class Table:
    sheet: Sheet
    rows: list[Row] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)  # column -> the header that names it
    unknown: list[str] = field(default_factory=list)  # other columns that hold something
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    bad_numbers: list[Problem] = field(default_factory=list)  # their cells hold STAND_IN

    @property
    def present(self) -> set[str]:
        return set(self.headers)

    def spelt(self, column: str, headers: Iterable[str]) -> bool:
        return key(self.headers.get(column, "")) in map(key, headers)


class _Slot(NamedTuple):
    position: int
    header: str
    column: Column
    factor: float
    period: int | None = None


def read_table(
    sheet: Sheet, columns: Sequence[Column], periods: Sequence[str] = (), others: bool = False
) -> Table:
    """Raises InputError with every bad cell, unless all are `bad_numbers`.

    With `others`, unknown columns are read as numbers.
    """
    meanings = _meanings(columns, periods)
    separator, header_line = _find_header(sheet, set(meanings), columns)
    lines = [line for line in sheet.lines(separator) if line[0] >= header_line]
    header = [as_id(cell) for cell in lines[0][1]]
    table = Table(sheet)
    slots = [_Slot(i, text, *meanings[k]) for i, text in enumerate(header) if (k := _key(text)) in meanings]
    body = _body(table, lines[1:], header, slots)
    used = {slot.position for slot in slots}
    for position, text in enumerate(header):
        filled = [cells[position] for _, cells in body if position < len(cells) and cells[position] != ""]
        if position not in used and filled and (text or position):  # pandas writes its index with no header
            numeric = any(as_number(str(c).rstrip("% "), m) is not None for c in filled for m in FORMS)
            if others and text and numeric and not any(key(text) in c.stems() for c in columns):
                name = IN_PERCENT.fullmatch(text)
                slots.append(
                    _Slot(position, text, Column(name[1] if name else text, "share"), 0.01 if name else 1)
                )
            else:
                table.unknown.append(text or f"column {position + 1}")
    table.headers = {slot.column.name: slot.header for slot in slots}
    problems = list(_header_problems(table, slots, columns, periods, sheet.place(header_line)))
    if not problems:
        numbers = [(n, c[s.position]) for n, c in body for s in slots if _is_numeric(s, c)]
        mark = decimal_mark(table, numbers, separator)
        for number, cells in body:
            row = Row({}, sheet.file, sheet.place(number))
            problems += _fill(table, row, cells, slots, len(header), mark, len(periods))
            table.rows.append(row)
        for line, cell in numbers:
            if isinstance(cell, str) and any(map(str.isalpha, cell)) and cell.casefold() in BLANKS:
                table.assumed.append(f"{sheet.label}: {shown(cell)} means the default, as on line {line}")
                break
    if len(problems) > len(table.bad_numbers):
        raise InputError(problems, sheet.file)
    if sheet.guessed_encoding:
        table.assumed.append(f"{sheet.label} is in Windows-1252: it is not UTF-8")
    return table


def _is_numeric(slot: _Slot, cells: list[Cell]) -> bool:
    return slot.column.kind in NUMERIC and slot.position < len(cells)


def _key(header: Cell) -> str:
    return key(as_period(header))


def _meanings(columns: Sequence[Column], periods: Sequence[str]) -> dict[str, tuple[Column, float, Any]]:
    meanings: dict[str, tuple[Column, float, Any]] = {}
    for column in columns:
        for header, factor in column.headers().items():
            meanings.setdefault(header, (column, factor, None))
            for index, period in enumerate(periods if column.by_period else ()):
                for label in (period.removeprefix("0") if ":" in period else period, period):
                    meanings[header + key(label)] = (column, factor, index)
    varying = [column for column in columns if column.by_period]
    if len(varying) == 1:  # then a period's label is header enough
        meanings = {key(p): (varying[0], 1.0, index) for index, p in enumerate(periods)} | meanings
    return meanings


def _find_header(sheet: Sheet, known: set[str], columns: Sequence[Column]) -> tuple[str, int]:
    """The separator and the line that name the most columns, and of those the most cells."""
    best, found = (0, 0), None
    for separator in sheet.separators():
        with suppress(InputError):  # a wrong separator can leave a quotation open
            for number, cells in islice(sheet.lines(separator), HEADER_SEARCH_ROWS):
                score = len(known & set(map(_key, cells))), sum(cell != "" for cell in cells)
                if score[0] and score > best:
                    best, found = score, (separator, number)
    if found is None:
        names = [column.name for column in columns if column.required] or [columns[0].name]
        cause = "no row names the table's columns" if sheet.text.strip() or sheet.cells else "it is empty"
        remedy = f"Start it with a header row that has: {', '.join(names)}"
        raise refusal("missing_header", sheet.place(1), cause, remedy, sheet.file)
    return found


def _body(table: Table, lines: list[Line], header: list[str], slots: list[_Slot]) -> list[Line]:
    """The rows of data, without comments, repeated headers, a closing total and notes below."""
    ids = [slot.position for slot in slots if slot.column.kind == "id"]
    for number, cells in lines:
        if _is_comment(cells) and len(cells) == len(header) and any(cells[1:]):
            table.left_out.append(
                f"{table.sheet.label}, line {number}: it starts with '# ', as a comment does"
            )
    lines = [line for line in lines if not _is_comment(line[1]) and line[1] != header]
    end = len(lines)
    while end and _is_footer(lines[end - 1][1], ids, len(header)):
        end -= 1
    for number, cells in lines[end:]:
        first = next(cell for cell in cells if cell != "")
        table.left_out.append(f"{table.sheet.label}, line {number}: {shown(first)} is not a row of data")
    return lines[:end]


def _is_comment(cells: list[Cell]) -> bool:
    first = str(cells[0])
    return first.startswith("# ") or (first.startswith(("#", "```")) and not any(cells[1:]))


def _is_footer(cells: list[Cell], ids: list[int], width: int) -> bool:
    """A sentence, or `Total` in a row that names nothing else."""
    filled = [cell for cell in cells if cell != ""]
    prose = len(filled) == 1 and width > 1 and len(str(filled[0]).split()) > 2
    others = [cell for p, cell in enumerate(cells) if p in ids and cell != "" and key(cell) not in TOTALS]
    return prose or (key(filled[0]) in TOTALS and not others)


def _header_problems(
    table: Table, slots: list[_Slot], columns: Sequence[Column], periods: Sequence[str], place: str
) -> Iterator[Problem]:
    for column in columns:
        own = [slot for slot in slots if slot.column is column]
        given = {slot.period for slot in own}
        unitless = [header for header in table.unknown if key(header) in column.stems()]
        if len(given) < len(own) or (None in given and len(given) > 1):
            cause = f"the columns {[slot.header for slot in own]} all give {column.name}"
            yield Problem("duplicate_column", place, cause, "Keep one")
        elif own and None not in given and len(given) < len(periods):
            lacking = [period for index, period in enumerate(periods) if index not in given]
            cause = f"{column.name} is given by period, but not for {lacking}"
            yield Problem("missing_column", place, cause, "Add those columns")
        elif unitless and not own:
            cause = f"the column {shown(unitless[0])} names no unit"
            yield Problem("missing_unit", place, cause, f"Add its unit to the header, as in {column.name}")
        elif column.required and not own:
            near = suggestion(column.name, table.unknown)
            remedy = f"Rename {shown(near)} if that is it" if near else "Add it"
            yield Problem("missing_column", place, f"there is no column {column.name!r}", remedy)
        if column.by_period and not own:
            starts = tuple(column.headers())
            for header in (h for h in table.unknown if key(h).startswith(starts) and h[-1].isdigit()):
                cause = f"the column {shown(header)} is for none of the periods {list(periods)}"
                yield Problem("unknown_period", place, cause, "Name the periods with --periods or --profile")


def decimal_mark(table: Table, numbers: Iterable[tuple[int, Cell]], separator: str) -> Mark:
    """One mark serves a whole table. `1.234` and `1,234` fit both: other cells or the separator decide."""
    sheet = table.sheet
    proof: dict[Mark, tuple[int, str]] = {}
    doubts: dict[Mark, tuple[int, str]] = {}
    for line, cell in numbers:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = (as_number(cell.rstrip("% \u00a0"), mark) for mark in (".", ","))
            if (point is None) != (comma is None):
                proof.setdefault("." if comma is None else ",", (line, cell))
            elif point != comma:
                doubts.setdefault("." if "." in cell else ",", (line, cell))
    if len(proof) == 2:
        (first, one), (line, other) = sorted(proof.values())
        cause = f"{shown(other)} and {shown(one)} ({sheet.place(first)}) use different decimal marks"
        raise refusal("decimal_mark", sheet.place(line), cause, "Use one of them throughout", sheet.file)
    usual: Mark = "," if separator == ";" and not sheet.title else "."
    mark = next(iter(proof), usual)
    for symbol, (line, cell) in doubts.items():
        if not proof and symbol != mark:
            cause = f"in {shown(cell)}, {symbol!r} may mark decimals or thousands"
            remedy = f"Write {cell.replace(symbol, '')} or {cell}0"
            raise refusal("decimal_mark", sheet.place(line), cause, remedy, sheet.file)
        if symbol != mark or mark != usual or (mark == "," and not proof):
            role = "decimals" if symbol == mark else "thousands"
            table.assumed.append(f"{sheet.label}: {symbol!r} marks {role}, as in {shown(cell)} (line {line})")
    return mark


def _fill(
    table: Table, row: Row, cells: list[Cell], slots: list[_Slot], width: int, mark: Mark, periods: int
) -> Iterator[Problem]:
    if any(cell != "" for cell in cells[width:]):
        cause = f"it has {len(cells)} cells, and the header {width}"
        yield Problem("extra_cells", row.place, cause, "Quote cells that hold the separator, such as 1,5")
        return
    for slot in slots:
        cell, column = cells[slot.position] if slot.position < len(cells) else "", slot.column
        named = column.kind == "id" and (column.required or column.name == "id")
        blank = cell == "" or (not named and isinstance(cell, str) and cell.casefold() in BLANKS)
        if blank and not column.required and slot.period is None:
            continue
        value = None if blank or isinstance(cell, Uncomputed) else _value(cell, slot, mark)
        if value is None:
            empty = Problem("missing_value", _at(row, slot), "the cell has no value", "Fill it in")
            yield (problem := replace(empty if blank else bad_cell(cell, column, empty.place), file=row.file))
            if column.kind not in NUMERIC:
                continue
            table.bad_numbers.append(problem)
            value = STAND_IN
        if slot.period is None:
            row.fields[column.name] = value
        else:
            row.fields.setdefault(column.name, [0.0] * periods)[slot.period] = value


def _at(row: Row, slot: _Slot) -> str:
    return f"{row.place}, column {shown(slot.header)}"


def _value(cell: Cell, slot: _Slot, mark: Mark) -> Any:
    match slot.column.kind:
        case "id":
            return None if "\n" in str(cell) else as_id(cell)
        case "period":
            return as_period(cell)
        case "flag":
            return as_flag(cell, switch=slot.column.name == "in_service")
        case "word":
            return as_id(cell).casefold()
    factor = slot.factor
    if slot.column.kind == "share" and isinstance(cell, Percent):
        cell, factor = float(cell.share), 1
    if slot.column.kind == "share" and isinstance(cell, str) and cell.endswith("%"):
        cell, factor = cell[:-1].rstrip(), 0.01
    number = as_number(cell, mark)
    return number if number is None or factor == 1 else float(f"{number * factor:.15g}")


def bad_cell(cell: Cell, column: Column, place: str) -> Problem:
    if isinstance(cell, Uncomputed):
        cause = f"the formula {shown(str(cell))} was saved without its value"
        return Problem("bad_value", place, cause, "Open the workbook in a spreadsheet program and save it")
    if column.kind == "flag":
        return Problem("bad_value", place, f"{shown(cell)} is neither true nor false", "Write 1 or 0")
    if column.kind == "id":
        return Problem("bad_value", place, f"{shown(cell)} spans lines", "Close its quotation marks")
    cause = f"{shown(cell)} is not a finite number"
    return Problem("not_a_number", place, cause, "Write the number alone, with its unit in the header")
