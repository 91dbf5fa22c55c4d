"""Minimise the quadratic model over the swaps of a `Face` by projected conjugate gradients."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Ints, Slots
from gridlane_tso.kernels.costs import add_flow, cost_at
from gridlane_tso.kernels.face import ENERGY, PERIODS, Face
from gridlane_tso.kernels.jit import inline, kernel
from gridlane_tso.kernels.moves import Problem

LEAST_BEND = 1e-4  # of cost / range: stands in for the curvature of a swap between empty roads
BACKTRACK = 0.25
LINE_STEPS = 12


class Descent(NamedTuple):
    """Scratch. The first six are [swap], the rest [slot]."""

    amount: Floats  # the unknowns
    gradient: Floats
    direction: Floats
    scale: Floats  # the diagonal preconditioner
    reach: Floats  # the step length at which the direction meets a limit
    blocked: Ints  # the swaps that the step takes to a limit
    cost: Floats  # by the model
    flow: Floats  # the change so far
    pace: Floats  # the change along `direction`
    trial: Floats


@inline
def _spread(face: Face, swap: int, amount: float, onto: Floats) -> None:
    for i in range(face.start[swap], face.start[swap + 1]):
        onto[face.slot[i]] += amount * face.change[i]


@inline
def _turn(face: Face, d: Descent, count: int, before: float) -> float:
    """The next direction (Polak-Ribière, on the free swaps). Returns the gradient's scaled square."""
    square, overlap = 0.0, 0.0
    for swap in range(count):
        gradient = face.fixed[swap] + face.bend[swap] * d.amount[swap]
        for i in range(face.start[swap], face.start[swap + 1]):
            gradient += face.change[i] * d.cost[face.slot[i]]
        if d.amount[swap] == (face.low[swap] if gradient > 0.0 else face.high[swap]):
            gradient = d.direction[swap] = 0.0
        square += d.scale[swap] * gradient * gradient
        overlap += d.scale[swap] * gradient * d.gradient[swap]
        d.gradient[swap] = gradient
    keep, slope = max((square - overlap) / before, 0.0), 0.0
    for swap in range(count):
        slope += d.gradient[swap] * d.direction[swap]
    keep = keep if keep * slope < 0.9 * square else 0.0
    for swap in range(count):
        d.direction[swap] = keep * d.direction[swap] - d.scale[swap] * d.gradient[swap]
    return square


@inline
def _advance(slots: Slots, face: Face, d: Descent, count: int) -> float:
    """Step along the direction, stopping each swap at its limits. Returns what the model saves."""
    for slot in range(len(d.pace)):
        d.pace[slot] = 0.0
    slope, own_curvature, nearest, farthest = 0.0, 0.0, np.inf, 0.0
    for swap in range(count):
        direction, d.reach[swap] = d.direction[swap], np.inf
        room = (face.high[swap] if direction > 0.0 else face.low[swap]) - d.amount[swap]
        if direction == 0.0 or room == 0.0:
            d.direction[swap] = 0.0
            continue
        _spread(face, swap, direction, d.pace)
        own_curvature += face.bend[swap] * direction * direction
        slope, d.reach[swap] = slope + d.gradient[swap] * direction, room / direction
        nearest, farthest = min(nearest, d.reach[swap]), max(farthest, d.reach[swap])
    if slope >= 0.0:
        return 0.0
    curvature = own_curvature
    for slot in range(len(d.pace)):
        curvature += slots.slope[slot] * d.pace[slot] ** 2
    length, blocked = min(-slope / curvature, farthest), 0
    for swap in range(count):
        if d.reach[swap] < length:
            d.blocked[blocked], blocked = swap, blocked + 1
    nearest = min(nearest, length)
    while True:  # shorten the step until it beats stopping at the first limit
        saving = -length * (slope + 0.5 * length * own_curvature)
        for slot in range(len(d.pace)):
            d.trial[slot] = length * d.pace[slot]
        for swap in d.blocked[:blocked]:
            if d.reach[swap] < length:
                excess = (length - d.reach[swap]) * d.direction[swap]
                _spread(face, swap, -excess, d.trial)
                mean = 0.5 * (length + d.reach[swap]) * d.direction[swap]
                saving += excess * (d.gradient[swap] + face.bend[swap] * mean)
        for slot in range(len(d.pace)):
            saving -= 0.5 * slots.slope[slot] * d.trial[slot] ** 2
        if length == nearest or saving > -nearest * (slope + 0.5 * nearest * curvature):
            break
        length = max(BACKTRACK * length, nearest)
    for swap in range(count):
        if d.reach[swap] <= length:
            d.amount[swap] = face.high[swap] if d.direction[swap] > 0.0 else face.low[swap]
        else:
            d.amount[swap] += length * d.direction[swap]
    for slot in range(len(d.pace)):
        d.flow[slot] += d.trial[slot]
        d.cost[slot] += slots.slope[slot] * d.trial[slot]
    return saving


