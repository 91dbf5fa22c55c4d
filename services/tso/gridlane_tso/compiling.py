"""Where compiled kernels are kept, and how to pay for compiling them up front. Cheap to import."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parent


@cache
def cache_folder() -> Path:
    """A folder for this exact build of the kernels.

    Numba notices a change in a kernel's own file but not in the files that it calls, so the folder's name
    covers them all.
    """
    digest = hashlib.sha256(f"{PACKAGE}{sys.version}{version('numba')}".encode())
    for source in sorted((PACKAGE / "kernels").glob("*.py")):
        digest.update(source.read_bytes() + str(source.stat().st_mtime_ns).encode())
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    root = Path(os.environ.get("GRIDLANE_CACHE_DIR") or Path(home, "gridlane"))
    folder = root / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:  # a read-only home: compile once a process
        return Path(tempfile.mkdtemp(prefix="gridlane-kernels-"))
    return folder


def is_compiled() -> bool:
    return (cache_folder() / "complete").exists()


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by solving a two-road case."""
    from gridlane_shared.wire import RoundRequest, RunOptions
    from gridlane_tso.case import TransportCase
    from gridlane_tso.solver import TransportSolver

    road = {"from": "a", "to": "b", "capacity_veh_per_h": 1, "free_flow_min": 1, "length_km": 1}
    battery = {"battery_kwh": 10, "kwh_per_km": 1, "soc_start": 0.5, "soc_end": 0.5, "soc_min": 0}
    case = TransportCase.model_validate(
        {
            "periods": ["1"],
            "roads": [{"id": "1", **road}, {"id": "2", **road, "max_charge_kwh": 2, "station": "s"}],
            "demand": [{"from": "a", "to": "b", "trips": 3}],
            "ev_classes": [{"name": "ev", "share": 0.1, "omega_per_kwh": 1, **battery}],
        }
    )
    zero = {"s": [0.0]}
    for paper_case in (1, 3):
        solver = TransportSolver(case, RunOptions(case=paper_case))
        solver.solve_round(1, RoundRequest(multipliers=zero, other_loads_mw=zero, penalty=zero))
        solver.result()
    if os.access(cache_folder(), os.W_OK):
        (cache_folder() / "complete").touch()
