"""Tables as CSV that a spreadsheet opens without running or garbling anything."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from gridlane_shared.results import Table

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: Table, path: Path) -> None:
    path.write_bytes(csv_bytes(table))


def csv_bytes(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, table))
    writer.writerows(zip(*(map(_cell, column) for column in table.values()), strict=True))
    content = text.getvalue()
    # Excel reads anything but ASCII as Windows-1252 unless it finds the byte order mark.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(FORMULA_STARTS) else value
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return value
