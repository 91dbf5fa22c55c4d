"""A Pyomo model of one period, and its compilation to the cone program of all periods.

Pyomo's work then grows with the network only. Repeating its rows over the periods is array arithmetic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.core import expr
from scipy import sparse

from gridlane_shared.wire import Floats

CONE_ROWS = 4  # a, b, v, w of v² + w² ≤ a·b, where b is always positive
CONSTANT = -1  # the key of an expression's constant among its terms

Mask = NDArray[np.bool_]
Terms = dict[int, Any]
"""A variable's position -> its coefficient: a number, or one a period."""


@dataclass(frozen=True)
class Program:
    """Minimise `linear`·x + ½ `quadratic`·x² over the rows `matrix` @ x + `constant`.

    The first `equalities` rows are zero, the next `inequalities` at most zero, and the rest are cones of
    CONE_ROWS rows. A constraint is one such row or one cone, numbered in that order.
    """

    matrix: sparse.csr_array
    constant: Floats
    linear: Floats
    quadratic: Floats
    equalities: int
    inequalities: int

    @property
    def flat(self) -> int:
        """The number of rows before the cones."""
        return self.equalities + self.inequalities

    @property
    def cones(self) -> int:
        return (len(self.constant) - self.flat) // CONE_ROWS

    def excess(self, rows: Floats) -> Floats:
        """By how much each constraint is broken, from the values of the rows."""
        a, b, v, w = rows[self.flat :].reshape(-1, CONE_ROWS).T
        return np.concatenate([rows[: self.flat], (v * v + w * w) / np.maximum(b, 1e-12) - a])


@dataclass(frozen=True)
class Compiled:
    program: Program
    columns: dict[str, NDArray[np.intp]]  # a variable's name -> [index, period]
    constraints: dict[
        str, NDArray[np.intp]
    ]  # a constraint's name -> [index, period]; −1 where it has no limit


