"""CSV files and workbooks as people save them: sheets -> columns -> typed rows."""

from gridlane_shared.tables.columns import Column, columns_of, key
from gridlane_shared.tables.reader import Row, Table, read_table
from gridlane_shared.tables.sheets import TABLE_SUFFIXES, Book, Sheet, open_sheet

__all__ = [
    "TABLE_SUFFIXES",
    "Book",
    "Column",
    "Row",
    "Sheet",
    "Table",
    "columns_of",
    "key",
    "open_sheet",
    "read_table",
]
