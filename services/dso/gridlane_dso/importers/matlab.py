"""The small part of MATLAB that MATPOWER case files use, interpreted without running anything.

It knows assignments of numbers, text and matrices, arithmetic, a few functions, indexing by row and
column, and the lists of column names. Any other statement is refused by its line.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridlane_shared.errors import InputError
from gridlane_shared.text import refusal, shown
from gridlane_shared.wire import Floats

MAX_DEPTH = 40
MAX_CELLS = 100_000_000  # cells that one file may compute in all
TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|[%\#][^\n]*|\.\.\.[^\n]*\n?)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?!\w))
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]}'])(?:'(?:[^'\n]|'')*+'|"[^"\n]*"))
    |(?P<symbol>\.[*/^]|.|\n)""",
    re.VERBOSE,
)
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "log10", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


NAME_LISTS = {  # in the order in which MATPOWER returns them, which is not always that of the columns
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool  # white space comes before it


@dataclass
class Variable:
    value: Floats | str | None  # None for a cell array, whose contents no model uses
    line: int
    row_lines: list[int] = field(default_factory=list)

    def line_of(self, row: int) -> int:
        return self.row_lines[row] if row < len(self.row_lines) else self.line


def _without_block_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        yield "" if depth else line
        depth -= depth > 0 and line.strip() == "%}"


def _tokens(text: str) -> Iterator[Token]:
    line, spaced = 1, False
    for match in TOKEN.finditer("\n".join(_without_block_comments(text))):
        kind = match.lastgroup or ""
        if kind != "skip":
            yield Token(kind, match[0], line, spaced)
        spaced = kind == "skip"
        line += match[0].endswith("\n")
    yield from [Token("end", "", line, False)] * 3


def _scalar(number: float) -> Floats:
    return np.array([[number]], dtype=float)


def interpret(text: str, file: str) -> tuple[str, dict[str, Variable]]:
    """The name of the struct that the file returns, if it does, and every variable: `mpc.bus` is one."""
    machine = _Interpreter(text, file)
    with np.errstate(all="ignore"):  # NaN and infinity are named later, with their rows
        machine.run()
    return machine.result, machine.variables


class _Interpreter:
    def __init__(self, text: str, file: str) -> None:
        self.tokens, self.file = list(_tokens(text)), file
        self.at = self.cells = self.depth = 0
        self.result = "mpc"
        self.variables: dict[str, Variable] = {}
        self.in_brackets = False  # there, white space separates cells
        self.ends: list[int] = []  # what `end` stands for in the indexes being read
        self.row_lines: list[int] = []

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        self.at += 1
        return self.peek(-1)

    def accept(self, *texts: str) -> bool:
        found = self.peek().text in texts
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def refuse(self, cause: str, remedy: str = "", line: int = 0) -> InputError:
        remedy = remedy or "Write plain numbers, or have MATPOWER's savecase write the file again"
        return refusal("statement", f"line {line or self.peek().line}", cause, remedy, self.file)

    def unexpected(self) -> InputError:
        token = self.peek()
        if token.kind == "end":
            return self.refuse("the file ends in the middle of a statement", "Check that it is complete")
        what = "the end of the line" if token.text == "\n" else shown(token.text)
        return self.refuse(f"this is not a statement that gridlane reads ({what} does not fit)")

    def run(self) -> None:
        while self.accept("\n", ";", ","):
            pass
        if self.accept("function"):
            one_by_one = self.accept("[") and self.peek(1).text != "]"  # as in version 1 of the format
            self.result = "" if one_by_one else self.peek().text
            while self.peek().kind != "end" and not self.accept("\n"):
                self.take()
        while self.peek().kind != "end":
            if self.accept("end", "endfunction", "return"):
                while self.accept("\n", ";", "end"):
                    pass
                if self.peek().kind != "end":
                    raise self.refuse("statements follow the end of the function", "Remove them")
            elif not self.accept("\n", ";", ","):
                self.statement()
                if self.peek().text not in ("\n", ";", ",", ""):
                    raise self.unexpected()

    def statement(self) -> None:
        first = self.peek()
        if self.accept("define_constants"):
            for names in NAME_LISTS.values():
                self.variables |= {name: Variable(_scalar(n), first.line) for name, n in names.items()}
        elif self.accept("["):
            self.name_list(first.line)
        elif first.kind == "name" and self.peek(1).text == "=" and first.text != self.result:
            self.at += 2
            self.row_lines = []
            value = (
                self.text_or_cells() if self.peek().kind == "text" or self.peek().text == "{" else self.span()
            )
            self.variables[first.text] = Variable(value, first.line, self.row_lines)
        elif first.text in self.variables and self.peek(1).text == "(":
            self.assign_part(self.take().text)
        else:
            raise self.unexpected()

    def name_list(self, line: int) -> None:
        names = []
        while not self.accept("]"):
            if self.peek().kind != "name" and self.peek().text != "~":
                raise self.unexpected()
            names.append(self.take().text)
            self.accept(",")
        self.expect("=")
        columns = NAME_LISTS.get(self.peek().text, {})
        if not 0 < len(names) <= len(columns):
            raise self.unexpected()
        self.take()
        if self.accept("("):
            self.expect(")")
        for name, number in zip(names, columns.values(), strict=False):
            self.variables[name] = Variable(_scalar(number), line)

    def text_or_cells(self) -> str | None:
        if not self.accept("{"):
            return self.take().text[1:-1]
        while not self.accept("}"):
            if self.peek().kind not in ("text", "number") and self.peek().text not in ("\n", ";", ",", "-"):
                raise self.unexpected()
            self.take()
        return None

    def assign_part(self, name: str) -> None:
        target = self.matrix_named(name).copy()
        part = self.indexes(target, name)
        self.expect("=")
        value, shape = self.span(), target[part].shape
        if value.size > 1 and value.size == shape[0] * shape[1] and 1 in shape and 1 in value.shape:
            value = value.reshape(shape)
        if value.size != 1 and value.shape != shape:
            raise self.refuse(f"{_size(value.shape)} values cannot fill {_size(shape)} cells of {name}")
        target[part] = value
        self.variables[name].value = target

    def matrix_named(self, name: str) -> Floats:
        value = self.variables[name].value
        if not isinstance(value, np.ndarray):
            raise self.refuse(f"{name} holds text, not numbers")
        self.spend(value.size)
        return value

    def spend(self, cells: float) -> None:
        self.cells += int(min(cells, MAX_CELLS)) + 1
        if self.cells > MAX_CELLS:
            raise self.refuse("the file computes too many numbers")

    def indexes(self, matrix: Floats, name: str) -> Any:
        outside, self.in_brackets = self.in_brackets, False
        chosen = []
        for opening, size in zip("(,", matrix.shape, strict=True):
            self.expect(opening)
            self.ends.append(size)
            numbers = np.arange(1.0, size + 1) if self.accept(":") else self.span().ravel()
            self.ends.pop()
            if not ((numbers >= 1) & (numbers <= size) & (numbers == np.round(numbers))).all():
                raise self.refuse(f"an index is outside {name}, which is {_size(matrix.shape)}", "Correct it")
            chosen.append(numbers.astype(int) - 1)
        self.expect(")")
        self.in_brackets = outside
        self.spend(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)

    def span(self) -> Floats:
        """An expression, or a range `first:last`."""
        first = self.sum()
        if not self.accept(":"):
            return first
        last = self.sum()
        if first.size != 1 or last.size != 1 or not np.isfinite(last - first).all():
            raise self.refuse("a range needs two finite numbers")
        count = max(np.floor(last.item() - first.item()) + 1, 0)
        self.spend(10 * count)
        return first + np.arange(count)

    def sum(self) -> Floats:
        value = self.product()
        while self.peek().text in ("+", "-"):
            if self.in_brackets and self.peek().spaced and not self.peek(1).spaced:
                break  # [1 -2] has two cells
            value = self.apply(self.take().text, value, self.product())
        return value

    def product(self) -> Floats:
        value = self.signed(self.power)
        while self.peek().text in ("*", "/", ".*", "./"):
            value = self.apply(self.take().text, value, self.signed(self.power))
        return value

    def signed(self, operand: Callable[[], Floats]) -> Floats:
        negative = False
        while self.peek().text in ("+", "-"):
            negative ^= self.take().text == "-"
        return -operand() if negative else operand()

    def power(self) -> Floats:
        value = self.primary()
        while self.peek().text in ("^", ".^"):
            value = self.apply(self.take().text, value, self.signed(self.primary))
        return value

    def apply(self, symbol: str, left: Floats, right: Floats) -> Floats:
        scalars = left.size == 1, right.size == 1
        cellwise = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(symbol, True)
        fitting = all(a == b or 1 in (a, b) for a, b in zip(left.shape, right.shape, strict=True))
        if not (cellwise and fitting):
            sizes = f"{_size(left.shape)} {symbol} {_size(right.shape)}"
            raise self.refuse(
                f"{sizes} is not arithmetic cell by cell", "Check the sizes, and use .* ./ or .^"
            )
        self.spend(np.prod(np.maximum(left.shape, right.shape), dtype=float))
        return np.asarray(OPERATORS[symbol[-1]](left, right))

    def primary(self) -> Floats:
        token = self.peek()
        if token.kind == "number":
            return _scalar(float(self.take().text.lower().replace("d", "e")))
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.refuse("the brackets nest too deeply")
        value = self.matrix() if self.accept("[") else self.group() if token.text == "(" else self.named()
        self.depth -= 1
        return value

    def group(self) -> Floats:
        outside, self.in_brackets = self.in_brackets, False
        self.expect("(")
        value = self.span()
        self.expect(")")
        self.in_brackets = outside
        return value

    def named(self) -> Floats:
        if self.peek().kind != "name":
            raise self.unexpected()
        name = self.take().text
        called = self.peek().text == "(" and not (self.in_brackets and self.peek().spaced)
        if name in self.variables:
            value = self.matrix_named(name)
            return np.asarray(value[self.indexes(value, name)]) if called else value
        if name in FUNCTIONS and called:
            return FUNCTIONS[name](self.group())
        if name in CONSTANTS or (name == "end" and self.ends):
            return _scalar(CONSTANTS[name] if name in CONSTANTS else self.ends[-1])
        cause = f"{shown(name)} is neither defined above nor a function that gridlane knows"
        raise self.refuse(cause, line=self.peek(-1).line)

    def matrix(self) -> Floats:
        outside, self.in_brackets = self.in_brackets, True
        rows: list[Floats] = []
        lines: list[int] = []
        while not self.accept("]"):
            if not self.accept("\n", ";"):
                line, row = self.peek().line, self.matrix_row()
                if rows and row.size and row.shape[1] != rows[0].shape[1]:
                    cause = f"this row has {row.shape[1]} cells, and line {lines[0]} has {rows[0].shape[1]}"
                    raise self.refuse(cause, "Give every row the same columns, with decimal points", line)
                if row.size:
                    rows.append(row)
                    lines += [line] * len(row)
        self.in_brackets, self.row_lines = outside, lines
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def matrix_row(self) -> Floats:
        cells = []
        while self.peek().text not in ("\n", ";", "]"):
            cells.append(self.span())
            if not (self.accept(",") or self.peek().spaced or self.peek().text in ("\n", ";", "]")):
                raise self.unexpected()
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1:
            raise self.refuse("the parts of this row differ in height")
        return np.hstack(cells) if cells else np.zeros((0, 0))


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
