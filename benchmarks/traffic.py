"""Traffic assignment alone on the TNTP networks: ours, tap-b's and AequilibraE's.

All three read the same files, with the same weights and no-through zones, and stop at the same relative gap:
total cost less shortest-path cost, over the total cost (tap-b: over the shortest-path cost, which differs by
the square of the gap). Each answer is held to the published optimum before its time counts.
"""

import json
import re
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.jobs import Figures, medians, output_of, require, require_checks, timed

AEQUILIBRAE_SCRIPT = Path(__file__).with_name("aequilibrae_peer.py")
TAP_B_ITERATION = re.compile(r"Iteration \d+: gap (\S+), obj (\S+), time (\S+),")
# By convexity the objective exceeds its optimum by at most gap × total cost, and on these networks the total
# cost is under twice the objective.
COST_OVER_OBJECTIVE = 2
PRINTED_PRECISION = 1e-11


class Network(NamedTuple):
    optimum: float  # Beckmann's objective, as Transportation Networks for Research publishes it
    toll_weight: float = 0
    distance_weight: float = 0


NETWORKS = {
    "SiouxFalls": Network(4_231_335.28710744),
    "Anaheim": Network(1_286_032.171096),
    "Barcelona": Network(1_265_654.92203176),
    "ChicagoSketch": Network(17_313_018.7387477, toll_weight=0.02, distance_weight=0.04),
}


def files(data: Path, network: str) -> tuple[Path, Path]:
    return data / "tntp" / f"{network}_net.tntp", data / "tntp" / f"{network}_trips.tntp"


def require_optimum(who: str, network: str, gap: float, reached: float, objective: float) -> None:
    require(reached <= gap, f"{who} stopped at a gap of {reached:.3g} on {network}, short of {gap:g}")
    optimum = NETWORKS[network].optimum
    require(
        -PRINTED_PRECISION <= objective / optimum - 1 <= COST_OVER_OBJECTIVE * gap + PRINTED_PRECISION,
        f"{who}'s objective on {network} is {objective!r}, and the optimum {optimum!r}",
    )


def ours(data: Path, network: str, gap: float, threads: int, repeats: int) -> Figures:
    """From the loaded case to the checked result: arrays, every gap, and the audit apart from the solver."""
    import gridlane
    from gridlane_tso.alone import assign
    from gridlane_tso.compiling import warm_up

    _, toll_weight, distance_weight = NETWORKS[network]
    links, trips = files(data, network)
    case = gridlane.import_transport(
        links, trips=trips, toll_weight=toll_weight, distance_weight=distance_weight
    ).case
    warm_up()

    def once() -> Figures:
        seconds, result = timed(assign, case, gap, threads=threads, max_table_rows=1)
        require_checks(result.checks)
        reached, objective = result.checks["equilibrium_gap"].value, result.costs["objective"]
        require_optimum("gridlane", network, gap, reached, objective)
        return {"seconds": seconds, "objective": objective}

    return medians(once() for _ in range(repeats))


def aequilibrae(python: Path, data: Path, network: str, gap: float, threads: int) -> Figures:
    """One run of `bfw`. Its time is that of `execute` alone: no reading, and no building of its graph."""
    settings = (*NETWORKS[network][1:], gap, threads)
    with tempfile.TemporaryDirectory() as folder:
        command: list[str | Path] = [
            python,
            "-P",
            AEQUILIBRAE_SCRIPT,
            *files(data, network),
            *map(str, settings),
        ]
        figures = json.loads(output_of(command, Path(folder)).splitlines()[-1])
    require_optimum("AequilibraE", network, gap, figures["gap"], figures["objective"])
    return figures


def tap_b(binary: Path, data: Path, network: str, gap: float, threads: int, repeats: int) -> Figures:
    """`seconds` is the time that tap-b prints, which leaves out its first bushes and its gap calculations.

    `process_seconds` has those too, and the reading of its files.
    """
    _, toll_weight, distance_weight = NETWORKS[network]
    links, trips = files(data, network)
    parameters = {
        "FILE PATH": "./",
        "DATA PATH": "./",
        "NETWORK FILE": "links.txt",
        "TRIPS FILE": "trips.txt",
        "CONVERGENCE GAP": gap,
        "MAX ITERATIONS": 1000,
        "NUMBER OF THREADS": threads,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        weights = _tags({"TOLL FACTOR": toll_weight, "DISTANCE FACTOR": distance_weight})
        (folder / "links.txt").write_text(weights + links.read_text())
        shutil.copyfile(trips, folder / "trips.txt")
        (folder / "parameters.txt").write_text(_tags(parameters))

        def once() -> Figures:
            process_seconds, printed = timed(output_of, [binary, "parameters.txt"], folder)
            iterations = TAP_B_ITERATION.findall(printed)
            require(iterations, f"{binary} printed no iteration as tap-b does")
            reached, objective, seconds = map(float, iterations[-1])
            require_optimum("tap-b", network, gap, reached, objective)
            return {"seconds": seconds, "process_seconds": process_seconds}

        return medians(once() for _ in range(repeats))


def _tags(values: dict[str, object]) -> str:
    return "".join(f"<{tag}> {value}\n" for tag, value in values.items())
