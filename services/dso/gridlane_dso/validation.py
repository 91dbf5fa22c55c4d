"""The checks between the fields of a power case."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gridlane_dso.case import Generator, Line, PowerCase, Source
from gridlane_dso.topology import Forest, grow_forest
from gridlane_shared.errors import Problem
from gridlane_shared.salvage import Guesses
from gridlane_shared.schema import Element, by_period, duplicates, suggestion, wrong_lengths
from gridlane_shared.validation import parse

NAMED = 30  # ids spelt out in one message
TRACED = 50  # loops traced, and unknown buses given a spelling suggestion; both are slow
VOLTAGE_RANGE_PU = (0.1, 10.0)  # a set point outside it was given in kV or in percent
SOURCES = ("substations", "generators")
LIMITS = ["p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"]
BY_PERIOD = {
    "substations": [*LIMITS, "voltage_pu", "price_per_mwh"],
    "buses": ["load_mw", "load_mvar"],
    "generators": [*LIMITS, "cost_per_mwh", "p_mw", "q_mvar", "voltage_pu"],
    "renewables": ["available_mw"],
}
POWER_RANGES = [("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")]
ORDERED = {
    "substations": POWER_RANGES,
    "generators": POWER_RANGES,
    "buses": [("v_min_pu", "v_max_pu")],
    "storage": [("soc_min", "soc_start"), ("soc_start", "soc_max"), ("soc_end", "soc_max")],
}


def parse_case(data: Any, file: str = "") -> PowerCase:
    """Plain data to a case, or InputError with every problem in it."""
    return parse(PowerCase, data, _cross_check, file)


def _cross_check(case: PowerCase, guesses: Guesses) -> Iterator[Problem]:
    yield from duplicates("periods", case.periods)
    periods_known = not guesses.touch("periods")
    if periods_known:
        yield from _lengths(case)
    for table in ("buses", "lines", "generators", "renewables", "storage", "stations"):
        yield from duplicates(table, (row.id for row in getattr(case, table)))
    if not guesses.touch("buses", "id"):
        yield from _unknown_buses(case, guesses)
        if not guesses.touch("lines", "from", "to", "in_service"):
            yield from _shape(case, guesses)
    yield from _ordered_limits(case, guesses)
    if not any(guesses.touch(table, "voltage_pu") for table in SOURCES):
        yield from _set_voltages(case)
    for table in SOURCES:
        if not guesses.touch(table, "cost_curve"):
            yield from _cost_curves(table, getattr(case, table))
    if not guesses.touch("generators", "p_min_mw", "p_max_mw", "ramp_mw"):
        yield from _ramps(case)
    reach = ("soc_start", "soc_end", "power_mw", "energy_mwh", "charge_efficiency")
    if periods_known and not guesses.touch("period_hours") and not guesses.touch("storage", *reach):
        yield from _end_levels(case)


def _place(table: str, index: int, row: Element, field: str = "") -> str:
    return f"{table}[{index}]{'.' if field else ''}{field} ({getattr(row, 'id', None) or row.bus!r})"  # type: ignore[attr-defined]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(map(repr, names[:NAMED])) + more


def _series(value: float | list[float] | None, periods: int) -> Any:
    """One value a period, or None where it is absent or has the wrong length."""
    if value is None or (isinstance(value, list) and len(value) != periods):
        return None
    return by_period([value], periods)[0]


def _lengths(case: PowerCase) -> Iterator[Problem]:
    periods = len(case.periods)
    for table, fields in BY_PERIOD.items():
        yield from wrong_lengths(table, getattr(case, table), fields, periods)
    if case.demand_response:
        for problem in wrong_lengths("demand_response", [case.demand_response], ["tariff_per_mwh"], periods):
            yield Problem(problem.code, "demand_response.tariff_per_mwh", problem.cause, problem.remedy)


def _unknown_buses(case: PowerCase, guesses: Guesses) -> Iterator[Problem]:
    known = {bus.id for bus in case.buses}
    mentions = [
        (table, index, row, "bus", row.bus)
        for table in ("substations", "generators", "renewables", "storage", "stations")
        for index, row in enumerate(getattr(case, table))
    ]
    for index, line in enumerate(case.lines):
        mentions += [("lines", index, line, "from", line.tail), ("lines", index, line, "to", line.head)]
    unknown = [m for m in mentions if m[4] not in known and m[4] not in guesses.ids]
    for count, (table, index, row, field, bus) in enumerate(unknown):
        near = suggestion(bus, known) if count < TRACED else None
        remedy = "Add it to `buses`, or correct the id" + (f" (perhaps {near!r})" if near else "")
        yield Problem("unknown_bus", _place(table, index, row, field), f"there is no bus {bus!r}", remedy)


def _shape(case: PowerCase, guesses: Guesses) -> Iterator[Problem]:
    """The lines in service must form one tree a substation."""
    forest = grow_forest(case)
    remedy = "Open one of them (in_service: false): the model needs a radial feeder"
    for index, line in enumerate(case.lines):
        if line.in_service and line.tail == line.head:
            cause = f"it joins bus {line.tail!r} to itself"
            yield Problem("loop", _place("lines", index, line), cause, "Correct one end, or remove the line")
    for count, (index, start, end) in enumerate(forest.loops):
        ring = [case.lines[k].id for k in [*forest.path(start, end), index]] if count < TRACED else []
        cause = f"the lines {_listed(ring)} form a loop" if ring else "it closes a loop with other lines"
        yield Problem("loop", _place("lines", index, case.lines[index]), cause, remedy)
    if not guesses.touch("lines", "r_pu", "x_pu", "tap_from", "tap_to"):
        for twins in forest.feed.values():
            yield from _twins([case.lines[index] for index in twins])
    if not guesses.touch("substations", "bus"):
        yield from duplicates("substations", (substation.bus for substation in case.substations))
        yield from _sources_of_trees(case, forest)


def _twins(lines: list[Line]) -> Iterator[Problem]:
    """Lines between the same two buses must share the flow in one definite way."""
    if len(lines) == 1:
        return
    place = f"lines {_listed([line.id for line in lines])}"
    impedances = [complex(line.r_pu, line.x_pu) for line in lines]
    ratios = [(k.tap_from / k.tap_to) ** (1 if k.tail == lines[0].tail else -1) for k in lines]
    if not all(impedances):
        if not np.allclose(ratios, ratios[0], rtol=1e-12, atol=0):
            cause = "they are parallel with different taps, and one has no impedance: a short circuit"
            yield Problem("parallel_lines", place, cause, "Give each its impedance, or open one")
    elif abs(sum(1 / z for z in impedances)) < 1e-9 * max(abs(1 / z) for z in impedances):
        cause = "they are parallel and their reactances cancel, so that together they carry nothing"
        yield Problem("parallel_lines", place, cause, "Correct the sign of x_pu, or open one")


def _sources_of_trees(case: PowerCase, forest: Forest) -> Iterator[Problem]:
    position = {case.buses[bus].id: bus for bus in forest.order}
    for index, substation in enumerate(case.substations):
        bus = position.get(substation.bus)
        if bus is not None and forest.root[bus] != bus:
            lines = _listed([case.lines[k].id for k in forest.path(forest.root[bus], bus)])
            cause = f"the lines {lines} join it to the substation at {case.buses[forest.root[bus]].id!r}"
            remedy = "Open one of them (in_service: false): each tree has one substation"
            yield Problem("joined_substations", _place("substations", index, substation), cause, remedy)
    fed = {substation.bus for substation in case.substations}
    islands = defaultdict(list)
    for bus in forest.order:
        if case.buses[forest.root[bus]].id not in fed:
            islands[forest.root[bus]].append(case.buses[bus].id)
    for root, buses in islands.items():
        cause = f"no line in service joins {_listed(buses)} to a substation"
        remedy = "Add or close a line, add a substation, or remove these buses"
        yield Problem("island", _place("buses", root, case.buses[root]), cause, remedy)


def _ordered_limits(case: PowerCase, guesses: Guesses) -> Iterator[Problem]:
    periods = len(case.periods)
    for table, pairs in ORDERED.items():
        for low, high in (pair for pair in pairs if not guesses.touch(table, *pair)):
            for index, row in enumerate(getattr(case, table)):
                least, most = _series(getattr(row, low), periods), _series(getattr(row, high), periods)
                if least is not None and most is not None and (least > most).any():
                    t = int(np.argmax(least > most))
                    cause = f"{low} is {least[t]:g}, above {high}, which is {most[t]:g}"
                    yield Problem(
                        "crossed_limits", _place(table, index, row, low), cause, "Correct one of them"
                    )


def _set_voltages(case: PowerCase) -> Iterator[Problem]:
    """Set points must be per unit, and those of one bus must agree."""
    held: dict[str, Any] = {}
    for table in SOURCES:
        for index, row in enumerate(getattr(case, table)):
            voltage = _series(row.voltage_pu, len(case.periods))
            place = _place(table, index, row, "voltage_pu")
            if voltage is None:
                continue
            if voltage.min() < VOLTAGE_RANGE_PU[0] or voltage.max() > VOLTAGE_RANGE_PU[1]:
                cause = f"{row.voltage_pu!r:.60} is far from 1"
                yield Problem("out_of_range", place, cause, "Give it per unit, not in kV or percent")
            elif isinstance(row, Generator) and not np.allclose(
                held.get(row.bus, voltage), voltage, rtol=1e-9
            ):
                cause = f"another source holds bus {row.bus!r} at a different voltage"
                yield Problem("voltage_conflict", place, cause, "Give them the same set point, or remove one")
            held.setdefault(row.bus, voltage)


def _cost_curves(table: str, sources: Sequence[Source]) -> Iterator[Problem]:
    for index, source in enumerate(sources):
        steps = [(b.p_mw - a.p_mw, b.cost_per_h - a.cost_per_h) for a, b in pairwise(source.cost_curve)]
        place = _place(table, index, source, "cost_curve")
        if len(source.cost_curve) == 1 or any(width <= 0 for width, _ in steps):
            yield Problem("cost_curve", place, "it is no curve", "Give two or more points, in rising p_mw")
        elif any(b < a - 1e-9 * abs(a) for a, b in pairwise(rise / width for width, rise in steps)):
            cause = "its slope falls, so the cost is not convex"
            yield Problem("cost_curve", place, cause, "Make each segment at least as steep as the last")


def _ramps(case: PowerCase) -> Iterator[Problem]:
    """(65) and (67) together must leave some output in every period."""
    for index, unit in enumerate(case.generators):
        least, most = _series(unit.p_min_mw, len(case.periods)), _series(unit.p_max_mw, len(case.periods))
        if unit.ramp_mw is None or least is None or most is None or (least > most).any():
            continue
        low, high = -np.inf, np.inf
        for period, floor, ceiling in zip(case.periods, least, most, strict=True):
            low, high = max(low - unit.ramp_mw, floor), min(high + unit.ramp_mw, ceiling)
            if low > high + 1e-12:
                cause = f"at {unit.ramp_mw:g} MW a period it cannot reach its limits of period {period!r}"
                place = _place("generators", index, unit, "ramp_mw")
                yield Problem("unreachable", place, cause, "Raise ramp_mw, or widen p_min_mw and p_max_mw")
                break


def _end_levels(case: PowerCase) -> Iterator[Problem]:
    for index, unit in enumerate(case.storage):
        gain_mwh = unit.power_mw * unit.charge_efficiency * case.period_hours * len(case.periods)
        reach = unit.soc_start + gain_mwh / unit.energy_mwh
        if unit.soc_end is not None and unit.soc_end > reach + 1e-12:
            cause = f"charging at full power throughout brings it only to {reach:.4g}"
            place = _place("storage", index, unit, "soc_end")
            yield Problem("unreachable", place, cause, "Lower soc_end, or raise power_mw or soc_start")
