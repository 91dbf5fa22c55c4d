"""A sheet with labels down its first column and across its header, such as an origin-destination matrix."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.tables.cells import BLANKS, Cell, Line, as_id, as_number
from gridlane_shared.tables.columns import Column, key
from gridlane_shared.tables.reader import HEADER_SEARCH_ROWS, TOTALS, Row, Table, bad_cell, decimal_mark
from gridlane_shared.tables.sheets import Sheet
from gridlane_shared.text import shown

NUMERIC = re.compile(r"[\d.,]+")
TO, FROM = "(to|d|dest|destinations?)", "(from|o|orig|origins?)"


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
    lines = [line for line in sheet.lines(found[0]) if line[0] >= found[1]]
    captions = next(i for i, cell in enumerate(lines[0][1][1:]) if cell != "")  # columns before the labels
    (_, header), *body = (
        (number, cells[captions:]) for number, cells in lines if any(cell != "" for cell in cells[captions:])
    )
    across = bool(re.fullmatch(f"{TO}(per)?{FROM}", key(header[0])))
    table, problems = Table(sheet), list(_shape_problems(sheet, found[1], header, body))
    table.assumed.append(f"{sheet.label}: origins are {'across the top' if across else 'down the side'}")
    mark = decimal_mark(table, ((number, cell) for number, cells in body for cell in cells[1:]), found[0])
    labels = [as_id(cell) for cell in header]
    named = (*labels, *(as_id(cells[0]) for _, cells in body))
    totals = {label for label in named if key(label) in TOTALS or (label == "All" and not is_label(label))}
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
                ends = {"from": end, "to": start} if across else {"from": start, "to": end}
                table.rows.append(Row(ends | {name: value}, sheet.file, place))
    if problems:
        raise InputError(problems, sheet.file)
    return table


def _shape_problems(sheet: Sheet, line: int, header: list[Cell], body: list[Line]) -> Iterator[Problem]:
    if re.fullmatch(TO, key(header[0])):
        cause = f"{shown(header[0])} in the corner may stand for the rows or for the columns"
        remedy = r"Write 'to \ from' if destinations run down the side, or else 'from \ to'"
        yield Problem("ambiguous_table", sheet.place(line), cause, remedy)
    for what, cells in (("column", header[1:]), ("row", [cells[0] for _, cells in body])):
        for label in (label for label, count in Counter(map(as_id, cells)).items() if label and count > 1):
            yield Problem(
                "duplicate_id", sheet.place(line), f"{shown(label)} labels more than one {what}", "Keep one"
            )
    if sheet.title:  # a workbook does not store a row's last empty cells
        return
    width = max(position for position, cell in enumerate(header, start=1) if cell != "")
    for number, cells in body:
        if 1 < len(cells) < width:
            cause = f"it has {len(cells)} cells, and the header {width}"
            yield Problem(
                "missing_value", sheet.place(number), cause, "Give every cell; is the file cut off?"
            )
