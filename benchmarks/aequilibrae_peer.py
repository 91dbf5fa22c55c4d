"""One assignment by AequilibraE, for its own interpreter, which has no gridlane. Prints a line of JSON.

Arguments: the TNTP links, the TNTP trips, toll weight, distance weight, relative gap, threads.
"""

import json
import os
import re
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

COLUMNS = ["a_node", "b_node", "capacity", "length", "time", "b", "power", "speed", "toll"]
LEAST_TIME = 1e-9  # AequilibraE refuses a link that takes no time
MOST_ITERATIONS = 20_000


def read_tntp(path: str) -> tuple[dict[str, str], str]:
    """The metadata, and the rest without comments."""
    head, body = Path(path).read_text().split("<END OF METADATA>")
    return dict(re.findall(r"<(.+?)>(.*)", head)), re.sub(r"~.*", "", body)


def read_trips(path: str, zones: int) -> np.ndarray:
    trips = np.zeros((zones, zones))
    for block in read_tntp(path)[1].split("Origin")[1:]:
        for destination, value in re.findall(r"(\d+)\s*:\s*([^;\s]+)", block):
            trips[int(block.split()[0]) - 1, int(destination) - 1] = float(value)
    return trips


def prepare(links: pd.DataFrame, trips: np.ndarray, zones_bar_traffic: bool) -> Any:
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    zones = np.arange(1, len(trips) + 1)
    graph = Graph()
    graph.network = links.assign(link_id=links.index, direction=1, time=links.time.clip(lower=LEAST_TIME))
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(zones_bar_traffic)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = zones, trips
    matrix.computational_view(["trips"])
    cars = TrafficClass("cars", graph, matrix)
    if links.fixed.any():
        cars.set_fixed_cost("fixed")
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.max_iter = MOST_ITERATIONS
    return assignment


def beckmann(links: pd.DataFrame, flow: pd.Series) -> float:
    congestion = links.b * (flow / links.capacity) ** links.power / (links.power + 1)
    return float((flow * (links.time * (1 + congestion) + links.fixed)).sum())


def main(link_file: str, trip_file: str, toll: str, distance: str, gap: str, threads: str) -> None:
    metadata, body = read_tntp(link_file)
    rows = [row.split()[: len(COLUMNS)] for row in body.split(";") if row.strip()]
    links = pd.DataFrame(np.array(rows, float), range(1, len(rows) + 1), COLUMNS)
    links = links.astype({"a_node": int, "b_node": int})
    links["fixed"] = float(toll) * links.toll + float(distance) * links.length
    trips = read_trips(trip_file, int(metadata["NUMBER OF ZONES"]))
    assignment = prepare(links, trips, int(metadata["FIRST THRU NODE"]) > 1)
    assignment.rgap_target = float(gap)
    assignment.set_cores(int(threads))
    began = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - began
    flow = assignment.results()["PCE_tot"].reindex(links.index).fillna(0)
    figures = {
        "seconds": seconds,
        "gap": float(assignment.assignment.rgap),
        "objective": beckmann(links, flow),
        "version": version("aequilibrae"),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
