"""The TNTP format of the Transportation Networks for Research collection: net, trips and node files."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridlane_shared.importing.draft import counted, listed
from gridlane_shared.tables import Row, key
from gridlane_shared.tables.columns import KM, MINUTES
from gridlane_shared.text import DECIMAL, read_text, refusal, shown
from gridlane_tso.importers.options import RoadDraft, RoadOptions, unit_name

SUFFIX = ".tntp"
TAG = re.compile(r"\s*<([^<>]*)>(.*)")
NODE = re.compile(r"0*(\d{1,30})(?:\.0*)?", re.ASCII)
ORIGIN = re.compile(r"\s*origin\s*:?\s*(\d\S*)(.*)", re.IGNORECASE)
NET_NAME = re.compile(r"(.*)_net(?:work)?(|_.*)", re.IGNORECASE)
USUAL_ORDER = ("from", "to", "capacity", "length", "time", "b", "power", "speed", "toll")
HEADERS = {
    "from": ("init node", "tail", "tail node", "from", "from node"),
    "to": ("term node", "head", "head node", "to", "to node"),
    "capacity": ("capacity", "total capacity"),
    "length": ("length",),
    "time": ("free flow time", "fftt", "ftime"),
    "b": ("b", "alpha"),
    "power": ("power", "beta"),
    "toll": ("toll",),
}
MEANINGS = {key(header): name for name, headers in HEADERS.items() for header in headers}
TOTAL_TOLERANCE = 1e-4  # stated totals are often rounded to six digits


@dataclass
class _File:
    tags: dict[str, tuple[int, str]]  # key -> line, value
    header: str  # the last comment above the data that names columns
    lines: list[tuple[int, str]]

    def number(self, draft: RoadDraft, tag: str, path: Path) -> float | None:
        line, text = self.tags.get(key(tag), (0, ""))
        word = next(iter(text.partition("~")[0].split()), "")
        if word and not (DECIMAL.fullmatch(word) and 0 <= float(word) < math.inf):
            where = Row({}, str(path), f"line {line}")
            draft.refuse("not_a_number", where, f"<{tag}> is {shown(word)}", "Give a number, 0 or more")
            return None
        return float(word) if word else None

    def at(self, tag: str, path: Path) -> Row:
        return Row({}, str(path), f"line {self.tags[key(tag)][0]}")


def _split(path: Path) -> _File:
    file = _File({}, "", [])
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if "<" in line and (tag := TAG.match(line)):
            file.tags[key(tag[1])] = number, tag[2]
            continue
        data, _, comment = line.partition("~")
        if data.strip():
            file.lines.append((number, data))
        elif not file.lines and _columns(comment):
            file.header = comment
    return file


def looks_like_tntp(path: Path) -> bool:
    if path.suffix.lower() in (".txt", ".dat", "") and path.is_file():
        return "<END OF METADATA>" in read_text(path).upper()
    return path.suffix.lower() == SUFFIX


def sibling(network: Path, *kinds: str) -> Path | None:
    """`City_trips.tntp` for `City_net.tntp`, in any letter case."""
    if name := NET_NAME.fullmatch(network.stem):
        wanted = [f"{name[1]}_{kind}{name[2]}{network.suffix}".lower() for kind in kinds]
        found = sorted(file for file in network.parent.glob("*") if file.name.lower() in wanted)
        return next((file for file in found if file.name.startswith(name[1])), next(iter(found), None))
    return None


def _columns(header: str) -> list[str]:
    """What each column holds, or [] where the header does not tell."""
    text = re.sub(r"\([^()]*\)", "", header).replace(";", "").strip()
    for gaps in (r"\t", r"\t| {2,}", None):
        cells = [cell for cell in (re.split(gaps, text) if gaps else text.split()) if cell.strip()]
        names = [MEANINGS.get(key(cell), key(cell)) for cell in cells]
        if {"from", "to", "capacity", "time"} <= set(names):
            return names
    return []


def _cells(line: str, width: int) -> list[str]:
    """Split at white space; where tabs divide a row that is short, two of them enclose a blank field."""
    line = line.strip().removesuffix(";").strip()
    words, fields = line.split(), [field.strip() for field in line.split("\t")]
    return fields if len(words) < width and [field for field in fields if field] == words else words


def _node(text: str) -> str | None:
    number = NODE.fullmatch(text)
    return number[1] if number else None


def _links(draft: RoadDraft, file: _File) -> Iterator[Row]:
    columns = _columns(file.header) or list(USUAL_ORDER)
    needed = 1 + max(position for position, name in enumerate(columns) if name in USUAL_ORDER[:7])
    for number, line in file.lines:
        cells, row = _cells(line, len(columns)), Row({}, str(draft.path), f"line {number}")
        if len(cells) < needed or ";" in line.rstrip().removesuffix(";"):
            remedy = f"Write one link a line, with: {', '.join(columns[:needed])}"
            draft.refuse("bad_row", row, f"{shown(line.strip())} is not a link", remedy)
            continue
        before = len(draft.problems)
        for name, cell in zip(columns, cells, strict=False):
            if name in ("from", "to"):
                row.fields[name] = _node(cell)
                if row.fields[name] is None:
                    draft.refuse("bad_value", row, f"{shown(cell)} is no node", "Give a whole number")
            elif name in HEADERS and cell:
                if DECIMAL.fullmatch(cell) or cell.lower() in ("inf", "+inf", "infinity"):
                    row.fields[name] = float(cell)
                else:
                    cause = f"its {name}, {shown(cell)}, is not a number"
                    draft.refuse("not_a_number", row, cause, "Write it with a decimal point")
            elif name in ("b", "power"):
                draft.refuse("missing_value", row, f"its {name} is blank", "Fill it in")
        if len(draft.problems) == before:
            yield row
    if "b" not in columns or "power" not in columns:
        draft.assumed.append("B is 0.15 and the power is 4 where the file has no such column")


def read_network(draft: RoadDraft, options: RoadOptions) -> None:
    path, file = draft.path, _split(draft.path)
    if not file.lines or ORIGIN.match(file.lines[0][1]) or key(file.lines[0][1]).startswith("node"):
        raise refusal("not_a_network", "", "it lists no links", "Give the *_net.tntp file", path)
    stated = file.number(draft, "NUMBER OF LINKS", path)
    if stated is not None and stated != len(file.lines):
        cause = f"it announces {stated:,.0f} links, and {len(file.lines):,} follow"
        remedy = "Check that the file is complete, or correct the number"
        draft.refuse("wrong_count", file.at("NUMBER OF LINKS", path), cause, remedy)
    draft.minutes_per_time = MINUTES[options.time_unit or "min"]
    draft.km_per_length = KM[options.length_unit] if options.length_unit else None
    draft.currency_per_toll = None
    draft.toll_weight = file.number(draft, "TOLL FACTOR", path)
    draft.distance_weight = file.number(draft, "DISTANCE FACTOR", path)
    headers = f"{file.header} {file.tags.get('originalheader', (0, ''))[1]}"
    if hint := re.search(r"length ?\((\w+)\)", headers, re.IGNORECASE):
        draft.length_hint = f" (its header suggests {unit_name(hint[1])})"
    if "per lane" in headers.lower():
        draft.assumed.append("each capacity is that of the whole link, though the header says per lane")
    if options.time_unit is None:
        draft.assumed.append("times are in minutes (--time-unit)")
    for link in _links(draft, file):
        values = link.fields
        road = {
            "from": values["from"],
            "to": values["to"],
            "capacity_veh_per_h": values.get("capacity", 0),
            "free_flow_min": values["time"] * draft.minutes_per_time if "time" in values else None,
            "length": values.get("length"),
            "bpr_alpha": values.get("b"),
            "bpr_beta": values.get("power"),
            "toll": values.get("toll") or None,
        }
        draft.add("roads", road, link.place)
    draft.read.append(f"{path.name}: {counted(len(file.lines), 'link')} (TNTP)")
    first_through = file.number(draft, "FIRST THRU NODE", path)
    if first_through is None:
        draft.assumed.append("traffic may pass through every node: there is no <FIRST THRU NODE>")
    ends = {road[end] for road in draft.fields("roads") for end in ("from", "to")}
    for node in sorted(ends, key=int):
        draft.add("nodes", {"id": node, "through": None if int(node) >= (first_through or 0) else False}, "")


def read_nodes(draft: RoadDraft, path: Path) -> list[Row]:
    lines = _split(path).lines
    rows, order = [], slice(1, 3)
    for index, (number, line) in enumerate(lines):
        cells, place = line.replace(";", " ").split(), f"line {number}"
        if index == 0 and cells and not _node(cells[0]):
            order = slice(2, 0, -1) if key("".join(cells[1:2])).startswith(("y", "lat")) else order
        elif len(cells) > 2 and _node(cells[0]) and all(map(DECIMAL.fullmatch, cells[1:3])):
            x, y = map(float, cells[order])
            rows.append(Row({"id": _node(cells[0]), "x": x, "y": y}, str(path), place))
        else:
            cause = f"{shown(line.strip())} is not a node"
            draft.refuse("bad_row", Row({}, str(path), place), cause, "Write: number, x, y")
    draft.read.append(f"{path.name}: {counted(len(rows), 'node position')}")
    return rows


def read_trips(draft: RoadDraft, path: Path) -> list[Row]:
    file, name = _split(path), str(path)
    rows: list[Row] = []
    origin: str | None = None
    zones: dict[str, str | None] = {}
    origins, before = [], len(draft.problems)
    for number, line in file.lines:
        place = f"line {number}"
        if start := ORIGIN.match(line):
            origin, line = _node(start[1].rstrip(":;")), start[2]
            origins.append(origin)
        words = line.replace(":", " : ").replace(";", " ").split()
        ends, amounts = words[::3], words[2::3]
        for end in ends:
            if end not in zones:
                zones[end] = _node(end)
        if (
            origin is None
            or len(words) % 3
            or words[1::3].count(":") != len(ends)
            or not all(map(zones.get, ends))
            or not all(map(DECIMAL.fullmatch, amounts))
        ):
            cause = f"{shown(line.strip())} is not a list of trips under an origin"
            remedy = "Write `Origin 1`, then entries such as `2 : 100.5;`"
            draft.refuse("bad_row", Row({}, name, place), cause, remedy)
            if origin is None:
                break
            continue
        for end, trips in zip(ends, map(float, amounts), strict=True):
            if trips:
                rows.append(Row({"from": origin, "to": zones[end], "trips": trips}, name, place))
    total = sum(row.fields["trips"] for row in rows)
    stated = file.number(draft, "TOTAL OD FLOW", path)
    if stated and len(draft.problems) == before and abs(total - stated) > max(TOTAL_TOLERANCE * stated, 0.5):
        cause = f"it announces {stated:,.2f} trips, and they add up to {total:,.2f}"
        remedy = "Check that the file is complete, or correct or remove that line"
        draft.refuse("wrong_count", file.at("TOTAL OD FLOW", path), cause, remedy)
    if len(set(origins)) < len(origins):
        repeated = sorted({zone for zone in origins if zone and origins.count(zone) > 1})
        draft.assumed.append(
            f"the origins {listed(repeated)} are listed more than once, and their trips add up"
        )
    draft.read.append(f"{path.name}: {counted(len(rows), 'pair')} with {total:,.1f} trips")
    return rows
