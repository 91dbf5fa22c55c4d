import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq

from gridlane import import_power, opf, powerflow
from gridlane_dso.importers.matlab import interpret
from tests.importing.helpers import column, dump, gridlane, only_problem, write
from tests.importing.samples import MATPOWER

LISTED = {"case33bw": (0.202677, 0.91309), "case69": (0.224992, 0.90919), "case141": (0.632696, 0.92786)}
IN_OHMS_AND_KW = ("case10ba", "case16am", "case16ci", "case33bw", "case69")
GENERATOR = "    1 0 0 10 -10 1 100 1 10 0;\n"


@pytest.mark.parametrize("name", LISTED)
def test_the_listed_losses_and_voltages(public_data, name):
    run = gridlane("powerflow", public_data / "matpower" / f"{name}.m", "--json")
    assert run.status == 0
    assert (run.json["losses_mw"], run.json["lowest_voltage_pu"]) == pytest.approx(LISTED[name], abs=1e-5)
    assert run.json["violations"] == []


def matrices(path):
    """Read apart from the importer: cut out the matrices, and convert units as the file's comments say."""
    text = re.sub(r"%.*", "", path.read_text())

    def number(cell):
        top, _, bottom = cell.partition("/")
        return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom or 1))

    def matrix(name):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].replace(";", "").splitlines()
        return np.array([[number(cell) for cell in row.split()] for row in rows if row.strip()])

    base, (bus, gen, branch) = (
        number(re.search("baseMVA = (.*);", text)[1]),
        map(matrix, ("bus", "gen", "branch")),
    )
    if path.stem in IN_OHMS_AND_KW:
        branch[:, 2:4] *= base / bus[0, 9] ** 2
        bus[:, 2:4] /= 1000
    return base, bus, gen, branch


def admittance_flow(base, bus, gen, branch):
    """Voltages and losses by iterating on the bus admittance matrix, with at most one PV bus."""
    at = {number: index for index, number in enumerate(bus[:, 0])}
    y = np.zeros((len(bus), len(bus)), complex)
    for start, end, r, x, b, _, _, _, tap, _, _ in branch[branch[:, 10] > 0, :11]:
        ends, series, tap = [at[start], at[end]], 1 / complex(r, x), tap or 1
        y[np.ix_(ends, ends)] += [
            [(series + 0.5j * b) / tap**2, -series / tap],
            [-series / tap, series + 0.5j * b],
        ]
    shunts = (bus[:, 4] + 1j * bus[:, 5]) / base
    y += np.diag(shunts)
    slack, pv, held = bus[:, 1] == 3, bus[:, 1] == 2, np.ones(len(bus), complex)
    held[[at[number] for number in gen[:, 0]]] = gen[:, 5]
    z = np.linalg.inv(y[np.ix_(~slack, ~slack)])
    no_load = -z @ y[np.ix_(~slack, slack)] @ held[slack]

    def voltages(q_pv):
        v, power = held.copy(), -(bus[:, 2] + 1j * bus[:, 3]) / base + 1j * q_pv * pv
        for _ in range(60):
            v[~slack] = no_load + z @ np.conj(power / v)[~slack]
        return v

    v = voltages(brentq(lambda q: (abs(voltages(q)) - held.real)[pv].item(), -10, 10) if pv.any() else 0)
    closed = branch[branch[:, 10] > 0]
    drop = (
        v[[at[n] for n in closed[:, 0]]] / np.where(closed[:, 8], closed[:, 8], 1)
        - v[[at[n] for n in closed[:, 1]]]
    )
    return abs(v), base * (closed[:, 2] * abs(drop / (closed[:, 2] + 1j * closed[:, 3])) ** 2).sum()


@pytest.mark.parametrize("name", [*IN_OHMS_AND_KW, "case18", "case4_dist", "case533mt_hi"])
def test_every_radial_file_agrees_with_a_flow_on_the_admittance_matrix(public_data, name):
    path = public_data / "matpower" / f"{name}.m"
    voltages, losses_mw = admittance_flow(*matrices(path))
    result = powerflow(path)
    assert result.tables["buses"]["voltage_pu"] == pytest.approx(voltages, abs=1e-6)
    assert result.per_period["losses_mw"] == pytest.approx([losses_mw], rel=1e-5)


def test_a_meshed_file_is_refused_naming_a_loop(public_data):
    run = gridlane("powerflow", public_data / "matpower" / "case9.m", "--json")
    (problem,) = run.json["problems"]
    assert (run.status, problem["code"]) == (2, "loop")
    assert set(re.findall(r"'(\d-\d)'", problem["cause"])) == {"4-5", "5-6", "6-7", "7-8", "8-9", "9-4"}


