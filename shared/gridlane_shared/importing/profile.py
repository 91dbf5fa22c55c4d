"""The options that both imports take, and the table of factors that spreads one snapshot over the periods."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.importing.draft import Draft, listed
from gridlane_shared.importing.periods import pick_from_case, set_periods
from gridlane_shared.schema import Element, Id, Positive
from gridlane_shared.tables import Column, Row, key
from gridlane_shared.tables.cells import as_period
from gridlane_shared.text import name_as_text, shown
from gridlane_shared.validation import parse

M = TypeVar("M", bound=Element)
PROFILE_TABLE = ("profile", "profiles")
PROFILE_COLUMNS = [
    Column("period", "period", ("hour", "time"), required=True),
    Column("trips", "share", ("traffic",)),
    Column("load", "share", ("loads",)),
    Column("price_per_mwh"),
    Column("tariff_per_mwh"),
]
STATION_TABLE = ("stations", "station")
STATION_COLUMN = Column("station", "id", ("station_id", "id"), required=True)


def _labels(value: Any) -> Any:
    labels = value.split(",") if isinstance(value, str) else value
    return [as_period(str(label).strip()) for label in labels] if isinstance(labels, list | tuple) else value


class ImportOptions(Element):
    name: Id | None = None
    currency: Id | None = None
    crs: Id | None = None
    periods: Annotated[list[Id], Field(min_length=1), BeforeValidator(_labels)] | None = None
    period_hours: Positive | None = None
    profile: Path | None = None
    stations: Path | None = None


def parse_options(model: type[M], given: dict[str, Any]) -> M:
    """Problems are placed at the command line's spelling of each option."""
    try:
        return parse(model, {name: value for name, value in given.items() if value is not None})
    except InputError as error:
        flags = [Problem(p.code, f"--{p.place.replace('_', '-')}", p.cause, p.remedy) for p in error.problems]
        raise InputError(flags) from None


@dataclass
class Profile:
    draft: Draft
    columns: dict[str, list[float]] = field(default_factory=dict)  # by key; one value a period
    headers: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def get(self, name: str) -> list[float] | None:
        self.used.add(key(name))
        return self.columns.get(key(name))

    def for_row(self, row: Row, default: str) -> list[float] | None:
        """The factors that a row's `profile` cell names, or else those of the default column."""
        name = row.fields.pop("profile", None)
        if name is not None and self.get(name) is None:
            remedy = f"Add that column to the --profile table, which has: {listed(self.headers.values())}"
            self.draft.refuse("unknown_profile", row, f"there is no profile {shown(name)}", remedy)
        return self.get(name or default)

    def spread(self, value: Any, factors: list[float] | None, scale: float = 1) -> Any:
        """One value, or one a period, times the factors. Rounding to 15 digits keeps 0.1 × 3 as 0.3."""
        if factors is None and scale == 1:
            return value
        if factors is None and not isinstance(value, list):
            return float(f"{value * scale:.15g}")
        values = value if isinstance(value, list) else [value] * len(factors or ())
        factors = factors if factors and len(factors) == len(values) else [1.0] * len(values)
        return [float(f"{v * f * scale:.15g}") for v, f in zip(values, factors, strict=True)]

    def account(self, other_side: tuple[str, ...]) -> None:
        unused = self.headers.keys() - self.used - set(map(key, other_side))
        if unused:
            self.draft.left_out.append(
                f"the profiles {listed(shown(self.headers[k]) for k in sorted(unused))}"
            )


def read_profile(draft: Draft, options: ImportOptions) -> Profile:
    """Settle the case's name and periods, and read the factors of those periods."""
    profile = Profile(draft)
    if options.periods and "periods" in draft.settings:
        pick_from_case(draft, options.periods)
    periods = options.periods or draft.settings.get("periods")
    rows: dict[str, Row] = {}
    if sheet := draft.book.take(PROFILE_TABLE, options.profile):
        table = draft.table(sheet, PROFILE_COLUMNS, "periods", others=True)
        rows = {row.fields["period"]: row for row in table.rows}
        for row in (row for row in table.rows if rows[row.fields["period"]] is not row):
            draft.refuse(
                "duplicate_id", row, f"period {shown(row.fields['period'])} comes twice", "Keep one row"
            )
        if len(own := draft.settings.get("periods", ())) == 1 and as_period(own[0]) not in rows:
            periods = options.periods  # a case of one period is a snapshot, like any network file
            draft.settings.pop("period_hours", None)
        periods = periods or list(rows)
        if lacking := [period for period in periods if as_period(period) not in rows]:
            where = Row({}, sheet.file, "")
            draft.refuse(
                "unknown_period",
                where,
                f"it has no row for {listed(lacking)}",
                "Add them, or choose --periods",
            )
        chosen = [rows[as_period(period)] for period in periods if as_period(period) in rows]
        for name in sorted(table.present - {"period"}):
            for row in (row for row in chosen if name not in row.fields):
                draft.refuse("missing_value", row, f"the cell of {shown(name)} is empty", "Fill it in")
            profile.columns[key(name)] = [row.fields.get(name, 0) for row in chosen]
            profile.headers[key(name)] = name
        draft.stop_if_refused()
    given = options.model_dump(include={"name", "currency", "crs", "period_hours"}, exclude_none=True)
    named = name_as_text(draft.path.resolve().stem)[:200] or "case"
    draft.settings = {"name": named} | draft.settings | given
    if periods is not None and periods != draft.settings.get("periods"):
        set_periods(draft, periods, list(rows))
    return profile
