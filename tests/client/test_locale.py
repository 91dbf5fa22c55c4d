"""File names that the locale cannot spell."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.client.commands import GRIDLANE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, env=os.environ | ASCII, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_imported_case_is_named_after_its_file(tmp_path, encoding):
    name = os.fsdecode("réseau.csv".encode(encoding))
    (tmp_path / name).write_text("from,to,r_pu,x_pu,load_mw\n1,2,0.01,0.01,1\n")
    run(tmp_path, *GRIDLANE, "powerflow", name, "--base-mva", "1", "--out", "out")
    assert json.loads((tmp_path / "out" / "result.json").read_bytes())["name"] == "réseau"


def test_a_compared_run_is_named_after_its_folder(tmp_path):
    name = os.fsdecode("Zürich".encode())
    shutil.copytree(Path(__file__).parent / "format1", tmp_path / name)
    run(tmp_path, *GRIDLANE, "compare", name, "--csv", "runs.csv", "--html", "runs.html")
    assert "\nZürich," in (tmp_path / "runs.csv").read_text(encoding="utf-8-sig")


def test_a_services_file_finds_its_certificate(tmp_path):
    (tmp_path / os.fsdecode("autorité.pem".encode())).write_text("found")
    (tmp_path / "services.yaml").write_text("ca: autorité.pem", encoding="utf-8")
    script = "import gridlane; print(gridlane.Services.load('services.yaml').ca.read_text())"
    assert run(tmp_path, sys.executable, "-c", script) == b"found\n"
