"""A path, plain data or a case, to a validated case. Foreign formats load with their default options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from gridlane_dso.case import PowerCase
from gridlane_shared.casefile import read_case_file
from gridlane_shared.schema import Case
from gridlane_shared.text import refusal
from gridlane_tso.case import TransportCase

Side = Literal["transport", "power"]
Source = str | os.PathLike[str] | Mapping[str, Any] | Case
OWN_FIELDS: dict[Side, set[str]] = {
    "transport": {"roads", "demand", "ev_classes"},
    "power": {"buses", "lines", "substations", "base_mva"},
}


def side_of(data: Any) -> Side | None:
    """The side that a case or its plain data belongs to, where that is plain."""
    if isinstance(data, Case):
        return "transport" if isinstance(data, TransportCase) else "power"
    sides = [side for side, fields in OWN_FIELDS.items() if isinstance(data, Mapping) and fields & set(data)]
    return sides[0] if len(sides) == 1 else None


def load_transport(source: Source) -> TransportCase:
    from gridlane_tso.validation import parse_case

    return parse_case(*_plain(source, "transport"))


def load_power(source: Source) -> PowerCase:
    from gridlane_dso.validation import parse_case

    return parse_case(*_plain(source, "power"))


def _plain(source: Source, wanted: Side) -> tuple[Any, str]:
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    data = read_case_file(Path(file)) if isinstance(source, str | os.PathLike) else source
    if side_of(data) not in (wanted, None):
        cause = f"this is a {side_of(data)} case, and a {wanted} case is needed here"
        raise refusal(
            "wrong_side", "", cause, "Give the transport case first and the power case second", file
        )
    if isinstance(data, Case):
        return data.model_dump(mode="json", exclude_unset=True), file
    return dict(data) if isinstance(data, Mapping) else data, file
