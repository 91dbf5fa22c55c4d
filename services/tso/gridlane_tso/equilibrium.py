"""Algorithm 1: solve over the known routes, look for better ones, and repeat."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import PUBLISHED
from gridlane_tso.kernels.costs import load_network
from gridlane_tso.kernels.moves import Problem
from gridlane_tso.kernels.plans import refreeze
from gridlane_tso.kernels.pricing import Found, Quotes, excess_cost
from gridlane_tso.network import Network
from gridlane_tso.routing import RouteFinder, empty_routes

IDLE_SEARCHES = 8  # in a row that hardly lower the gap: rounding or a search budget has stopped it
PATIENCE = 2  # route searches that an unused route stays for
INNER_SHARE = (
    0.02  # each restricted solve cuts the last gap to this share: more is wasted while routes are missing
)
UNPROVEN_SHARE = 0.25  # of the gap may come from EV searches that stop early
FIRST_GAP = (
    0.1  # stands for the gap of all-or-nothing flows, which are not searched again before they are spread
)


class Goal(NamedTuple):
    """When a restricted solve may stop."""

    excess_cost: float
    load_kwh: float  # how far any station's load may still be moving


Engine = Callable[[Problem, Goal, Pulse], None]


class Equilibrium:
    """The state of MTA-TSTD, kept from round to round as the warm start."""

    def __init__(self, network: Network, engine: Engine, pulse: Pulse, threads: int | None = None) -> None:
        self.network, self.engine, self.pulse = network, engine, pulse
        self.finder = RouteFinder(network, threads, pulse)
        self.slots = network.empty_slots()
        self.routes = empty_routes(self.finder.cells)
        demand, source = network.demand, network.option_source
        self.shifted = np.ascontiguousarray(demand.planned[:, source] * (source == demand.option_period))
        self.quotes: Quotes | None = None  # of the last search
        self.gap = self.searched_to = FIRST_GAP
        self.searched_cost = self.slots.cost + np.inf  # [slot] at the last search
        self.searched_prices = self._prices() + np.inf
        self.unfinished = False  # the last search was cut off by haste

    @property
    def problem(self) -> Problem:
        net = self.network
        return Problem(net.links, net.fleet, self.slots, net.demand, self.routes, self.shifted)

    def set_prices(self, multiplier: Floats, planned_mw: Floats, penalty: Floats) -> None:
        """The terms of (77), each [station, period] in the units of the wire."""
        net, slots = self.network, self.slots
        net.at_stations(slots.multiplier)[:] = multiplier / 1000
        net.at_stations(slots.fixed)[:] = (multiplier - penalty * planned_mw) / 1000
        net.at_stations(slots.scale)[:] = penalty / 1000 / net.kwh_per_mw
        if net.fleet.rule == PUBLISHED:
            refreeze(net.links, net.fleet, slots, self.routes, self.finder.chain)
        self.reload()

    def reload(self) -> None:
        load_network(self.network.links, self.slots, self.routes)

    def solve(
        self, gap: float, load_kwh: float = np.inf, max_searches: int = 200, final: bool = True
    ) -> None:
        """Iterate until the relative gap is at most `gap`. The checks tell whether it got there.

        A few EVs hardly count in the gap, but they make the loads. So a `final` round also puts them on the
        routes that the last search found; any other leaves that to the next round, and searches in haste.
        """
        if self.quotes is None:
            self._start()
        aim, least, idle = FIRST_GAP, np.inf, 0
        for _ in range(max_searches):
            aim = max(INNER_SHARE * self.gap, 0.25 * gap) if not idle else 0.1 * aim
            last = aim <= 0.25 * gap or load_kwh == np.inf
            self.engine(self.problem, Goal(aim * self.total_cost(), load_kwh if last else np.inf), self.pulse)
            self.reload()
            if last and not (final and self.unfinished) and self._hardly_moved(gap):
                return
            found = self.search(max(gap, aim), hasty=not final)
            self.admit(found)
            least, idle = (self.gap, 0) if self.gap < 0.7 * least else (least, idle + 1)
            if idle >= IDLE_SEARCHES:
                return
            if self.gap <= gap and last and not (final and self._moves_loads(found, gap, load_kwh)):
                return

    def search(self, gap: float, hasty: bool = False) -> Found:
        """Steps 3 and 4: measure the gap over all routes, and return the better routes."""
        total = self.total_cost()
        allowance = UNPROVEN_SHARE * gap * total / max(self.finder.cells, 1)
        self.quotes, found = self.finder.search(self.slots, self.routes, allowance, np.sqrt(gap), hasty)
        demand, quotes = self.network.demand, self.quotes
        least = np.where(quotes.cut_off, quotes.least, quotes.bound)  # more searches cannot mend a cut-off
        taken = np.zeros(len(demand.option_period), bool)
        self.gap = excess_cost(demand, self.shifted, quotes.spent, least, taken) / total if total else 0.0
        self.searched_to, self.searched_cost = gap, self.slots.cost.copy()
        self.searched_prices, self.unfinished = self._prices(), hasty and bool(quotes.cut_off.any())
        return found

    def proof(self) -> Quotes:
        """The quotes at the present costs."""
        if self.quotes is None or not np.array_equal(self.searched_cost, self.slots.cost):
            self.search(self.searched_to)
        assert self.quotes is not None
        return self.quotes

    def _hardly_moved(self, gap: float) -> bool:
        """Whether costs are so near those of the last search that another could not matter."""
        if self.gap > 0.25 * gap:
            return False
        slots, prices = self.slots, self._prices()
        # Each station counts, whatever its load: a lower price at an idle one is what opens new routes.
        size = np.maximum(np.abs(prices), np.abs(prices).sum() / max(prices.size, 1))
        prices_still = (np.abs(prices - self.searched_prices) <= np.sqrt(gap) * size).all()
        moved, spent = np.abs(slots.cost - self.searched_cost) * slots.flow, np.abs(slots.cost) * slots.flow
        return bool(prices_still and moved.sum() <= 0.25 * gap * spent.sum())

    def _prices(self) -> Floats:
        """What a kWh costs at each station, and the multiplier that the frozen utility follows."""
        return np.array([self.network.at_stations(row) for row in (self.slots.cost, self.slots.multiplier)])

    def _moves_loads(self, found: Found, gap: float, load_kwh: float) -> bool:
        """Spread the EVs over the routes just found. Returns whether a station's load changed."""
        net, demand = self.network, self.network.demand
        if load_kwh == np.inf or not (found.cell // demand.periods % demand.kinds).any():
            return False
        before = net.at_stations(self.slots.flow).copy()
        self.engine(self.problem, Goal(0.25 * gap * self.total_cost(), load_kwh), self.pulse)
        self.reload()
        return bool(np.abs(net.at_stations(self.slots.flow) - before).max(initial=0) > load_kwh)

    def admit(self, found: Found) -> None:
        self.routes = self.finder.merge(self.slots, self.routes, found, PATIENCE)

    def total_cost(self) -> float:
        """What the gap is relative to: all that drivers spend on time, tolls and energy."""
        return float(np.abs(self.slots.cost * self.slots.flow).sum())

    def _start(self) -> None:
        """Step 1: every trip on its best route on empty roads, at the multiplier alone."""
        net = self.network
        empty = self.slots._replace(cost=self.slots.cost.copy())
        net.at_stations(empty.cost)[:] = net.at_stations(empty.multiplier)
        self.routes, self.quotes = self.finder.first_routes(empty, np.inf, FIRST_GAP, hasty=True)
        self.routes.flow[:] = net.demand.planned.ravel()[net.demand.reachable]
        self.reload()
