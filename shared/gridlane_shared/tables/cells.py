"""One cell as an id, a period, a flag or a number."""

import math
import re
from typing import Literal

Cell = str | float | bool
Line = tuple[int, list[Cell]]  # a row of a table, with its number
Mark = Literal[".", ","]
BLANKS = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none", "\\n"})
TRUE = frozenset({"1", "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "ja"})
FALSE = frozenset({"0", "false", "f", "no", "n", "off", "falsch", "faux", "falso", "nein"})
SWITCH = {"closed": True, "open": False}  # of a road or a node, these words mean the reverse
INVISIBLE = " \t\n\u00a0\u200b\u202f\ufeff"
KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how exports keep Excel from dropping the zeros of 007
WHOLE = re.compile(r"(-?\d+)\.0")
CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::00)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE | re.ASCII)
STAMP = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d)(?::00)?", re.ASCII)
SPACES = " '’\u00a0\u202f\u2009"  # set between thousands under either decimal mark


class Uncomputed(str):
    """A formula that was saved without its value, as scripts save them."""


class Percent(float):
    """A workbook's number that is shown with a per cent sign. `share` is what it shows, over 100."""

    share: float


def _number_form(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}{SPACES}]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


FORMS: dict[Mark, re.Pattern[str]] = {".": _number_form(".", ","), ",": _number_form(",", ".")}
TO_PLAIN = {".": str.maketrans("", "", f",{SPACES}"), ",": str.maketrans(",", ".", f".{SPACES}")}


def tidy(text: str) -> str:
    text = text.strip(INVISIBLE).replace("\u00a0", " ")
    return kept[1] if text.startswith("=") and (kept := KEPT_AS_TEXT.fullmatch(text)) else text


def as_id(cell: Cell) -> str:
    """Text as typed, but for the `.0` that a spreadsheet or pandas adds to a whole number."""
    text = str(cell)
    whole = WHOLE.fullmatch(text)
    return whole[1] if whole else text


def as_period(cell: Cell) -> str:
    """A time of day becomes HH:MM, however a spreadsheet rewrote it, so that both operators' labels agree."""
    clock = CLOCK.fullmatch(text := as_id(cell))
    if not clock:
        return " ".join(stamp.groups()) if (stamp := STAMP.fullmatch(text)) else text
    hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
    return f"{hour:02}:{clock[2]}"


def as_flag(cell: Cell, switch: bool = False) -> bool | None:
    word = as_id(cell).casefold()
    return True if word in TRUE else False if word in FALSE else SWITCH.get(word) if switch else None


def as_number(cell: Cell, mark: Mark) -> float | None:
    """The finite number that `cell` spells with this decimal mark, if any."""
    if isinstance(cell, str):
        text = cell.replace("−", "-")
        if not FORMS[mark].fullmatch(text):
            return None
        cell = float(text.translate(TO_PLAIN[mark]))
    return None if isinstance(cell, bool) or not math.isfinite(cell) else cell
