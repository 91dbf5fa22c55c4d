import json
import math

import pytest
import yaml

from gridlane import examples, import_power, import_transport
from gridlane.loading import load_power, load_transport
from gridlane_shared.casefile import parse_case_bytes
from tests.importing.helpers import only_problem, write

TRANSPORT, POWER = examples.load("system1")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("suffix", ["json", "yaml", "case"])
def test_any_encoding_and_line_end_gives_the_same_case(tmp_path, encoding, suffix):
    case = TRANSPORT | {"name": "Café €"}
    text = json.dumps(case, ensure_ascii=False, indent=1)
    text = yaml.safe_dump(case, allow_unicode=True) if suffix == "yaml" else text
    path = write(tmp_path, **{f"t_{suffix}": text.replace("\n", "\r\n").encode(encoding)})
    assert load_transport(path) == load_transport(case)


def test_yaml_keeps_what_looks_like_octal_time_or_flag_as_text():
    text = b"periods: [16:00, 1.10]\nid: 1e3\nother: [007, no, 2024-01-02, 1e3, -2, true, ~, '5']"
    assert parse_case_bytes(text) == {
        "periods": ["16:00", "1.10"],
        "id": "1e3",
        "other": ["007", "no", "2024-01-02", 1000.0, -2, True, None, "5"],
    }


def test_yaml_anchors_merge_and_own_fields_win():
    data = parse_case_bytes(b"- &a {id: x, toll: 1}\n- {id: y, <<: *a}", "c.yaml")
    assert data[1] == {"id": "y", "toll": 1}


BOMB = "a0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("name", "text", "code", "place"),
    [
        ("c.json", '{"a": 1,\n "b": {"a": "}", "\\u0061": 2}}', "duplicate_key", "line 2, column 18"),
        ("c.yaml", "a: 1\nb: 2\na: 3", "duplicate_key", "line 3, column 1"),
        ("c.json", '{"a": 1,\n "b" 2}', "syntax", "line 2, column 6"),
        ("c.yaml", "a: [1, 2\nb: 3", "syntax", "line 2, column 2"),
        ("c.yaml", "a: !!python/object/apply:os.getcwd []", "syntax", "line 1, column 4"),
        ("c.yaml", "a: &a [*a]", "syntax", "line 1, column 8"),
        ("c.yaml", "a: 1\n---\na: 2", "syntax", "line 2, column 1"),
        ("c.yaml", BOMB, "too_large", "line 7, column 38"),
        ("c.yaml", "- " * 5000, "too_deep", "line 1, column 131"),
        ("c.json", "[" * 200_000, "too_deep", ""),
        ("c.json", "[" + "9" * 5000 + "]", "syntax", "line 1, column 2"),
        ("c.json", " \n", "empty_file", ""),
    ],
    ids=range(12),
)
def test_faults_are_located(name, text, code, place):
    problem = only_problem(parse_case_bytes, text.encode(), name)
    assert (problem.code, problem.place, problem.file) == (code, place, name)


@pytest.mark.parametrize("dumps", [json.dumps, yaml.safe_dump])
def test_nan_reaches_validation_and_is_named_by_field(tmp_path, dumps):
    path = write(tmp_path, t_case=dumps(TRANSPORT | {"value_of_time_per_h": math.nan}))
    problem = only_problem(load_transport, path)
    assert (problem.code, problem.place) == ("not_finite", "value_of_time_per_h")


def test_swapped_sides_are_named(tmp_path):
    assert only_problem(load_transport, write(tmp_path, p_json=json.dumps(POWER))).code == "wrong_side"
    assert only_problem(load_power, load_transport(TRANSPORT)).code == "wrong_side"
    assert only_problem(load_transport, tmp_path / "feeder.m").code == "wrong_side"


def test_missing_and_binary_files_are_named(tmp_path):
    assert only_problem(load_power, tmp_path / "none.json").code == "no_such_file"
    assert only_problem(load_power, write(tmp_path, z_json=b"\x1f\x8b\x08")).code == "not_text"
    assert only_problem(load_power, write(tmp_path, z_json=b"null")).code == "bad_value"


@pytest.mark.parametrize("name", ["again.json", "again.yaml"])
def test_a_saved_case_loads_as_it_was(tmp_path, name):
    for imported, load in ((import_transport(TRANSPORT), load_transport), (import_power(POWER), load_power)):
        imported.save(tmp_path / name, overwrite=True)
        assert load(tmp_path / name) == imported.case


def test_options_apply_to_a_case_and_change_nothing_else():
    before, after = load_transport(TRANSPORT), import_transport(TRANSPORT, demand_scale=2).case
    assert after.demand[0].trips == [3000, 5000, 7000, 4000, 4000]
    assert after.model_copy(update={"demand": before.demand}) == before
    assert import_power(POWER, name="system1").case == load_power(POWER)