@inline
def _line_search(slots: Slots, change: Floats, fixed: float, bend: float) -> float:
    """The best share of the step by the true objective: guarded Newton on its slope."""
    low, high, at = 0.0, np.inf, 1.0
    for _ in range(LINE_STEPS):
        slope, curvature = fixed + at * bend, bend
        for slot in range(len(change)):
            if change[slot] != 0.0:
                cost, rise = cost_at(slots, slot, slots.flow[slot] + at * change[slot])
                slope, curvature = slope + cost * change[slot], curvature + rise * change[slot] ** 2
        low, high = (at, high) if slope <= 0.0 else (low, at)
        guess = at - slope / curvature
        if low == 1.0 or abs(guess - at) < 0.1 * at:
            return at
        at = guess if low < guess < high else 0.5 * (low + high)
    return low


@inline
def _take(p: Problem, face: Face, d: Descent, count: int, share: float) -> None:
    """Carry out `share` of every swap. A group's ENERGY swaps come last: they need the new flows."""
    routes = p.routes
    for index in range(count):  # to the energy of one trip, at the flow that the limits were set for
        if face.swaps[index]["kind"] == ENERGY:
            for i in range(face.start[index], face.start[index + 1]):
                d.flow[face.slot[i]] -= d.amount[index] * face.change[i]
            d.reach[index] = routes.flow[face.swaps[index]["source"]]
    for index in range(count):
        swap, amount = face.swaps[index], share * d.amount[index]
        source = swap["source"]
        if swap["kind"] == ENERGY:
            kwh, omega = (
                amount / max(routes.flow[source], d.reach[index]),
                p.fleet.omega[swap["group"] % p.demand.kinds],
            )
            _spread(face, index, kwh * routes.flow[source] / share, d.flow)
            for lane, change in ((swap["entered"], kwh), (swap["left"], -kwh)):
                if lane >= 0:
                    link, before = routes.lane_link[lane], routes.energy_kwh[lane]
                    marginal = omega * (1.0 - (before + 0.5 * change) / p.links.max_kwh[link])
                    routes.own_cost[source] += (p.links.plug_cost[link] - marginal) * change
                    routes.energy_kwh[lane] += change
            continue
        routes.flow[source] = max(routes.flow[source] - amount, 0.0)
        routes.flow[swap["target"]] = max(routes.flow[swap["target"]] + amount, 0.0)
        if swap["kind"] == PERIODS:
            p.shifted[swap["group"], swap["left"]] -= amount
            p.shifted[swap["group"], swap["entered"]] += amount
    for slot in range(len(d.flow)):
        if d.flow[slot] != 0.0:
            add_flow(p.slots, slot, share * d.flow[slot])


@kernel
def newton_step(p: Problem, face: Face, d: Descent, count: int, iterations: int, enough: float) -> None:
    """Stops once the swaps could save no more than `enough` between them."""
    slots = p.slots
    for slot in range(len(d.cost)):
        d.cost[slot], d.flow[slot] = slots.cost[slot], 0.0
    for swap in range(count):
        curvature, size = face.bend[swap], abs(face.fixed[swap])
        for i in range(face.start[swap], face.start[swap + 1]):
            curvature += slots.slope[face.slot[i]] * face.change[i] ** 2
            size += abs(slots.cost[face.slot[i]] * face.change[i])
        d.scale[swap] = 1.0 / (curvature + LEAST_BEND * size / (face.high[swap] - face.low[swap]) + 1e-300)
        d.amount[swap] = d.gradient[swap] = d.direction[swap] = 0.0
    square = np.inf
    for _ in range(iterations):
        square, left = _turn(face, d, count, square), 0.0
        for swap in range(count):
            left += abs(d.gradient[swap]) * (face.high[swap] - face.low[swap])
        if left <= enough or _advance(slots, face, d, count) <= 0.0:
            break
    fixed, bend = 0.0, 0.0
    for swap in range(count):
        fixed, bend = fixed + face.fixed[swap] * d.amount[swap], bend + face.bend[swap] * d.amount[swap] ** 2
    share = _line_search(slots, d.flow, fixed, bend)
    if share > 0.0:
        _take(p, face, d, count, share)
