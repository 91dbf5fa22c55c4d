"""The power case, format version 1. Per-unit values are on `base_mva` and each bus's own base voltage."""

from typing import Annotated, Literal

from pydantic import Field

from gridlane_shared.schema import (
    Case,
    Element,
    Id,
    NonNegative,
    NonNegativeByPeriod,
    Number,
    NumberByPeriod,
    Positive,
    PositiveByPeriod,
    Share,
)
from gridlane_shared.wire import Interface

Efficiency = Annotated[Share, Field(ge=0.01)]
Ratio = Annotated[Number, Field(ge=0.1, le=10)]


class Bus(Element):
    id: Id
    load_mw: NumberByPeriod = Field(0, description="Regular load. Negative for fixed generation.")
    load_mvar: NumberByPeriod = 0
    shunt_mw: Number = Field(0, description="Drawn at 1 p.u. (MATPOWER's Gs).")
    shunt_mvar: Number = Field(0, description="Injected at 1 p.u. (MATPOWER's Bs): positive for a capacitor.")
    v_min_pu: NonNegative | None = Field(None, description="Soft, (83). Default: no limit.")
    v_max_pu: Positive | None = Field(None, description="Soft, (64). Default: no limit.")
    base_kv: Positive | None = Field(None, description="For reference only.")
    x: Number | None = None
    y: Number | None = None


class Line(Element):
    """A line, transformer or closed switch, pointing either way: a π section between two ideal taps."""

    id: Id
    tail: Id = Field(alias="from")
    head: Id = Field(alias="to")
    r_pu: NonNegative
    x_pu: Number
    b_pu: Number = Field(0, description="Shunt susceptance, half at each end. Negative when magnetising.")
    g_pu: NonNegative = Field(0, description="Shunt conductance (iron losses), half at each end.")
    tap_from: Ratio = Field(1, description="The `from` bus's voltage over that of the π section's end.")
    tap_to: Ratio = Field(1, description="The same at the `to` bus.")
    rating_mva: Positive | None = Field(None, description="Soft, (61), at both ends. Default: no limit.")
    rated_by: Literal["power", "current"] = Field(
        "power", description="`current`: the limit is the current that carries `rating_mva` at 1 p.u."
    )
    in_service: bool = Field(True, description="False for an open tie.")


class CostPoint(Element):
    p_mw: Number
    cost_per_h: Number


class Source(Element):
    """What substations and generators share. All cost terms add up."""

    bus: Id
    q_min_mvar: NumberByPeriod | None = Field(None, description="Default: no limit.")
    q_max_mvar: NumberByPeriod | None = Field(None, description="Default: no limit.")
    cost_per_h: Number = Field(0, description="A fixed cost.")
    cost_per_mw2h: NonNegative = Field(0, description="a in (52).")
    cost_per_mvarh: Number = 0
    cost_per_mvar2h: NonNegative = 0
    cost_curve: list[CostPoint] = Field([], description="Convex, piecewise linear, extended past its ends.")


class Substation(Source):
    """The slack bus of one tree. Its limits are soft."""

    voltage_pu: PositiveByPeriod = 1
    price_per_mwh: NumberByPeriod = Field(0, description="ρ_sub in (51). Exports earn it.")
    p_min_mw: NumberByPeriod | None = Field(None, description="Default: no limit. 0 forbids exports.")
    p_max_mw: NumberByPeriod | None = Field(None, description="Default: no limit.")


class Generator(Source):
    """A dispatchable unit. Its limits are hard; `p_mw`, `q_mvar` and `voltage_pu` serve a power flow only."""

    id: Id
    p_min_mw: NumberByPeriod = 0
    p_max_mw: NumberByPeriod
    q_min_mvar: NumberByPeriod | None = Field(0, description="null: no limit.")
    q_max_mvar: NumberByPeriod | None = Field(0, description="null: no limit.")
    ramp_mw: NonNegative | None = Field(None, description="(67), from one period to the next. Default: none.")
    cost_per_mwh: NumberByPeriod = Field(0, description="b in (52).")
    p_mw: NumberByPeriod | None = Field(None, description="Set point. Default: the allowed output nearest 0.")
    q_mvar: NumberByPeriod | None = Field(None, description="Set point, with the same default.")
    voltage_pu: PositiveByPeriod | None = Field(None, description="Held in place of `q_mvar`: a PV bus.")


class Renewable(Element):
    """Solar or wind. A power flow takes all that is available, at unity power factor."""

    id: Id
    bus: Id
    kind: Literal["solar", "wind", "other"] = Field("solar", description="A label.")
    available_mw: NonNegativeByPeriod
    curtailable: bool = True
    cost_per_mwh: Number = Field(0, description="Of the energy produced.")
    curtailment_cost_per_mwh: NonNegative = Field(0, description="Of the energy left unused.")
    q_max_mvar: NonNegative = Field(0, description="Reactive power that the inverter can give or take.")


class Storage(Element):
    """A battery on the feeder. It is idle in a power flow."""

    id: Id
    bus: Id
    energy_mwh: Positive
    power_mw: Positive = Field(description="The most that it draws or delivers, at the bus.")
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_start: Share = 0.5
    soc_end: Share | None = Field(None, description="The least level at the end. Default: `soc_start`.")
    soc_min: Share = 0
    soc_max: Share = 1
    cost_per_mwh: NonNegative = Field(0, description="Wear, on the energy delivered.")


class Station(Element):
    id: Id
    bus: Id


class DemandResponse(Element):
    """Price-elastic regular load, (49) and (74). Negative loads do not respond."""

    tariff_per_mwh: PositiveByPeriod = Field(description="ζ_ini.")
    tariff_min_ratio: Share = 0.8
    tariff_max_ratio: Annotated[Number, Field(ge=1, le=100)] = 1.2
    self_elasticity: Annotated[Number, Field(ge=-100, le=0)]
    cross_elasticity: Annotated[Number, Field(ge=-100, le=100)] = Field(
        0, description="To each other period."
    )
    min_satisfaction: Share = 0.8


class PowerCase(Case):
    base_mva: Annotated[Number, Field(ge=1e-6, le=1e6)]
    substations: list[Substation] = Field(min_length=1)
    buses: list[Bus] = Field(min_length=1)
    lines: list[Line] = Field(
        [], description="Those in service form one tree a substation; twins are allowed."
    )
    generators: list[Generator] = Field([])
    renewables: list[Renewable] = Field([])
    storage: list[Storage] = Field([])
    stations: list[Station] = Field([])
    demand_response: DemandResponse | None = None
    reserve_share: Share = Field(0, description="ε_d in (70) and (71).")
    peak_valley_cost_per_mw: NonNegative = Field(0, description="(53).")
    voltage_penalty_per_pu: Positive | None = Field(
        None,
        description="(82): currency per p.u. of squared voltage, bus and hour. Default: scaled to costs.",
    )
    overload_penalty_per_mwh: Positive | None = Field(
        None, description="For passing a line or substation limit. Default: scaled to costs."
    )
    reserve_penalty_per_mwh: Positive | None = Field(
        None, description="For missing reserve. Default: scaled to costs."
    )
    reverse_flow: bool = Field(True, description="False applies (62) and (63).")

    def interface(self) -> Interface:
        stations = sorted(station.id for station in self.stations)
        return Interface(stations=stations, periods=self.periods, period_hours=self.period_hours)
