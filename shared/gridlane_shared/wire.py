"""All that crosses between the coordinator and an operator."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from gridlane_shared.errors import Problem

Floats = NDArray[np.float64]
Formulation = Literal["published", "welfare"]
Series = dict[str, list[float]]
"""Station id -> one value a period."""


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class RunOptions(Message):
    """How to solve a pair of cases."""

    case: int = Field(5, ge=1, le=6, description="The paper's case, 1 to 6.")
    formulation: Formulation = "published"
    engine: Literal["tuned", "ipopt"] = Field("tuned", description="The TSO's engine.")
    solver: Literal["clarabel", "mosek"] = Field("clarabel", description="The DSO's conic solver.")
    method: Literal["accelerated", "plain"] = Field("accelerated", description="The ADMM variant.")
    penalty: float | None = Field(
        None, ge=1e-6, le=1e9, description="A fixed ADMM penalty, currency/MWh per MW. Default: automatic."
    )
    tolerance_mw: float | None = Field(
        None, ge=1e-9, le=1e3, description="Load accuracy. Default: scaled to the station loads."
    )
    gap: float = Field(1e-6, ge=1e-14, le=0.1, description="Relative gap of the traffic equilibrium.")
    max_rounds: int = Field(300, ge=1, le=10_000)
    ev_share: float | None = Field(
        None, ge=0, le=1, description="Scale the EV classes to this total share of all trips."
    )
    max_table_rows: int = Field(
        50_000,
        ge=1,
        le=100_000_000,
        description="Rows kept, largest first, in per-route and per-pair tables.",
    )

    @property
    def coordinated(self) -> bool:
        return self.case >= 3

    @property
    def traffic_shifts(self) -> bool:
        return self.case not in (1, 3)

    @property
    def load_responds(self) -> bool:
        return self.case >= 5

    @property
    def battery_modelled(self) -> bool:
        return self.case != 6


class Interface(Message):
    """What an operator discloses of a case."""

    stations: list[str]
    periods: list[str]
    period_hours: float = Field(gt=0)

    def to_array(self, series: Series) -> Floats:
        """[station, period], in this interface's order. Raises ValueError for any other shape."""
        if set(series) != set(self.stations) or any(len(v) != len(self.periods) for v in series.values()):
            raise ValueError(
                f"expected {len(self.periods)} values for each of the case's {len(self.stations)} stations"
            )
        values = np.array([series[station] for station in self.stations], dtype=float)
        return values.reshape(len(self.stations), len(self.periods))

    def to_series(self, values: Floats) -> Series:
        return dict(zip(self.stations, values.tolist(), strict=True))

    def mismatches(self, power: Self) -> list[Problem]:
        """Why this, the transport side, cannot be coupled to `power`."""
        problems = []
        for ours, theirs, has, lacks in (
            (self, power, "transport", "power"),
            (power, self, "power", "transport"),
        ):
            known = set(theirs.stations)
            problems += [
                Problem(
                    "station_mismatch",
                    f"station {station!r}",
                    f"it is in the {has} case but not in the {lacks} case",
                    f"Add it to the {lacks} case, or spell the id alike in both",
                )
                for station in ours.stations
                if station not in known
            ]
        for field in ("periods", "period_hours"):
            if getattr(self, field) != getattr(power, field):
                cause = (
                    f"the transport case has {getattr(self, field)}, the power case {getattr(power, field)}"
                )
                problems.append(Problem("period_mismatch", field, cause, "Give both cases the same periods"))
        return problems


class RoundRequest(Message):
    """Half a round, (77) or (78). In Cases 1 and 2 only the DSO's `other_loads_mw` counts."""

    multipliers: Series = Field(description="ρ, currency/MWh.")
    other_loads_mw: Series = Field(description="z for the TSO, x for the DSO.")
    penalty: dict[str, list[Annotated[float, Field(ge=0)]]] = Field(description="b, currency/MWh per MW.")
    accuracy_mw: float = Field(1e-4, gt=0, description="How closely the answer's loads are needed.")
    final: bool = Field(True, description="False allows a looser solve: the run cannot end on this round.")


class RoundReply(Message):
    loads_mw: Series
