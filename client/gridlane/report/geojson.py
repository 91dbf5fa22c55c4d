"""Roads, chargers, buses and lines as GeoJSON: one feature for each element and period."""

import json
import re
from os import PathLike
from pathlib import Path
from typing import Any

from gridlane.report import output
from gridlane.report.run import Run, records
from gridlane.result import Result, load_any
from gridlane_shared.results import OperatorResult

SIGNATURE = '"generator":"gridlane"'
LAYERS = {
    "tso": ("nodes", {"roads": ("from", "to"), "chargers": ("node",)}),
    "dso": ("buses", {"buses": ("bus",), "lines": ("from", "to")}),
}
"""Side -> the table with its coordinates, and for each layer the columns that name its points."""

UNKNOWN_CRS = 'LOCAL_CS["unknown"]'  # keeps GDAL from taking the numbers for degrees


def write_geojson(
    result: Result | OperatorResult | str | PathLike[str], folder: str | PathLike[str]
) -> list[Path]:
    """Write a file for each layer that has coordinates, and return their paths.

    Coordinates are never transformed. Unless the case's `crs` is EPSG:4326, the files depart from
    RFC 7946 and say so in their `crs` and `description` members.
    """
    run, files = Run(load_any(result) if isinstance(result, str | PathLike) else result, ""), {}
    for half in run.halves:
        places, layers = LAYERS[half.side]
        x, y = run.attribute(places, "x"), run.attribute(places, "y")
        points = {name: [x[name], y[name]] for name in x if x[name] is not None and y[name] is not None}
        for layer, columns in layers.items():
            features = [
                _feature(row, [points.get(row[c]) for c in columns]) for row in records(run.table(layer))
            ]
            if any(feature["geometry"] for feature in features):
                files[Path(folder) / f"{layer}.geojson"] = _collection(run, half, layer, features)
    for path in files:
        output.check_target(path, SIGNATURE)
    return [output.write(path, content, SIGNATURE) for path, content in files.items()]


def is_longitude_latitude(crs: str | None) -> bool:
    return re.sub(r"[\W_]", "", crs or "").upper() in ("EPSG4326", "4326", "WGS84", "CRS84", "OGCCRS84")


def coordinate_note(half: OperatorResult) -> str:
    """What someone who opens this side's files must know."""
    table = half.tables.get(LAYERS[half.side][0], {})
    points = list(zip(table.get("x", []), table.get("y", []), strict=True))
    known = [(x, y) for x, y in points if x is not None and y is not None]
    case = "transport" if half.side == "tso" else "power"
    if not known:
        return f"The {case} case has no coordinates, so it has no map to export."
    if half.crs is None:
        note = f"The {case} case names no coordinate system (crs): its place on Earth is unknown."
    elif not is_longitude_latitude(half.crs):
        note = f"The {case} case is in {half.crs}, not longitude and latitude: reproject it for a web map."
    elif any(abs(x) > 180 or abs(y) > 90 for x, y in known):
        note = f"The {case} case says {half.crs}, but its x and y cannot be degrees: mend its crs."
    else:
        note = f"The {case} case is in longitude and latitude (WGS 84)."
    return note + " Elements without coordinates have no geometry." * (len(known) < len(points))


def _feature(row: dict[str, Any], points: list[list[float] | None]) -> dict[str, Any]:
    geometry: dict[str, Any] | None = {"type": "LineString", "coordinates": points}
    if None in points:
        geometry = None
    elif len(points) == 1:
        geometry = {"type": "Point", "coordinates": points[0]}
    properties = {name: cell for name, cell in row.items() if name not in ("x", "y")}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _collection(run: Run, half: OperatorResult, layer: str, features: list[dict[str, Any]]) -> bytes:
    members: dict[str, Any] = {"type": "FeatureCollection", "generator": "gridlane", "format_version": 1}
    members |= {"name": layer, "status": run.status, "description": coordinate_note(half)}
    if not is_longitude_latitude(half.crs):
        code = re.fullmatch(r"(EPSG|ESRI)?\W*(\d+)", (half.crs or "").upper())
        name = f"urn:ogc:def:crs:{code[1] or 'EPSG'}::{code[2]}" if code else UNKNOWN_CRS
        members["crs"] = {"type": "name", "properties": {"name": name}}
    return json.dumps(members | {"features": features}, separators=(",", ":")).encode()
