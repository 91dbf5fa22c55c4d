"""Mangled input gives a case or a located error: never a traceback, a hang or executed code."""

import io
import json
import re

import openpyxl
import pandapower as pp
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridlane import examples, import_power, import_transport
from gridlane_shared.errors import InputError
from tests.importing.helpers import write
from tests.importing.samples import FEEDER_TABLES, GMNS, MATPOWER, NET, NODES, ROAD_TABLES, TRIPS
from tests.importing.test_pandapower import everything

TRANSPORT, POWER = examples.load("system1")
FORMATS = {
    "tntp": (
        import_transport,
        "x_net.tntp",
        {"x_net_tntp": NET, "x_trips_tntp": TRIPS, "x_node_tntp": NODES},
    ),
    "gmns": (import_transport, "", GMNS),
    "road tables": (import_transport, "", ROAD_TABLES),
    "matrix": (
        import_transport,
        "",
        {"roads_csv": ROAD_TABLES["roads_csv"], "od_csv": ",Café,3\n007,1,2\nCafé,0,4\n"},
    ),
    "matpower": (import_power, "f.m", {"f_m": MATPOWER}),
    "feeder tables": (import_power, "", FEEDER_TABLES),
    "json": (import_transport, "t.json", {"t_json": json.dumps(TRANSPORT)}),
    "yaml": (import_power, "p.yaml", {"p_yaml": yaml.safe_dump(POWER)}),
}
PIECES = [
    *"\n\t ,;:'\"()[]{}<>~%#=*^&!-.\0é٣²",
    *("", "0", "-1", "1e308", "1e999", "1e-320", "9" * 400, "nan", "inf", "null", "1,5", "end", "..."),
    *("system('touch pwned')", "__import__('os').mkdir('pwned')", "!!python/object/apply:os.mkdir [pwned]"),
]
VALUES = [
    None,
    True,
    0,
    -1,
    0.5,
    1e-200,
    1e99,
    1e308,
    10**400,
    float("nan"),
    "",
    "b",
    [],
    [[1]],
    {},
    {"_object": 1},
]
fuzzed = settings(max_examples=120, suppress_health_check=list(HealthCheck))


def read_or_refuse(read, source, folder):
    try:
        read(source)
    except InputError as error:
        assert error.problems
        assert all(problem.file and problem.cause and problem.remedy for problem in error.problems)
        assert all(problem.place for problem in error.problems if problem.code in ("statement", "bad_row"))
    assert not (folder / "pwned").exists()


def mangle(text, random):
    words = re.findall(r"[\w.]+|.|\n", text)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(words))
        words[at : at + random.choice((0, 1, 1, 1, 5, 10_000))] = [
            random.choice(random.choice((PIECES, words)))
        ]
    return "".join(words)


@pytest.mark.parametrize("name", FORMATS)
@fuzzed
@given(random=st.randoms(use_true_random=True))
def test_mangled_text(tmp_path, monkeypatch, name, random):
    monkeypatch.chdir(tmp_path)
    read, main, files = FORMATS[name]
    victim = random.choice(list(files))
    write(tmp_path, **files | {victim: mangle(files[victim], random)})
    read_or_refuse(read, tmp_path / main, tmp_path)


@pytest.fixture(scope="module")
def pandapower_text():
    net = everything()
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 2, 10], [2, 5, 30]])
    entries = json.loads(pp.to_json(net))["_object"]
    kept = {
        name: entry
        for name, entry in entries.items()
        if name in ("sn_mva", "f_hz") or '"index":[]' not in str(entry)
    }
    return json.dumps({"_class": "pandapowerNet", "_object": kept | {"std_types": {}}})


@fuzzed
@given(random=st.randoms(use_true_random=True))
def test_mangled_pandapower(tmp_path, pandapower_text, random):
    data = json.loads(pandapower_text)
    entries = data["_object"]
    for _ in range(random.randint(1, 3)):
        name = random.choice(list(entries))
        try:
            table = json.loads(entries[name]["_object"])
            row = random.choice([*table["data"] * 5, table["index"], table["columns"]])
            row[random.randrange(len(row))] = random.choice(VALUES)
            entries[name]["_object"] = json.dumps(table)
        except (TypeError, KeyError):
            entries[name] = random.choice(VALUES)
    read_or_refuse(import_power, write(tmp_path, net_json=json.dumps(data)), tmp_path)


@pytest.fixture(scope="module")
def workbook():
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in (["from", "to", "r_ohm", "x_ohm", "base_kv"], [1, 2, 1, 1, 10]):
        book.active.append(row)
    book.save(raw)
    return raw.getvalue()


@settings(fuzzed, max_examples=40)
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_workbook(tmp_path, workbook, random):
    at = random.randrange(len(workbook))
    damaged = workbook[:at] + random.randbytes(2) + workbook[at + random.choice((2, 2, 50, 9999)) :]
    read_or_refuse(import_power, write(tmp_path, f_xlsx=damaged), tmp_path)