@pytest.mark.parametrize("name", ["case33bw", "case18", "case16ci", "case533mt_hi"])
def test_with_nothing_to_dispatch_the_opf_is_the_power_flow(public_data, name):
    path = public_data / "matpower" / f"{name}.m"
    run, flow = gridlane("opf", path, "--json"), powerflow(path)
    assert (run.status, run.json["status"]) == (0, "converged")
    assert run.json["losses_mw"] == pytest.approx(flow.per_period["losses_mw"][0], rel=1e-5)
    price = 1 if name == "case533mt_hi" else 20  # that file has no costs
    assert run.json["costs"]["supply"] == pytest.approx(
        price * sum(flow.tables["substations"]["p_mw"]), rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a = [1 -2, 3 - 4 +5];", [[1, -2, -1, 5]]),
        ("a = [50/3    -50/3 135/sqrt(3)]", [[50 / 3, -50 / 3, 135 / math.sqrt(3)]]),
        ("a = -2^2 + 2^-1 + 2^3^2 + 1d1", [[70.5]]),
        ("b = 2; a = [b (3) b*(1 + 1)]", [[2, 3, 4]]),
        ("a = [1 2 % it's a remark; 9\n 3 ... more\n 4];", [[1, 2], [3, 4]]),
        ("a = [1 2; 3 4]; a(end, 1:2) = a(1, :) .* [2 3]; a(:, 1) = 2./a(:, 1)", [[2, 2], [1, 6]]),
        ("a = [1 2]; b = a; b(1, 1) = 9;", [[1, 2]]),
        ("a = 1;\n%{\na = 2;\n%}\nnames = {'50% off'; 'it''s'};", [[1]]),
        ("define_constants; a = [ANGMIN PF PC1 NCOST]", [[12, 14, 11, 4]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, a] = idx_brch;", [[14]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(text, value):
    assert interpret(text, "")[1]["a"].value == pytest.approx(np.array(value))


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch pwned');",
        "x = __import__('os');",
        "if true, mpc.baseMVA = 1; end",
        "for k = 1:3",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mpc.bus(:, PD)';",
        "mpc.bus(2, :) = [];",
        "mpc.bus(9, PD) = 1;",
        "mpc.bus(:, PD) = unknown * 2;",
        "x = mpc.bus * mpc.bus;",
        "x = 1:1e12;",
        "x = 1:2:9;",
        "x = " + "(" * 500,
        "x = [1 1]; " + "x = [x x]; " * 20 + "y = [1; 1]; " + "y = [y; y]; " * 20 + "z = x + y;",
    ],
    ids=lambda statement: statement[:30],
)
def test_any_other_statement_is_refused_by_line(tmp_path, statement):
    problem = only_problem(import_power, write(tmp_path, f_m=MATPOWER + statement))
    assert (problem.code, problem.place) == ("statement", "line 24")


def test_units_limits_and_costs(tmp_path):
    case = import_power(write(tmp_path, f_m=MATPOWER)).case
    assert [(line.r_pu, line.rating_mva) for line in case.lines] == [(0.05, None), (0.1, 5)]
    assert (case.buses[2].load_mw, case.buses[2].load_mvar) == (0.25, -0.05)
    assert (case.substations[0].price_per_mwh, case.substations[0].p_max_mw) == (20, 10)


def test_version_one_and_other_struct_names(tmp_path):
    expected = dump(import_power(write(tmp_path, f_m=MATPOWER)))
    old = MATPOWER.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    for text in (old.replace("mpc.", ""), MATPOWER.replace("mpc", "grid") + "end\n"):
        assert dump(import_power(write(tmp_path, f_m=text))) == expected


def with_generator(cost):
    text = MATPOWER.replace(GENERATOR, GENERATOR + "    3 0.1 0.02 0 0 1 100 1 0.5 0;\n")
    return text.replace("[2 0 0 3 0 20 0]", f"[2 0 0 3 0 20 0 0 0 0; {cost}]")


def test_a_piecewise_cost_is_followed_to_its_bend(tmp_path):
    result = opf(write(tmp_path, f_m=with_generator("1 0 0 3 0 0 0.2 2 0.5 11")))  # 10, then 30 a MWh
    assert column(result, "generators", "generator", "p_mw") == pytest.approx({"gen 2": 0.2}, abs=1e-5)


def test_a_cubic_cost_stops_an_opf_but_not_a_power_flow(tmp_path):
    path = write(tmp_path, f_m=with_generator("2 0 0 4 1 0 5 0 0 0"))
    assert only_problem(opf, path).code == "unsupported"
    result = powerflow(path)
    assert result.tables["generators"]["p_mw"] == pytest.approx([0.1])
    assert any("above the second power" in note for note in result.notes)


@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        ("400 100", "400", "statement", 7),
        ("400 100", "NaN 100", "not_finite", 7),
        ("    2 3 4", "    2 3 -4", "out_of_range", 15),
        ("    2 3 4", "    2 3 4 2 0 0 0 0 1 30 1 -360 360\n    2 3 4", "unsupported", 16),
        ("mpc.gencost", "mpc.dcline = [1 3 1 0];\nmpc.gencost", "unsupported", 17),
        ("5 0 0 0 0 1", "5 0 0 0 0 0", "island", 8),
    ],
)
def test_faults_are_located(tmp_path, old, new, code, line):
    problem = only_problem(import_power, write(tmp_path, f_m=MATPOWER.replace(old, new)))
    assert problem.code == code
    assert re.match(rf"line {line}\b", problem.place)


def test_an_isolated_bus_is_left_out_by_name(tmp_path):
    imported = import_power(write(tmp_path, f_m=MATPOWER.replace("3 1 250", "3 4 250")))
    assert [bus.id for bus in imported.case.buses] == ["1", "2"]
    assert imported.left_out[0].endswith(": 3")
