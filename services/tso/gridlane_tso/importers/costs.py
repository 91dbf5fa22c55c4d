"""From a file's own units to the case's: lengths, tolls, distance costs, and links that BPR cannot time."""

import math
from statistics import median
from typing import Any

from gridlane_shared.importing.draft import counted, listed
from gridlane_shared.importing.profile import Profile
from gridlane_tso.case import TransportCase
from gridlane_tso.importers.options import RoadDraft, RoadOptions

CREDIBLE_KM_PER_H = (3, 200)
UNCONGESTED = {"capacity_veh_per_h": 1e6, "bpr_alpha": 0}


def settle_odd_links(draft: RoadDraft, options: RoadOptions) -> None:
    """An endless time closes a link. A zero capacity may mean closed or unlimited: the user says which."""
    kept, closed, freed, unclear = [], [], [], []
    for row in draft.rows("roads"):
        road = row.fields
        time, capacity = road.get("free_flow_min"), road["capacity_veh_per_h"]
        if capacity == math.inf or (capacity == 0 and 0 in (time, road.get("bpr_alpha"))):
            road |= UNCONGESTED  # its time does not depend on its flow
        if time is not None and time != math.inf and road["capacity_veh_per_h"] != 0:
            kept.append(row)
        elif options.zero_capacity == "free":
            road |= UNCONGESTED | {"free_flow_min": 0 if time in (None, math.inf) else time}
            freed.append(road["id"])
            kept.append(row)
        elif options.zero_capacity == "closed" or time == math.inf:
            closed.append(road["id"])
        else:
            unclear.append(row)
    draft.tables["roads"] = kept + unclear
    if unclear:
        names = listed(row.fields["id"] for row in unclear)
        cause = f"there is no capacity or no time on {counted(len(unclear), 'link')}: {names}"
        remedy = "Fill them in, or give --zero-capacity closed (left out) or free (never congested)"
        draft.refuse("zero_capacity", unclear[0], cause, remedy)
    if closed:
        draft.left_out.append(
            f"{counted(len(closed), 'closed link')} (endless time or no capacity): {listed(closed)}"
        )
    if freed:
        draft.assumed.append(
            f"{counted(len(freed), 'link')} uncongested, with an unknown time as 0: {listed(freed)}"
        )


def weigh(draft: RoadDraft, options: RoadOptions, profile: Profile) -> None:
    """A weight is the file's time per unit of its toll or length; the value of time turns that into money."""
    default = TransportCase.model_fields["value_of_time_per_h"].default
    if options.value_of_time:
        draft.settings["value_of_time_per_h"] = options.value_of_time
    elif "value_of_time_per_h" not in draft.settings and (draft.fields("ev_classes") or _tolled(draft)):
        draft.assumed.append(f"an hour of travel is worth {default} (--value-of-time)")
    currency_per_time = draft.minutes_per_time * draft.settings.get("value_of_time_per_h", default) / 60
    toll_weight = draft.toll_weight if options.toll_weight is None else options.toll_weight
    distance_weight = draft.distance_weight if options.distance_weight is None else options.distance_weight
    per_toll = draft.currency_per_toll if toll_weight is None else toll_weight * currency_per_time
    if per_toll is None and (count := _tolled(draft)):
        draft.left_out.append(
            f"the tolls of {counted(count, 'link')}: the file gives them no weight (--toll-weight)"
        )
    km, per_length = draft.km_per_length, (distance_weight or 0) * currency_per_time
    if km and distance_weight is not None:
        draft.settings["distance_cost_per_km"] = per_length / km
    measured = False
    for row in draft.rows("roads"):
        road = row.fields
        length = road.pop("length", None)
        measured |= bool(length)
        toll = profile.spread(road.pop("toll", 0), None, per_toll or 0)
        if km and length is not None:
            road["length_km"] = length * km
        elif not km and per_length:
            if length is None:
                draft.refuse("missing_value", row, "it has no length to weigh", "Fill it in")
            toll += (length or 0) * per_length
        if toll:
            road["toll"] = toll
    if km is None and draft.fields("ev_classes"):
        cause = f"batteries need lengths, and the file states no unit for them{draft.length_hint}"
        draft.refuse("missing_unit", "", cause, "Give --length-unit: km, m, mi or ft")
    elif km is None and measured:
        draft.left_out.append(f"the lengths: their unit is not known{draft.length_hint} (--length-unit)")
    _check_speeds(draft, options)


def _tolled(draft: RoadDraft) -> int:
    return sum(bool(road.get("toll")) for road in draft.fields("roads"))


def _speed(road: dict[str, Any]) -> float:
    return (road.get("length_km") or 0) / road["free_flow_min"] * 60 if road.get("free_flow_min") else 0


def _check_speeds(draft: RoadDraft, options: RoadOptions) -> None:
    speeds = [speed for speed in map(_speed, draft.fields("roads")) if speed > 0]
    if not speeds or CREDIBLE_KM_PER_H[0] <= median(speeds) <= CREDIBLE_KM_PER_H[1]:
        return
    cause = f"in these units a typical road's free speed is {median(speeds):,.4g} km/h"
    if draft.currency_per_toll is None and options.time_unit is None:
        remedy = f"Check --length-unit{draft.length_hint}, and give --time-unit: min, h or s"
        draft.refuse("implausible_unit", "", cause, remedy)
    else:
        draft.assumed.append(f"the units of length and time are right, though {cause}")
