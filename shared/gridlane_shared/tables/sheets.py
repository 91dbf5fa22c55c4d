"""Finding tables in files, folders and workbooks, and splitting them into cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridlane_shared.tables.cells import Line, tidy
from gridlane_shared.tables.columns import key
from gridlane_shared.tables.workbook import read_workbook
from gridlane_shared.text import LEGACY, decode, encoding_of, read_bytes, refusal

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
SEPARATORS = ",;\t|"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)


@dataclass
class Sheet:
    """One table's worth of cells: a text file, whose separator is not yet known, or a workbook's sheet."""

    file: str
    title: str = ""
    text: str = ""
    cells: list[Line] = field(default_factory=list)
    guessed_encoding: bool = False
    hidden: bool = False
    alike: list[str] = field(default_factory=list)  # other sheets of its workbook, named much as it is

    @property
    def label(self) -> str:
        sheet = f" ({'hidden ' * self.hidden}sheet {self.title})" if self.title else ""
        return Path(self.file).name + sheet

    def place(self, line: int) -> str:
        return f"sheet {self.title!r}, row {line}" if self.title else f"line {line}"

    def has_header(self, pattern: str) -> bool:
        """Whether the key of some cell near the top matches, whatever the separator turns out to be."""
        top = [cell for _, cells in self.cells[:40] for cell in cells] or re.split(
            r"[,;\t|\n]", self.text[:5000]
        )
        return any(re.fullmatch(pattern, key(cell)) for cell in top)

    def separators(self) -> str:
        declared = SEPARATOR_LINE.match(self.text)
        return declared[1] if declared and declared[1] in SEPARATORS else SEPARATORS

    def lines(self, separator: str) -> Iterator[Line]:
        """The rows that hold something, with their line numbers."""
        if self.title:
            yield from self.cells
            return
        reader = csv.reader(io.StringIO(self.text), delimiter=separator, skipinitialspace=True)
        start = 1
        try:
            for raw in reader:
                if any(row := [tidy(cell) for cell in raw]):
                    yield start, list(row)
                start = reader.line_num + 1
        except csv.Error as error:
            remedy = "Check that every quotation mark is closed"
            raise refusal("syntax", f"line {start}", f"it is not CSV ({error})", remedy, self.file) from None


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES


def open_sheet(path: Path, names: Sequence[str]) -> Sheet:
    """The table in a file. Of a workbook with several sheets, the one that has one of these names."""
    raw = read_bytes(path)
    if not raw.startswith(b"PK\x03\x04"):
        return Sheet(str(path), text=decode(raw, path), guessed_encoding=encoding_of(raw) == LEGACY)
    sheets = _workbook(raw, path)
    named = [sheet for sheet in sheets if key(sheet.title) in map(key, names)]
    found = named or _tabular(sheets)
    if len(found) != 1:
        cause = f"its sheets with data are {[sheet.title for sheet in sheets]}"
        raise refusal("no_such_sheet", "", cause, f"Name one sheet {names[0]!r}", path)
    stem = key(found[0].title)
    found[0].alike = [
        s.title for s in sheets if named and s is not found[0] and key(s.title).startswith(stem)
    ]
    return found[0]


def _named_beside_hidden(sheets: list[Sheet], names: Sequence[str]) -> bool:
    """Whether a sheet has one of these names, beside a hidden one that may hold another table."""
    return any(s.hidden for s in sheets) and any(key(s.title) in map(key, names) for s in sheets)


def _tabular(sheets: list[Sheet]) -> list[Sheet]:
    """Without the hidden sheets, and those of notes, which have one column."""
    shown = [sheet for sheet in sheets if not sheet.hidden]
    return [s for s in shown if any(cell != "" for _, cells in s.cells for cell in cells[1:])] or sheets


class Book:
    """The tables of one network: the sheets of a workbook, the files of a folder, or one file.

    A file that has a usual name, such as `link.csv`, stands for its folder. With no main names, the
    network is not made of tables, and only the files that the user names are read.
    """

    def __init__(self, path: Path, main_names: Sequence[str] = ()) -> None:
        self.path, self.main_names = path, main_names
        self.unread: dict[str, list[Path | Sheet]] = {}
        self._named: set[Path] = set()  # by the user, and so read whatever they are called
        if not main_names:
            return
        sheets = _workbook(read_bytes(path), path) if _is_workbook(path) and not path.is_dir() else []
        if len(_tabular(sheets)) > 1 or (len(sheets) > 1 and _named_beside_hidden(sheets, main_names)):
            for sheet in sheets:
                self.unread.setdefault(key(sheet.title), []).append(sheet)
            return
        if path.is_dir() or key(path.stem) in map(key, main_names):
            for file in sorted((path if path.is_dir() else path.parent).glob("*")):
                if file.suffix.lower() in TABLE_SUFFIXES and not file.name.startswith(("~$", ".")):
                    self.unread.setdefault(key(file.stem), []).append(file)
        if not path.is_dir():
            for name in main_names:
                self.unread.pop(key(name), None)
            self.unread[key(main_names[0])] = [path]

    def main(self) -> Sheet:
        sheet = self.take(self.main_names)
        if sheet is None:
            remedy = f"Name the file or sheet {' or '.join(map(repr, self.main_names[:2]))}"
            raise refusal("missing_table", "", f"it has no table of {self.main_names[0]}", remedy, self.path)
        return sheet

    def take(self, names: Sequence[str], instead: Path | None = None) -> Sheet | None:
        """The table with one of these names, unless the user named a file to read instead."""
        if instead is not None:
            for name in names:
                self.unread[key(name)] = [f for f in self.unread.get(key(name), []) if not _same(f, instead)]
            self._named.add(instead.resolve())
            return open_sheet(instead, names)
        found = [table for name in names for table in self.unread.pop(key(name), [])]
        if len(found) > 1:
            cause = f"{' and '.join(map(_label, found))} could each be the table of {names[0]}"
            raise refusal("ambiguous_table", "", cause, "Rename or move all but one", self.path)
        return next((open_sheet(t, names) if isinstance(t, Path) else t for t in found), None)

    def leftovers(self) -> list[str]:
        left = [table for tables in self.unread.values() for table in tables]
        return [_label(t) for t in left if isinstance(t, Sheet) or t.resolve() not in self._named]


def _same(table: Path | Sheet, path: Path) -> bool:
    return Path(table.file if isinstance(table, Sheet) else table).resolve() == path.resolve()


def _label(table: Path | Sheet) -> str:
    return table.label if isinstance(table, Sheet) else table.name


def _workbook(raw: bytes, path: Path) -> list[Sheet]:
    return [
        Sheet(str(path), title, cells=cells, hidden=hidden)
        for title, hidden, cells in read_workbook(raw, path)
        if cells
    ]
