"""Printing. Users' text is never read as markup and cannot send control codes to the terminal."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
UNBOUNDED_WIDTH = 10_000


def plain(text: str) -> str:
    return CONTROL_CODES.sub(lambda match: repr(match.group())[1:-1], text)


def say(text: str = "") -> None:
    """One line on standard output."""
    print(_encodable(plain(text), sys.stdout), flush=True)


def warn(text: str) -> None:
    """One line on standard error."""
    print(_encodable(plain(text), sys.stderr), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """A table whose first `text_columns` are aligned left and the rest right. No figure is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(text: str) -> Text:
        return Text(_encodable(plain(text), sys.stdout))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, title in enumerate(header):
        table.add_column(cell(title), justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*map(cell, row))
    Console(width=UNBOUNDED_WIDTH).print(table)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
