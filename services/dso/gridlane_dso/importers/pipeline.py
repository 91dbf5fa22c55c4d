"""Any feeder and its side tables, to a validated power case."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from gridlane_dso.case import PowerCase
from gridlane_dso.importers import matpower, pandapower_net, plain
from gridlane_dso.importers.options import FeederDraft, FeederOptions
from gridlane_dso.importers.pandapower_file import is_pandapower
from gridlane_dso.validation import parse_case
from gridlane_shared.importing.draft import Imported, listed
from gridlane_shared.importing.periods import set_periods
from gridlane_shared.importing.profile import Profile, read_profile
from gridlane_shared.tables import Book
from gridlane_shared.text import shown

PRICES = ("price_per_mwh", "cost_per_mwh", "cost_per_mw2h", "cost_curve")
CONNECTED = ("substations", "generators", "renewables", "storage", "stations")
KINDS = {"pv": "solar", "photovoltaic": "solar", "solar pv": "solar", "wp": "wind", "wind turbine": "wind"}
SAME_SHIFT_DEGREE = 1e-6


def import_feeder(
    path: Path, options: FeederOptions, data: Any = None, flow_only: bool = False
) -> Imported[PowerCase]:
    """`data` is the content of a JSON or YAML file: a pandapower network or a case."""
    is_tables = data is None and path.suffix.lower() != matpower.SUFFIX
    is_case = data is not None and not is_pandapower(data)
    draft = FeederDraft(path, Book(path, plain.LINE_TABLE) if is_tables else Book(path), flow_only=flow_only)
    if is_case:
        draft.adopt(parse_case(data, str(path)))
    with draft.importing():
        return _complete(draft, options, data, is_tables, is_case)


def _complete(
    draft: FeederDraft, options: FeederOptions, data: Any, is_tables: bool, is_case: bool
) -> Imported[PowerCase]:
    profile = read_profile(draft, options)
    if "periods" not in draft.settings:
        set_periods(draft, ["1"])
    if is_tables:
        plain.read_feeder(draft, options)
    elif data is None:
        matpower.read_feeder(draft)
    elif not is_case:
        pandapower_net.read_feeder(draft, data)
    draft.stop_if_refused()
    if not is_tables:
        draft.refuse_options(options, "base_mva", "base_kv", "substation")
    plain.read_additions(draft, options)
    _check_shifts(draft)
    _leave_out_dead_buses(draft)
    _spread_over_periods(draft, options, profile)
    _set_limits(draft, options)
    _set_prices(draft, options, profile, is_case)
    _set_demand_response(draft, options, profile)
    profile.account(other_side=("trips",))
    return draft.finish(parse_case, always=("substations", "buses"))


def _check_shifts(draft: FeederDraft) -> None:
    """On a tree a phase shift only turns the angles beyond it. Between twins it drives a current."""
    first: dict[frozenset[str], tuple[dict[str, Any], float]] = {}
    for row in (row for row in draft.rows("lines") if row.fields.get("in_service", True)):
        line, shift = row.fields, draft.shifts_degree.get(row.fields["id"], 0)
        twin, twin_shift = first.setdefault(frozenset((line["from"], line["to"])), (line, shift))
        difference = shift - (twin_shift if twin["from"] == line["from"] else -twin_shift)
        if abs((difference + 180) % 360 - 180) > SAME_SHIFT_DEGREE:
            cause = f"it is parallel to {shown(twin['id'])} with another phase shift, which the model lacks"
            draft.refuse("unsupported", row, cause, "Give both the same shift, or open one")
        elif shift:
            draft.left_out.append("phase shifts, which change no flow and no voltage magnitude on a tree")


def _leave_out_dead_buses(draft: FeederDraft) -> None:
    """Cut-off parts with nothing on them, such as spare busbars. Validation names any other island."""
    neighbours = defaultdict(list)
    for line in (line for line in draft.fields("lines") if line.get("in_service", True)):
        neighbours[line["from"]].append(line["to"])
        neighbours[line["to"]].append(line["from"])
    pending = [element["bus"] for table in CONNECTED for element in draft.fields(table)]
    pending += [bus["id"] for bus in draft.fields("buses") if any(map(bus.get, plain.LOADS))]
    live = set()
    while pending:
        live.add(bus := pending.pop())
        pending += neighbours.pop(bus, [])
    dead = dict.fromkeys(bus["id"] for bus in draft.fields("buses") if bus["id"] not in live)
    if dead:
        draft.tables["buses"] = [row for row in draft.rows("buses") if row.fields["id"] not in dead]
        lines = draft.rows("lines")
        draft.tables["lines"] = [
            r for r in lines if r.fields["from"] not in dead and r.fields["to"] not in dead
        ]
        draft.left_out.append(f"the buses {listed(dead)} and their lines: they are cut off and carry nothing")


def _spread_over_periods(draft: FeederDraft, options: FeederOptions, profile: Profile) -> None:
    flat = False
    for row in draft.rows("buses"):
        factors = profile.for_row(row, "load")
        for name in filter(row.fields.__contains__, plain.LOADS):
            by_period = isinstance(row.fields[name], list)
            flat |= not by_period and factors is None
            if by_period and factors:
                draft.left_out.append("the load profile, for the loads that are already given by period")
            row.fields[name] = profile.spread(
                row.fields[name], None if by_period else factors, options.load_scale
            )
    several = len(draft.settings["periods"]) > 1
    if flat and several:
        draft.assumed.append("loads with no profile are the same in every period (--profile)")
    for row in draft.rows("renewables"):
        unit = row.fields
        if unit.get("kind") in KINDS:
            unit["kind"] = KINDS[unit["kind"]]
        kind = unit.get("kind", "solar")
        if ("capacity_mw" in unit) == ("available_mw" in unit):
            remedy = "Give capacity_mw, which a profile multiplies, or else available_mw"
            draft.refuse("missing_value", row, "it needs exactly one of capacity_mw and available_mw", remedy)
        elif "capacity_mw" in unit:
            factors = profile.for_row(row, kind)
            unit["available_mw"] = profile.spread(unit.pop("capacity_mw"), factors)
            if factors is None and several:
                draft.assumed.append(
                    f"{kind} gives its full power in every period: no profile is named `{kind}`"
                )
        elif unit.pop("profile", None):
            draft.refuse("usage", row, "a profile multiplies capacity_mw, not available_mw", "Rename it")


def _set_limits(draft: FeederDraft, options: FeederOptions) -> None:
    held = {substation["bus"] for substation in draft.fields("substations")}
    limits = {"v_min_pu": options.v_min, "v_max_pu": options.v_max}
    for bus in (bus for bus in draft.fields("buses") if bus["id"] not in held):
        bus.update({name: value for name, value in limits.items() if value is not None})
    if not any(bus.keys() & limits for bus in draft.fields("buses")):
        draft.assumed.append("the buses have no voltage limits (--v-min, --v-max)")
    settings = {
        "reserve_share": options.reserve_share,
        "peak_valley_cost_per_mw": options.peak_valley_cost,
        "voltage_penalty_per_pu": options.voltage_penalty,
    }
    draft.settings |= {name: value for name, value in settings.items() if value is not None}


def _has_cost(source: dict[str, Any]) -> bool:
    return any(map(source.get, PRICES))


def _set_prices(draft: FeederDraft, options: FeederOptions, profile: Profile, is_case: bool) -> None:
    price = profile.get("price_per_mwh") if options.price is None else options.price
    sources = draft.fields("substations") + draft.fields("generators")
    free = [substation["bus"] for substation in draft.fields("substations") if not _has_cost(substation)]
    if price is not None:
        for substation in draft.fields("substations"):
            replaced = [substation.pop(name, None) for name in PRICES]
            substation["price_per_mwh"] = price
            if any(replaced):
                draft.left_out.append("the file's costs at the substations, which the given price replaces")
    elif is_case or draft.flow_only or not free:
        return
    elif draft.rows("stations") and len(free) == len(draft.rows("substations")):
        remedy = "Give --price for a MWh at the substation, or a price_per_mwh column in the --profile"
        draft.refuse("missing_value", "", "charging needs a price, and no substation has one", remedy)
    elif any(map(_has_cost, sources)):
        draft.assumed.append(f"power is free at the substations {listed(free)}: they have no price (--price)")
    else:
        draft.assumed.append(
            "the file states no costs: every MWh costs 1, which minimises the losses (--price)"
        )
        for source in sources:
            if "id" not in source or source.get("p_min_mw", 0) != source["p_max_mw"]:
                source["cost_per_mwh" if "id" in source else "price_per_mwh"] = 1


def _set_demand_response(draft: FeederDraft, options: FeederOptions, profile: Profile) -> None:
    given = {
        "tariff_per_mwh": options.tariff or profile.get("tariff_per_mwh"),
        "self_elasticity": options.self_elasticity,
        "cross_elasticity": options.cross_elasticity,
    }
    response = draft.settings.get("demand_response") or {}
    response |= {name: value for name, value in given.items() if value is not None}
    if response.keys() >= {"tariff_per_mwh", "self_elasticity"}:
        draft.settings["demand_response"] = response
    elif response:
        cause = "demand response needs both a tariff and an elasticity"
        draft.refuse("usage", "--tariff, --self-elasticity", cause, "Give both, or neither")
