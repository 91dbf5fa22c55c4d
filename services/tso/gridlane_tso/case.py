"""The transport case, format version 1."""

from typing import Annotated

from pydantic import Field

from gridlane_shared.schema import (
    Case,
    Element,
    Id,
    NonNegative,
    NonNegativeByPeriod,
    Number,
    Positive,
    PositiveByPeriod,
    Share,
)
from gridlane_shared.wire import Interface

GV = "GV"  # the class of all traffic that does not charge

Efficiency = Annotated[float, Field(ge=0.01, le=1, description="Energy into the battery per energy drawn.")]
BprPower = Annotated[float, Field(ge=0, le=30, description="The power in (1).")]


class Node(Element):
    id: Id
    x: Number | None = None
    y: Number | None = None
    through: bool = Field(True, description="False for a zone where trips only start or end.")


class Road(Element):
    """A one-way road, with a charging lane if it names a station."""

    id: Id
    tail: Id = Field(alias="from")
    head: Id = Field(alias="to")
    capacity_veh_per_h: PositiveByPeriod
    free_flow_min: NonNegative
    length_km: NonNegative | None = Field(None, description="Required when there are EV classes.")
    bpr_alpha: NonNegative = Field(0.15, description="The factor in (1).")
    bpr_beta: BprPower = 4
    toll: NonNegativeByPeriod = Field(0, description="Currency a vehicle.")
    max_charge_kwh: NonNegative = Field(0, description="L in (38): the most that one EV takes on the lane.")
    station: Id | None = Field(None, description="The station that feeds the lane; roads may share one.")
    efficiency: Efficiency = 1


class Charger(Element):
    """A plug-in site. A stop takes wait_min·(1 + wait_alpha·(stops/capacity)^wait_beta), plus plug time."""

    id: Id
    node: Id
    station: Id | None = Field(None, description="The station that feeds it. Default: its own id.")
    power_kw: float = Field(ge=0.1, le=1e6, description="Power into one battery.")
    max_charge_kwh: Positive = Field(description="L in (30): the most that one EV takes at a stop.")
    capacity_veh_per_h: PositiveByPeriod = Field(description="Stops an hour that it is built for.")
    wait_min: NonNegative = Field(3, description="Time lost at an empty site.")
    wait_alpha: NonNegative = 1
    wait_beta: BprPower = 3
    efficiency: Efficiency = 1

    @property
    def fed_by(self) -> str:
        return self.station or self.id


class Demand(Element):
    origin: Id = Field(alias="from")
    destination: Id = Field(alias="to")
    trips: NonNegativeByPeriod = Field(description="Vehicles that leave in each period (not per hour).")


class EvClass(Element):
    """EVs that want to charge on the way. All other traffic is the class `GV`."""

    name: Id
    share: Share = Field(description="Of every pair's trips.")
    battery_kwh: Positive
    kwh_per_km: NonNegative
    soc_start: Share
    soc_end: Share = Field(description="The least state of charge on arrival, (40).")
    soc_min: Share = Field(description="The least state of charge at any node, (36).")
    soc_max: Share = Field(1, description="The most, (37).")
    omega_per_kwh: Positive = Field(
        description="ω in (30): what the first kWh on a lane is worth, in currency."
    )
    max_stops: int = Field(1, ge=0, le=5, description="Plug-in stops on one trip.")
    early_cost_per_h: NonNegative | None = Field(None, description="Default: the case's.")
    late_cost_per_h: NonNegative | None = Field(None, description="Default: the case's.")


class Flexibility(Element):
    """In place of a shift matrix: a share of each period's trips may leave anywhere within a window."""

    share: Share
    earlier_h: NonNegative = 1
    later_h: NonNegative = 1


class TransportCase(Case):
    value_of_time_per_h: Positive = Field(10, description="η in (4), currency an hour.")
    distance_cost_per_km: NonNegative = Field(0, description="Currency a vehicle-km, for every class.")
    nodes: list[Node] = Field([], description="Optional. If given, it lists every node.")
    roads: list[Road] = Field(min_length=1)
    chargers: list[Charger] = Field([])
    demand: list[Demand] = Field(description="Rows for the same pair add up.")
    ev_classes: list[EvClass] = Field([])
    shift_matrix: list[list[Share]] | None = Field(None, description="(13): row t, the diagonal must stay.")
    flexibility: Flexibility | None = None
    early_cost_per_h: NonNegative = Field(0, description="Currency a trip, for each hour of leaving early.")
    late_cost_per_h: NonNegative = Field(0, description="Currency a trip, for each hour of leaving late.")

    def interface(self) -> Interface:
        stations = {road.station for road in self.roads if road.station} | {c.fed_by for c in self.chargers}
        return Interface(stations=sorted(stations), periods=self.periods, period_hours=self.period_hours)

    def node_ids(self) -> list[str]:
        """The listed nodes, then any other end of a road."""
        ends = (name for road in self.roads for name in (road.tail, road.head))
        return list(dict.fromkeys([*(node.id for node in self.nodes), *ends]))
