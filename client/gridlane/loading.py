"""A path, plain data or a case, to a validated case. Files in other formats are imported on the way."""

import gc
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from gridlane_dso.case import PowerCase
from gridlane_dso.importers.pandapower_file import is_pandapower
from gridlane_shared.casefile import CASE_SUFFIXES, read_case_file
from gridlane_shared.importing.draft import Imported
from gridlane_shared.importing.profile import parse_options
from gridlane_shared.schema import Case
from gridlane_shared.tables import TABLE_SUFFIXES, Book
from gridlane_shared.text import refusal
from gridlane_tso.case import TransportCase

Side = Literal["transport", "power"]
Source = str | os.PathLike[str] | Mapping[str, Any] | Case | Imported[Any]
OWN_FIELDS: dict[Side, set[str]] = {
    "transport": {"roads", "demand", "ev_classes"},
    "power": {"buses", "lines", "substations", "base_mva"},
}
SUFFIX_SIDES: dict[str, Side] = {".tntp": "transport", ".m": "power"}
UNREAD_SUFFIXES = (".mat", ".p", ".pkl", ".dss", ".xls", ".ods", ".shp", ".gpkg", ".osm")


def load_transport(source: Source) -> TransportCase:
    return read_transport(source)[0].case


def load_power(source: Source) -> PowerCase:
    return read_power(source).case


def read_transport(source: Source, **options: Any) -> tuple[Imported[TransportCase], float]:
    """The case with an account of its import, and the minutes in the source's own unit of time."""
    from gridlane_tso.validation import parse_case

    with _without_collector():
        data, file = _open(source, "transport")
        if data is not None and not _any_given(options):
            return Imported(parse_case(data, file), [], [], []), 1
        from gridlane_tso.importers.options import RoadOptions
        from gridlane_tso.importers.pipeline import import_roads

        return import_roads(Path(file or "case"), parse_options(RoadOptions, options), data)


def read_power(source: Source, flow_only: bool = False, **options: Any) -> Imported[PowerCase]:
    """With `flow_only`, what only an optimisation would use is left out where it would be refused."""
    from gridlane_dso.validation import parse_case

    data, file = _open(source, "power")
    if data is not None and not is_pandapower(data) and not _any_given(options):
        return Imported(parse_case(data, file), [], [], [])
    from gridlane_dso.importers.options import FeederOptions
    from gridlane_dso.importers.pipeline import import_feeder

    return import_feeder(Path(file or "case"), parse_options(FeederOptions, options), data, flow_only)


def side_of(source: Source) -> Side:
    """For commands that take a case of either side. Tables are a feeder's if their lines have resistances."""
    from gridlane_dso.importers.plain import LINE_TABLE

    side, data = _identify(source)
    if side is None and data is None:
        lines = Book(Path(_file(source)), LINE_TABLE).take(LINE_TABLE)
        side = "power" if lines and lines.has_header("(r|resistance)(pu|ohm.*)") else None
    return side or "transport"


def _identify(source: Source) -> tuple[Side | None, Any]:
    """The side that a source is for, as far as it shows, and its plain data unless it needs an importer."""
    pandapower = sys.modules.get("pandapower")  # loaded already, if the caller holds one of its networks
    if isinstance(source, Imported):
        source = source.case
    if isinstance(source, Case):
        data: Any = source.model_dump(mode="json", exclude_unset=True)
    elif pandapower and isinstance(source, pandapower.pandapowerNet):
        data = json.loads(pandapower.to_json(source))
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        suffix = path.suffix.lower()
        if path.is_dir() or suffix in (*SUFFIX_SIDES, *TABLE_SUFFIXES):
            return SUFFIX_SIDES.get(suffix), None
        if suffix in UNREAD_SUFFIXES:
            remedy = "Save it as TNTP, GMNS, MATPOWER .m, pandapower JSON, CSV or .xlsx"
            raise refusal("unsupported", "", f"gridlane does not read {suffix} files", remedy, path)
        data = read_case_file(path)
    else:
        data = (
            {name: _records(part) for name, part in source.items()} if isinstance(source, Mapping) else source
        )
    if not isinstance(data, Mapping):
        endings = " ".join((*CASE_SUFFIXES, *SUFFIX_SIDES, *TABLE_SUFFIXES))
        remedy = f"Give a case, or a file that ends as its format does: {endings}"
        raise refusal(
            "bad_value", "top level", "it is not an object with named fields", remedy, _file(source)
        )
    sides = [side for side, fields in OWN_FIELDS.items() if fields & set(data)]
    return "power" if is_pandapower(data) else sides[0] if len(sides) == 1 else None, dict(data)


def _records(part: Any) -> Any:
    """A pandas table as a list of elements. An empty cell keeps the field's default."""
    if not hasattr(part, "to_dict") or getattr(part, "ndim", 0) != 2:
        return part
    rows = zip(part.to_dict("records"), part.notna().to_dict("records"), strict=True)
    return [{name: value for name, value in row.items() if filled[name]} for row, filled in rows]


def _file(source: Source) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else ""


def _open(source: Source, wanted: Side) -> tuple[Any, str]:
    side, data = _identify(source)
    if side not in (wanted, None):
        cause = f"this is a {side} case, and a {wanted} case is needed here"
        remedy = f"Give the {wanted} case; in a pair, the transport case comes first"
        raise refusal("wrong_side", "", cause, remedy, _file(source))
    return data, _file(source)


def _any_given(options: Mapping[str, Any]) -> bool:
    return any(value is not None for value in options.values())


@contextmanager
def _without_collector() -> Iterator[None]:
    """A city's demand is a million small objects with no cycles, which the collector would scan in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
