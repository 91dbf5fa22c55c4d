"""The cells of an .xlsx workbook, as they look on the screen."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridlane_shared.errors import InputError
from gridlane_shared.tables.cells import Cell, Line, Percent, Uncomputed, tidy
from gridlane_shared.text import refusal

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")
LITERAL_PERCENT = re.compile(r'\\%|" ?%"')  # a format that writes the sign and does not multiply
HALF_SECOND = datetime.timedelta(milliseconds=500)  # times that were filled down drift by a few ms

Page = tuple[str, bool, list[Line]]  # a sheet's title, whether it is hidden, and its rows that hold something


def read_workbook(raw: bytes, path: Path) -> list[Page]:
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise refusal("too_large", "", "it unpacks to over 500 MB", "Save the tables as CSV", path)
            return list(_pages(raw, archive, path))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip, XML and style readers raise
        cause = f"it is not a readable .xlsx workbook ({type(error).__name__})"
        raise refusal("not_a_workbook", "", cause, "Save it again as .xlsx or as CSV", path) from None


def _pages(raw: bytes, archive: zipfile.ZipFile, path: Path) -> Iterator[Page]:
    from openpyxl import load_workbook

    typed, computed = (load_workbook(io.BytesIO(raw), read_only=True, data_only=f) for f in (False, True))
    count = 0
    for formulas, values in zip(typed.worksheets, computed.worksheets, strict=True):
        formulas.reset_dimensions()
        values.reset_dimensions()
        rows: dict[int, list[Cell]] = {}
        for number, (typed_row, row) in enumerate(zip(formulas.rows, values.rows, strict=True), start=1):
            count += len(row) + 1
            if count > MAX_CELLS:
                place = f"sheet {values.title!r}, row {number}"
                raise refusal("too_large", place, "it has too many cells", "Use CSV", path)
            cells = [_cell(cell, source) for cell, source in zip(row, typed_row, strict=True)]
            if any(cell != "" for cell in cells):
                rows[number] = cells
        _fill_merged(rows, archive.read(values._worksheet_path))  # openpyxl's quick reader skips the merges
        margin = min((next(i for i, c in enumerate(cells) if c != "") for cells in rows.values()), default=0)
        yield (
            values.title,
            values.sheet_state != "visible",
            [(n, cells[margin:]) for n, cells in rows.items()],
        )


def _fill_merged(rows: dict[int, list[Cell]], xml: bytes) -> None:
    """A merged value holds for each of its rows. A number also holds across; text there is a caption."""
    from openpyxl.utils import range_boundaries

    width, last = max(map(len, rows.values()), default=0), max(rows, default=0)
    for area in MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(area.decode())
        if left > len(rows.get(top, ())) or (value := rows[top][left - 1]) == "":
            continue
        right = min(right, width) if isinstance(value, float) else left
        for cells in filter(None, map(rows.get, range(top, min(bottom, last) + 1))):
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)


def _cell(cell: Any, typed: Any) -> Cell:
    value = cell.value
    if value is None:
        return Uncomputed(typed.value) if typed.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        return _number(value, cell.number_format or "")
    if isinstance(value, datetime.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime.time):
        return f"{datetime.datetime.combine(datetime.date.min, value) + HALF_SECOND:%H:%M:%S}"
    if isinstance(value, datetime.datetime):
        return (value + HALF_SECOND).isoformat(" ", "minutes")
    return tidy(unicodedata.normalize("NFC", str(value)))


def _number(value: float, form: str) -> Cell:
    if "%" in form:
        shown = Percent(value)
        shown.share = value / 100 if LITERAL_PERCENT.search(form) else value
        return shown
    padded = re.fullmatch("00+", form)
    return f"{int(value):0{len(padded[0])}}" if padded and value == int(value) else float(value)
