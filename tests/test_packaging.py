import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "client/gridlane", ROOT / "shared/gridlane_shared", *ROOT.glob("services/*/gridlane_*")]


def test_the_wheel_holds_every_file_of_the_five_packages(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = {
        file.relative_to(package.parent).as_posix()
        for package in PACKAGES
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert len(PACKAGES) == 5
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == files


def test_the_lock_pins_by_name_alone():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert lines and all(line.count("==") == 1 and "/" not in line for line in lines)