class Template:
    """`model` holds one period. The other members say how its parts stretch over the horizon, by name."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.model = pyo.ConcreteModel()
        self.model.by_period = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        self.shared: set[str] = set()  # variables with one value for all periods
        self.previous: dict[str, str] = {}  # variable -> the one whose last value it is; zero at first
        self.summed: set[str] = set()  # constraints that hold for the sum over the periods
        self._series: dict[int, Floats] = {}
        self._position: dict[int, int] = {}

    def data(self, values: Floats) -> Any:
        """One value a period, for use in an expression. An infinite limit lifts its constraint."""
        first = float(values[0])
        if np.isfinite(first) and (values == first).all():
            return first
        key = len(self._series)
        self.model.by_period[key] = first
        self._series[id(self.model.by_period[key])] = values
        return self.model.by_period[key]

    def compile(self) -> Compiled:
        columns, column_of = self._number_columns()
        rows: list[Terms] = []
        spans = {}
        for component in self.model.component_objects(pyo.Constraint):
            start = len(rows)
            kinds = [self._add_rows(constraint.expr, rows) for constraint in component.values()]
            if kinds:
                spans[component.name] = (kinds[0], start, len(rows))
        start = len(rows)
        rows += self._bounds()
        spans["bounds"] = ("inequality", start, len(rows))
        row, position, values = self._tabulate(rows)
        constant = np.zeros((len(rows), self.periods))
        constant[row[position == CONSTANT]] = values[position == CONSTANT]
        row_of, constraints, counts = self._number_rows(spans, constant)

        i, j = row_of[row], column_of[position]
        used = (i >= 0) & (j >= 0) & (values != 0)
        shape = (sum(counts), int(column_of.max()) + 1)
        matrix = sparse.csr_array((values[used], (i[used], j[used])), shape=shape)
        totals = np.bincount(row_of[row_of >= 0], constant[row_of >= 0], shape[0]).astype(float)
        linear, quadratic = self._costs(column_of, shape[1])
        return Compiled(
            Program(matrix, totals, linear, quadratic, counts[0], counts[1]), columns, constraints
        )

    def _number_columns(self) -> tuple[dict[str, NDArray[np.intp]], NDArray[np.intp]]:
        """Columns by name, and by position. The last position, CONSTANT, has none."""
        columns: dict[str, NDArray[np.intp]] = {}
        count = 0
        for variable in self.model.component_objects(pyo.Var):
            name, size = variable.name, len(variable)
            for item in variable.values():
                self._position[id(item)] = len(self._position)
            if name in self.previous:
                columns[name] = np.column_stack([np.full(size, -1), columns[self.previous[name]][:, :-1]])
                continue
            width = 1 if name in self.shared else self.periods
            own = count + np.arange(size * width).reshape(size, width)
            columns[name] = np.broadcast_to(own, (size, self.periods))
            count += own.size
        return columns, np.vstack([*columns.values(), np.full(self.periods, -1)])

    def _number_rows(
        self, spans: dict[str, tuple[str, int, int]], constant: Floats
    ) -> tuple[NDArray[np.intp], dict[str, NDArray[np.intp]], list[int]]:
        """The program's row for each template row and period, constraints by name, and counts by kind."""
        row_of = np.full(constant.shape, -1)
        constraints: dict[str, NDArray[np.intp]] = {}
        counts: list[int] = []
        for kind in ("equality", "inequality", "cone"):
            first = count = sum(counts)
            for name, (_, start, end) in (item for item in spans.items() if item[1][0] == kind):
                if kind == "cone":
                    cones = np.arange((end - start) // CONE_ROWS * self.periods).reshape(-1, self.periods)
                    constraints[name] = first + (count - first) // CONE_ROWS + cones
                    block = count + CONE_ROWS * cones[:, None, :] + np.arange(CONE_ROWS)[:, None]
                    row_of[start:end] = block.reshape(-1, self.periods)
                elif name in self.summed:
                    constraints[name] = row_of[start:end] = count + np.arange(end - start)[:, None]
                else:
                    finite = np.isfinite(constant[start:end])
                    numbers = count - 1 + finite.cumsum().reshape(finite.shape)
                    constraints[name] = row_of[start:end] = np.where(finite, numbers, -1)
                count = max(count, int(row_of[start:end].max(initial=-1)) + 1)
            counts.append(count - first)
        return row_of, constraints, counts

    def _add_rows(self, relation: Any, rows: list[Terms]) -> str:
        """Append a constraint's rows and return its kind. A cone is written v² + w² <= a·b, or <= b²."""
        left, right = relation.args
        if isinstance(left, expr.SumExpression) and isinstance(left.args[0], expr.PowExpression):
            sides = [right.args[0]] * 2 if isinstance(right, expr.PowExpression) else right.args
            rows += [self._terms(part) for part in (*sides, *(square.args[0] for square in left.args))]
            return "cone"
        rows.append(self._terms(left, minus=right))
        return "equality" if isinstance(relation, expr.EqualityExpression) else "inequality"

    def _bounds(self) -> Iterator[Terms]:
        for variable in self.model.component_data_objects(pyo.Var):
            if variable.lower is not None:
                yield self._terms(variable.lower, minus=variable)
            if variable.upper is not None:
                yield self._terms(variable, minus=variable.upper)

    def _costs(self, column_of: NDArray[np.intp], size: int) -> tuple[Floats, Floats]:
        terms: Terms = {}
        squares: Terms = {}
        for objective in self.model.component_data_objects(pyo.Objective):
            self._collect(objective.expr, 1.0, terms, squares)
        terms.pop(CONSTANT, None)
        row, position, values = self._tabulate([terms, squares])
        linear, quadratic = (
            np.bincount(column_of[position[row == k]].ravel(), values[row == k].ravel(), size) for k in (0, 1)
        )
        return linear.astype(float), 2 * quadratic.astype(float)

    def _tabulate(self, rows: list[Terms]) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
        """The row, the position and [period] values of every term."""
        row = np.repeat(np.arange(len(rows)), [len(terms) for terms in rows])
        position = np.array([key for terms in rows for key in terms], dtype=np.intp)
        values = np.empty((len(row), self.periods))
        for index, value in enumerate(value for terms in rows for value in terms.values()):
            values[index] = value
        return row, position, values

    def _terms(self, node: Any, minus: Any = 0.0) -> Terms:
        terms: Terms = {}
        self._collect(node, 1.0, terms)
        self._collect(minus, -1.0, terms)
        return terms

    def _collect(self, node: Any, factor: Any, terms: Terms, squares: Terms | None = None) -> None:
        """Add `factor` × an affine expression to `terms`, and any squared variables to `squares`."""
        key = self._position.get(id(node))
        if key is not None:
            terms[key] = terms.get(key, 0.0) + factor
        elif isinstance(node, float | int) or not node.is_potentially_variable():
            terms[CONSTANT] = terms.get(CONSTANT, 0.0) + factor * self._value(node)
        elif isinstance(node, expr.SumExpression):
            for part in node.args:
                self._collect(part, factor, terms, squares)
        elif isinstance(node, expr.ProductExpression):
            self._collect(node.args[1], factor * self._value(node.args[0]), terms, squares)
        elif isinstance(node, expr.NegationExpression):
            self._collect(node.args[0], -factor, terms, squares)
        elif isinstance(node, expr.PowExpression) and squares is not None and node.args[1] == 2:
            key = self._position[id(node.args[0])]
            squares[key] = squares.get(key, 0.0) + factor
        else:
            raise TypeError(f"{node} is not affine")

    def _value(self, node: Any) -> Any:
        if isinstance(node, float | int):
            return node
        if id(node) in self._series:
            return self._series[id(node)]
        if isinstance(node, expr.NegationExpression):
            return -self._value(node.args[0])
        if isinstance(node, expr.SumExpression):
            return sum(map(self._value, node.args))
        raise TypeError(f"{node} is not data: write the coefficient first, as one `data` value")
