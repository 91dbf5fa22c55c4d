"""A sheet with labels down its first column and across its header, such as an origin-destination matrix."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.tables.cells import BLANKS, as_id, as_number
from gridlane_shared.tables.columns import Column, key
from gridlane_shared.tables.reader import HEADER_SEARCH_ROWS, TOTALS, Row, Table, bad_cell, decimal_mark
from gridlane_shared.tables.sheets import Sheet
from gridlane_shared.text import shown

NUMERIC = re.compile(r"[\d.,]+")


def _find_header(sheet: Sheet, is_label: Callable[[str], bool]) -> tuple[str, int] | None:
    """A row of labels after a corner that, unlike a long table's first cell, is no label or number."""
    for separator in sheet.separators():
        with suppress(InputError):
            for number, cells in islice(sheet.lines(separator), HEADER_SEARCH_ROWS):
                labels = [is_label(as_id(cell)) for cell in cells[1:] if cell != ""]
                if 2 * sum(labels) > len(labels):
                    corner = as_id(cells[0])
                    return None if is_label(corner) or NUMERIC.fullmatch(corner) else (separator, number)
    return None


def read_matrix(sheet: Sheet, is_label: Callable[[str], bool], name: str) -> Table | None:
    """Rows of `from`, `to` and `name` for the cells that are not zero, or None if the sheet is no matrix."""
    if not (found := _find_header(sheet, is_label)):
        return None
    (_, header), *body = (line for line in sheet.lines(found[0]) if line[0] >= found[1])
    table, problems = Table(sheet), []
    mark = decimal_mark(table, ((number, cell) for number, cells in body for cell in cells[1:]), found[0])
    labels = [as_id(cell) for cell in header]
    totals = {label for label in (*labels, *(as_id(cells[0]) for _, cells in body)) if key(label) in TOTALS}
    for number, cells in body:
        start, place = as_id(cells[0]), sheet.place(number)
        for position, cell in enumerate(cells[1:], start=1):
            end = labels[position] if position < len(labels) else ""
            if start in totals or end in totals or str(cell).casefold() in BLANKS:
                continue
            if not start or not end:
                cause = f"{shown(cell)} is in a row or column without a label"
                problems.append(Problem("extra_cells", place, cause, "Label every row and column"))
            elif (value := as_number(cell, mark)) is None:
                problems.append(bad_cell(cell, Column(name), f"{place}, column {shown(end)}"))
            elif value:
                table.rows.append(Row({"from": start, "to": end, name: value}, sheet.file, place))
    if problems:
        raise InputError(problems, sheet.file)
    return table
