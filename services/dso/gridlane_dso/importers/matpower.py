"""MATPOWER case files: what the matrices mean."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridlane_dso.importers.matlab import NAME_LISTS, Variable, interpret
from gridlane_dso.importers.options import FeederDraft, limit
from gridlane_shared.importing.draft import counted, listed, name_by_ends
from gridlane_shared.tables import Row
from gridlane_shared.text import read_text, refusal

SUFFIX = ".m"
COLUMNS = {  # matrix -> its column names, and how many of them a file must have
    "bus": (dict(list(NAME_LISTS["idx_bus"].items())[4:]), 13),
    "gen": (NAME_LISTS["idx_gen"], 10),
    "branch": (NAME_LISTS["idx_brch"], 11),
}
PV, REF, ISOLATED = 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
OWN_FIELDS = ("version", "baseMVA", "gencost", *COLUMNS)
EXTENSIONS = ("A", "l", "u", "N", "fparm", "H", "Cw", "if", "reserves", "softlims")  # these change the OPF
LOOSE_ANGLE_DEGREE = 30  # no feeder line comes near this
Cells = dict[str, float]


def read_feeder(draft: FeederDraft) -> None:
    struct, variables = interpret(read_text(draft.path), str(draft.path))
    prefix = f"{struct}." if struct else ""
    case = {name.removeprefix(prefix): v for name, v in variables.items() if name.startswith(prefix)}
    if lacking := [name for name in ("baseMVA", *COLUMNS) if name not in case]:
        cause = f"it does not set {listed(prefix + name for name in lacking)}"
        raise refusal("missing_field", "", cause, "Give a MATPOWER case file", draft.path)
    base = case["baseMVA"].value
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < math.inf:
        place = f"line {case['baseMVA'].line}"
        raise refusal("bad_value", place, "baseMVA is not a positive number", "Give one", draft.path)
    draft.settings["base_mva"] = base.item()
    buses, units, branches = (list(_rows(draft, name, case[name])) for name in COLUMNS)
    draft.stop_if_refused()
    sizes = counted(len(buses), "bus", "buses"), counted(len(branches), "branch", "branches")
    draft.read.append(f"{draft.path.name}: {', '.join(sizes)}, {counted(len(units), 'generator')} (MATPOWER)")
    if struct:
        _other_fields(draft, case)
    isolated = {_id(bus["BUS_I"]) for bus, _ in buses if bus["BUS_TYPE"] == ISOLATED}
    if isolated:
        draft.left_out.append(
            f"the buses marked isolated, with all that is on them: {listed(sorted(isolated))}"
        )
    buses = [(bus, place) for bus, place in buses if bus["BUS_TYPE"] != ISOLATED]
    _add_buses(draft, buses)
    _add_branches(draft, [b for b in branches if not {_id(b[0]["F_BUS"]), _id(b[0]["T_BUS"])} & isolated])
    _add_sources(draft, buses, units, _costs(draft, case.get("gencost"), len(units)), isolated)


def _id(number: float) -> str:
    return f"{number:.0f}" if number.is_integer() else str(number)


def _rows(draft: FeederDraft, name: str, variable: Variable) -> Iterator[tuple[Cells, str]]:
    columns, least = COLUMNS[name]
    matrix = variable.value
    if not isinstance(matrix, np.ndarray) or (matrix.size and matrix.shape[1] < least):
        cause = f"{name} is not a matrix of at least {least} columns"
        draft.refuse("bad_value", f"line {variable.line}", cause, "Add the missing columns")
        return
    for index, values in enumerate(matrix.tolist()):
        cells = {column: values[n - 1] if n <= len(values) else 0.0 for column, n in columns.items()}
        place = f"line {variable.line_of(index)}"
        for column in (c for c, n in columns.items() if n <= least and c != "MBASE" and math.isnan(cells[c])):
            draft.refuse("not_finite", place, f"{column} of {name} row {index + 1} is NaN", "Give a number")
        yield cells, place


def _other_fields(draft: FeederDraft, case: dict[str, Variable]) -> None:
    unused = []
    for name, variable in case.items():
        value, place = variable.value, f"line {variable.line}"
        if name in OWN_FIELDS or (isinstance(value, np.ndarray) and not value.size):
            continue
        if name == "dcline" and not (isinstance(value, np.ndarray) and not value[:, 2:3].any()):
            draft.refuse(
                "unsupported", place, "the model has no DC lines (dcline)", "Take them out of service"
            )
        elif name.partition(".")[0] in EXTENSIONS:
            draft.refuse_for_dispatch(place, f"the extension `{name}`", "Remove it")
        else:
            unused.append(name)
    if unused:
        draft.left_out.append(f"the fields {listed(unused)}")


def _add_buses(draft: FeederDraft, buses: list[tuple[Cells, str]]) -> None:
    for bus, place in buses:
        if bus["BUS_TYPE"] not in (1, PV, REF):
            draft.refuse("bad_value", place, f"there is no bus type {bus['BUS_TYPE']:g}", "Give 1, 2, 3 or 4")
        values = {
            "load_mw": bus["PD"],
            "load_mvar": bus["QD"],
            "shunt_mw": bus["GS"],
            "shunt_mvar": bus["BS"],
            "v_min_pu": bus["VMIN"],
            "v_max_pu": limit(bus["VMAX"]),
            "base_kv": bus["BASE_KV"],
        }
        draft.add("buses", {"id": _id(bus["BUS_I"])} | {k: v for k, v in values.items() if v}, place)


def _add_branches(draft: FeederDraft, branches: list[tuple[Cells, str]]) -> None:
    rows = []
    for branch, place in branches:
        line = {
            "from": _id(branch["F_BUS"]),
            "to": _id(branch["T_BUS"]),
            "r_pu": branch["BR_R"],
            "x_pu": branch["BR_X"],
            "b_pu": branch["BR_B"] or None,
            "tap_from": None if branch["TAP"] in (0, 1) else branch["TAP"],
            "rating_mva": limit(branch["RATE_A"]) or None,
            "in_service": None if branch["BR_STATUS"] else False,
        }
        rows.append(draft.add("lines", line, place))
        angles = [abs(branch[side]) for side in ("ANGMIN", "ANGMAX") if 0 < abs(branch[side]) < 360]
        if angles and branch["BR_STATUS"]:
            if min(angles) < LOOSE_ANGLE_DEGREE:
                draft.refuse_for_dispatch(place, "a limit on the voltage angle", "Set it to -360 and 360")
            else:
                draft.left_out.append(f"angle limits of {LOOSE_ANGLE_DEGREE}° or more")
    name_by_ends(rows)
    draft.shifts_degree = {row.fields["id"]: b["SHIFT"] for row, (b, _) in zip(rows, branches, strict=True)}


def _add_sources(
    draft: FeederDraft,
    buses: list[tuple[Cells, str]],
    units: list[tuple[Cells, str]],
    costs: list[list[Row]],
    isolated: set[str],
) -> None:
    """The first generator in service at a reference bus is its substation."""
    kinds = {_id(bus["BUS_I"]): bus["BUS_TYPE"] for bus, _ in buses}
    unfed = {_id(bus["BUS_I"]): (bus, place) for bus, place in buses if bus["BUS_TYPE"] == REF}
    idle = []
    for number, ((unit, place), own_costs) in enumerate(zip(units, costs, strict=True), start=1):
        bus, name = _id(unit["GEN_BUS"]), f"gen {number}"
        if unit["GEN_STATUS"] <= 0 or bus in isolated:
            idle.append(name)
            continue
        source: dict[str, Any] = {
            "bus": bus,
            "p_min_mw": limit(unit["PMIN"]),
            "p_max_mw": limit(unit["PMAX"]),
        }
        reactive = {"q_min_mvar": limit(unit["QMIN"]), "q_max_mvar": limit(unit["QMAX"])}
        for row, prices in zip(own_costs, (_active_costs, _reactive_costs), strict=False):
            source |= prices(draft, row)
        if unit["PC1"] != unit["PC2"]:
            draft.refuse_for_dispatch(place, f"the capability curve of {name}", "Set Pc1 and Pc2 to 0")
        if bus in unfed:
            if unfed.pop(bus)[0]["VMIN"] < unit["VG"] and not draft.flow_only:
                draft.assumed.append("each substation holds its set voltage; it is not optimised")
            source["price_per_mwh"] = source.pop("cost_per_mwh", None)
            draft.add("substations", source | reactive | {"voltage_pu": unit["VG"]}, place)
            continue
        if unit["PMIN"] < 0 == unit["PMAX"] and (unit["QMIN"] or unit["QMAX"]):
            what = f"the fixed power factor of the dispatchable load {name}"
            draft.refuse_for_dispatch(place, what, "Set its Qmin and Qmax to 0, or make it a bus load")
        held = {"voltage_pu": unit["VG"]} if kinds.get(bus) == PV else {"q_mvar": unit["QG"]}
        ramp_mw = 2 * (limit(unit["RAMP_30"]) or 0) * draft.settings.get("period_hours", 1) or None
        generator = {"id": name, **source, "p_mw": unit["PG"], **held, "ramp_mw": ramp_mw}
        draft.add_generator(generator | reactive, place)
    for bus, (cells, place) in unfed.items():
        draft.assumed.append(f"reference bus {bus} has no generator: it is a substation at its own voltage")
        draft.add("substations", {"bus": bus, "voltage_pu": cells["VM"]}, place)
    if not draft.rows("substations"):
        draft.refuse("missing_field", "bus", "no bus is a reference bus", "Give the substation's bus type 3")
    if idle:
        draft.left_out.append(f"out of service: {listed(idle)}")


def _costs(draft: FeederDraft, variable: Variable | None, units: int) -> list[list[Row]]:
    """For each generator: its row of active costs, then that of reactive costs, as far as there are any."""
    costs: list[list[Row]] = [[] for _ in range(units)]
    matrix = variable.value if variable else np.zeros((0, 0))
    if variable is None or (isinstance(matrix, np.ndarray) and not matrix.size):
        return costs
    if not isinstance(matrix, np.ndarray) or len(matrix) not in (units, 2 * units) or matrix.shape[1] < 5:
        what = f"a gencost that lacks one full row for each of the {units} generators"
        draft.refuse_for_dispatch(f"line {variable.line}", what, "Give each a row")
        return costs
    for index, (model, start, stop, count, *terms) in enumerate(matrix.tolist()):
        place, needed = f"line {variable.line_of(index)}", count * (2 if model == PIECEWISE else 1)
        if model not in (PIECEWISE, POLYNOMIAL) or not count.is_integer() or not 0 <= needed <= len(terms):
            draft.refuse("bad_value", place, "this is no row of gencost", "Give model 1 or 2, and n terms")
            continue
        if start or stop:
            draft.left_out.append("start-up and shut-down costs: every generator stays on")
        costs[index % units].append(
            Row({"model": model, "terms": terms[: int(needed)]}, str(draft.path), place)
        )
    return costs


def _polynomial(draft: FeederDraft, row: Row, names: tuple[str, ...]) -> dict[str, Any]:
    terms = [*row.fields["terms"][::-1], 0, 0, 0]
    if any(terms[3:]) or terms[2] < 0:
        draft.refuse_for_dispatch(row, "a cost that is concave or above the second power", "Fit a quadratic")
        return {}
    return {name: term for name, term in zip(names, terms, strict=False) if name and term}


def _active_costs(draft: FeederDraft, row: Row) -> dict[str, Any]:
    if row.fields["model"] == POLYNOMIAL:
        return _polynomial(draft, row, ("cost_per_h", "cost_per_mwh", "cost_per_mw2h"))
    points = zip(row.fields["terms"][::2], row.fields["terms"][1::2], strict=True)
    return {} if draft.flow_only else {"cost_curve": [{"p_mw": p, "cost_per_h": cost} for p, cost in points]}


def _reactive_costs(draft: FeederDraft, row: Row) -> dict[str, Any]:
    if row.fields["model"] == POLYNOMIAL and not any(row.fields["terms"][-1:]):
        return _polynomial(draft, row, ("", "cost_per_mvarh", "cost_per_mvar2h"))
    draft.refuse_for_dispatch(row, "a fixed or piecewise cost of reactive power", "Use a quadratic through 0")
    return {}
