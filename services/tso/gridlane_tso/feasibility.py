"""Whether every trip can be made at all: by road, and on each EV class's battery."""

from collections.abc import Iterator

import numpy as np

from gridlane_shared.errors import Problem
from gridlane_shared.wire import RunOptions
from gridlane_tso.case import TransportCase
from gridlane_tso.distances import RoadGraph
from gridlane_tso.kernels.arrays import ENERGY_TOLERANCE_KWH, Flags, Ints
from gridlane_tso.network import Network

MOST_NAMED, MOST_UNPROVEN = (
    50,
    3,
)  # stranded trips whose missing energy is worked out; fewer where that is slow
MISSING_ACCURACY_KWH = 0.002


def impossible_trips(case: TransportCase, check_batteries: bool = True) -> Iterator[Problem]:
    # Every class is checked, also one with no share: a run may give it one.
    classes = [ev.model_copy(update={"share": 1.0}) for ev in case.ev_classes if check_batteries]
    network = Network(case.model_copy(update={"ev_classes": classes}), RunOptions(case=1, ev_share=1))
    reachable, doubtful = _try_shortest_routes(network)
    for pair in np.flatnonzero(~reachable).tolist():
        zones = "" if network.through.all() else " that avoids the nodes with through: false"
        yield Problem(
            "unreachable",
            _place(network, pair),
            f"there is no route{zones} between them",
            "Add the missing road (roads are one-way), or remove these trips",
        )
    if doubtful.any():
        yield from _stranded_trips(network, doubtful)


def _place(network: Network, pair: int) -> str:
    origin, destination = network.demand.origin[pair], network.demand.destination[pair]
    return f"demand from {network.node_ids[origin]!r} to {network.node_ids[destination]!r}"


def _try_shortest_routes(network: Network) -> tuple[Flags, Flags]:
    """[pair] whether there is a route, and [pair, kind] whether the battery fails on the shortest one."""
    demand, links = network.demand, network.links
    use, start, floor, end, full = (np.asarray(values)[1:] for values in network.fleet[:5])
    graph = RoadGraph(network, links.length_km)
    reachable = np.zeros(len(demand.origin), bool)
    doubtful = np.zeros((len(reachable), demand.kinds), bool)
    for part, rows, distance_km, onward in graph.trees(demand.destination):
        pairs, at = np.arange(part.start, part.stop), demand.origin[part]
        reachable[part] = np.isfinite(distance_km[rows, at])
        length_km = np.where(reachable[part], distance_km[rows, at], 0.0)
        going = reachable[part] & (start - use * length_km[:, None] < end).any(axis=1)
        charge = np.tile(start, (len(pairs), 1))
        while going.any():  # one road further on every route that needs to charge
            pairs, rows, at, charge = pairs[going], rows[going], at[going], charge[going]
            road, at = graph.road_between(at, onward[rows, at]), onward[rows, at]
            charge = np.minimum(charge - use * links.length_km[road, None] + links.max_kwh[road, None], full)
            going = onward[rows, at] >= 0
            doubtful[pairs, 1:] |= charge < np.where(going[:, None], floor, end) - ENERGY_TOLERANCE_KWH
    return reachable, doubtful


def _stranded_trips(network: Network, doubtful: Flags) -> Iterator[Problem]:
    stranded, cut_off = _search(network, np.flatnonzero(doubtful), 0.0)
    most = MOST_UNPROVEN if cut_off.any() else MOST_NAMED
    for group, unproven in zip(stranded[:most], cut_off[:most], strict=True):
        pair, kind = divmod(group, network.demand.kinds)
        ev, missing_kwh = network.case.ev_classes[kind - 1], _missing_kwh(network, group)
        route = "the best route that the search budget allowed" if unproven else "its best route"
        stops = f", allow more than max_stops = {ev.max_stops}" if network.case.chargers else ""
        yield Problem(
            "battery_range",
            _place(network, pair),
            f"EV class {ev.name!r} cannot finish the trip: {route} falls {missing_kwh:.2f} kWh short",
            f"Raise soc_start or battery_kwh, lower soc_end or soc_min{stops}, or add charging on the way",
        )
    if len(stranded) >= most:
        cause = f"the search for trips that no battery can finish stopped after {most}"
        yield Problem("battery_range", "demand", cause, "Mend those, then check again")


def _search(network: Network, groups: Ints, grace_kwh: float) -> tuple[Ints, Flags]:
    """The groups with no route when the lower limits are eased, and whether their search was cut off."""
    from gridlane_tso.routing import any_routes  # compiled code: most cases never need it to be valid

    demand, fleet = network.demand, network.fleet
    pairs, pair_index = np.unique(groups // demand.kinds, return_inverse=True)
    planned = np.zeros((len(pairs) * demand.kinds, 1))
    asked = pair_index * demand.kinds + groups % demand.kinds
    planned[asked] = 1.0
    few = demand._replace(
        origin=demand.origin[pairs],
        destination=demand.destination[pairs],
        planned=planned,
        reachable=planned.ravel() > 0,
        periods=1,
    )
    eased = fleet._replace(floor_kwh=fleet.floor_kwh - grace_kwh, end_kwh=fleet.end_kwh - grace_kwh)
    quotes, _ = any_routes(network, few, eased)
    failed = np.isinf(quotes.least[asked])
    return groups[failed], quotes.cut_off[asked][failed]


def _missing_kwh(network: Network, group: int) -> float:
    """By how much the class's lower limits would have to drop, by bisection."""

    def fails(grace_kwh: float) -> bool:
        return len(_search(network, np.array([group]), grace_kwh)[0]) > 0

    too_little, enough = 0.0, 1.0
    while fails(enough):
        too_little, enough = enough, 8 * enough
    while enough - too_little > MISSING_ACCURACY_KWH * max(1.0, enough / 100):
        middle = (too_little + enough) / 2
        too_little, enough = (middle, enough) if fails(middle) else (too_little, middle)
    return max(enough, 0.01)
