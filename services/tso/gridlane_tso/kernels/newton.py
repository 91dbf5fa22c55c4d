"""Minimise the quadratic model over the swaps of a `Face`, by projected conjugate gradients, and take the step."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Ints, Slots
from gridlane_tso.kernels.costs import add_flow, cost_at
from gridlane_tso.kernels.face import Face
from gridlane_tso.kernels.jit import inline, kernel
from gridlane_tso.kernels.moves import Problem

LEAST_BEND = 1e-4  # of cost / range: stands in for the curvature of a swap between empty roads
BACKTRACK = 0.25
LINE_STEPS = 12


class Descent(NamedTuple):
    """Scratch. The first six are [swap], the rest [slot]."""

    trips: Floats  # the unknowns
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
def _spread(face: Face, swap: int, trips: float, onto: Floats) -> None:
    for i in range(face.start[swap], face.start[swap + 1]):
        onto[face.slot[i]] += trips * face.change[i]


@inline
def _turn(face: Face, d: Descent, count: int, before: float) -> float:
    """The next direction (Polak-Ribière, on the swaps that can move). Returns the gradient's scaled square."""
    square, overlap = 0.0, 0.0
    for swap in range(count):
        gradient = face.fixed[swap]
        for i in range(face.start[swap], face.start[swap + 1]):
            gradient += face.change[i] * d.cost[face.slot[i]]
        if d.trips[swap] == (face.low[swap] if gradient > 0.0 else face.high[swap]):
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
    slope, curvature, nearest, farthest = 0.0, 0.0, np.inf, 0.0
    for swap in range(count):
        direction, d.reach[swap] = d.direction[swap], np.inf
        room = (face.high[swap] if direction > 0.0 else face.low[swap]) - d.trips[swap]
        if direction == 0.0 or room == 0.0:
            d.direction[swap] = 0.0
            continue
        _spread(face, swap, direction, d.pace)
        slope, d.reach[swap] = slope + d.gradient[swap] * direction, room / direction
        nearest, farthest = min(nearest, d.reach[swap]), max(farthest, d.reach[swap])
    if slope >= 0.0:
        return 0.0
    for slot in range(len(d.pace)):
        curvature += slots.slope[slot] * d.pace[slot] ** 2
    length, blocked = min(-slope / curvature, farthest), 0
    for swap in range(count):
        if d.reach[swap] < length:
            d.blocked[blocked], blocked = swap, blocked + 1
    nearest = min(nearest, length)
    while True:  # shorten the step until it beats stopping at the first limit
        saving = -length * slope
        for slot in range(len(d.pace)):
            d.trial[slot] = length * d.pace[slot]
        for swap in d.blocked[:blocked]:
            if d.reach[swap] < length:
                excess = (length - d.reach[swap]) * d.direction[swap]
                _spread(face, swap, -excess, d.trial)
                saving += excess * d.gradient[swap]
        for slot in range(len(d.pace)):
            saving -= 0.5 * slots.slope[slot] * d.trial[slot] ** 2
        if length == nearest or saving > -nearest * (slope + 0.5 * nearest * curvature):
            break
        length = max(BACKTRACK * length, nearest)
    for swap in range(count):
        if d.reach[swap] <= length:
            d.trips[swap] = face.high[swap] if d.direction[swap] > 0.0 else face.low[swap]
        else:
            d.trips[swap] += length * d.direction[swap]
    for slot in range(len(d.pace)):
        d.flow[slot] += d.trial[slot]
        d.cost[slot] += slots.slope[slot] * d.trial[slot]
    return saving


@inline
def _line_search(slots: Slots, change: Floats, fixed: float) -> float:
    """The best share of the step by the true objective: guarded Newton on its slope."""
    low, high, at = 0.0, np.inf, 1.0
    for _ in range(LINE_STEPS):
        slope, curvature = fixed, 0.0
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


@kernel
def newton_step(p: Problem, face: Face, d: Descent, count: int, iterations: int, enough: float) -> None:
    """Stops once the swaps could save no more than `enough` between them."""
    slots, routes = p.slots, p.routes
    for slot in range(len(d.cost)):
        d.cost[slot], d.flow[slot] = slots.cost[slot], 0.0
    for swap in range(count):
        curvature, size = 0.0, abs(face.fixed[swap])
        for i in range(face.start[swap], face.start[swap + 1]):
            curvature += slots.slope[face.slot[i]] * face.change[i] ** 2
            size += abs(slots.cost[face.slot[i]] * face.change[i])
        d.scale[swap] = 1.0 / (curvature + LEAST_BEND * size / (face.high[swap] - face.low[swap]) + 1e-300)
        d.trips[swap] = d.gradient[swap] = d.direction[swap] = 0.0
    square = np.inf
    for _ in range(iterations):
        square, left = _turn(face, d, count, square), 0.0
        for swap in range(count):
            left += abs(d.gradient[swap]) * (face.high[swap] - face.low[swap])
        if left <= enough or _advance(slots, face, d, count) <= 0.0:
            break
    fixed = 0.0
    for swap in range(count):
        fixed += face.fixed[swap] * d.trips[swap]
    share = _line_search(slots, d.flow, fixed)
    for slot in range(len(d.flow)):
        if d.flow[slot] != 0.0:
            add_flow(slots, slot, share * d.flow[slot])
    for index in range(count):
        swap, trips = face.swaps[index], share * d.trips[index]
        routes.flow[swap["source"]] = max(routes.flow[swap["source"]] - trips, 0.0)
        routes.flow[swap["target"]] = max(routes.flow[swap["target"]] + trips, 0.0)
        if swap["source_option"] >= 0:
            p.shifted[swap["group"], swap["source_option"]] -= trips
            p.shifted[swap["group"], swap["target_option"]] += trips
