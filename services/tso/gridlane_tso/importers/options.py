"""What the user tells a road import, and what a reader learns of its file's units."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from gridlane_shared.importing.draft import Draft
from gridlane_shared.importing.profile import ImportOptions
from gridlane_shared.schema import NonNegative, Positive, Share
from gridlane_shared.tables import Row, key

UNIT_NAMES = {
    "km": ("kilometer", "kilometre"),
    "m": ("meter", "metre"),
    "mi": ("mile",),
    "ft": ("foot", "feet"),
    "min": ("minute", "mins"),
    "h": ("hour", "hr"),
    "s": ("second", "sec"),
    "km/h": ("kph", "kmh", "kmph"),
    "mph": ("mi/h",),
    "m/s": ("mps",),
}
KM_PER_H = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}
REVERSE = " reverse"  # ends the id of a two-way link's second direction


def unit_name(text: Any) -> Any:
    """`Miles` -> `mi`. Anything unknown is returned as it is."""
    for unit, names in UNIT_NAMES.items():
        if key(text) in (key(unit), *map(key, names), *(key(f"{name}s") for name in names)):
            return unit
    return text


class RoadOptions(ImportOptions):
    trips: Path | None = None
    nodes: Path | None = None
    chargers: Path | None = None
    ev_classes: Path | None = None
    length_unit: Annotated[Literal["km", "m", "mi", "ft"], BeforeValidator(unit_name)] | None = None
    time_unit: Annotated[Literal["min", "h", "s"], BeforeValidator(unit_name)] | None = None
    speed_unit: Annotated[Literal["km/h", "mph", "m/s"], BeforeValidator(unit_name)] | None = None
    lane_capacity: Positive | None = None
    free_speed: Positive | None = None
    zero_capacity: Literal["closed", "free"] | None = None
    toll_weight: NonNegative | None = None
    distance_weight: NonNegative | None = None
    value_of_time: Positive | None = None
    demand_scale: Positive = 1
    ev_share: Share | None = None
    flexibility: Share | None = None
    earlier_h: NonNegative | None = None
    later_h: NonNegative | None = None
    early_cost: NonNegative | None = None
    late_cost: NonNegative | None = None


@dataclass
class RoadDraft(Draft):
    """Roads hold `toll` in the file's own unit, and a bare `length` where the file's unit is unknown."""

    minutes_per_time: float = 1  # the file's unit of time, in which weights and the objective are given
    km_per_length: float | None = 1
    currency_per_toll: float | None = 1  # None: tolls count only through a toll weight
    toll_weight: float | None = None
    distance_weight: float | None = None
    length_hint: str = ""
    case_hours: float | None = None  # the period of a case file's demand; None: trips are for an hour

    def add_reverse(self, road: Row) -> None:
        back = road.fields | {"from": road.fields["to"], "to": road.fields["from"]}
        self.add(
            "roads", back | ({"id": back["id"] + REVERSE} if "id" in back else {}), road.place, road.file
        )
