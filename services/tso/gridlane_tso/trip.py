"""The question and the answer of trip advice (the paper's Remark 3)."""

from pydantic import Field

from gridlane_shared.results import Record
from gridlane_shared.schema import Element, Id, Share


class TripQuery(Element):
    origin: Id
    destination: Id
    period: Id = Field(description="The label of the planned departure period.")
    soc: Share | None = Field(
        None, description="State of charge at the origin. Default: the class's soc_start."
    )
    ev_class: Id | None = Field(
        None, description='Default: the first EV class. "GV" for a car that does not charge.'
    )


class Departure(Record):
    """The best way to make the trip in one period."""

    period: str
    roads: list[str] = Field(description="A plug-in stop appears as its charger's id.")
    nodes: list[str]
    energy_kwh: list[float] = Field(description="To take on each entry of roads.")
    soc: list[float] = Field(description="At each node.")
    time_min: float
    payment: float
    utility: float
    cost: float = Field(description="Time, tolls and payment.")


class Alternative(Departure):
    shift_cost: float = Field(description="Of leaving this much earlier or later.")
    saving: float = Field(
        description="Against the planned period, after shift_cost; `welfare` counts utility too."
    )
    minutes_saved: float


class TripAdvice(Departure):
    origin: str
    destination: str
    ev_class: str
    currency: str
    proven: bool = Field(description="False if the search budget ran out, so that a better route may exist.")
    alternatives: list[Alternative] = Field(description="Every other period.")
    failed_checks: list[str] = Field([], description="Of the run: its times and prices may then be off.")
