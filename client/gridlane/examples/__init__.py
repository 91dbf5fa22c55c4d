"""The bundled examples, each a transport case and a power case as plain data."""

import json
from importlib.resources import files
from typing import Any

from gridlane_shared.errors import InputError, Problem

CaseData = dict[str, Any]

DESCRIPTIONS = {
    "system1": "The paper's test system 1: 5 roads with charging lanes, 6 buses, 5 hours.",
    "system2": "The paper's test system 2: 20 roads with charging lanes, 21 buses, 5 hours.",
}
NAMES = tuple(DESCRIPTIONS)


def load(name: str, **settings: Any) -> tuple[CaseData, CaseData]:
    """Fresh copies of an example's transport case and power case."""
    if name not in NAMES:
        remedy = f"Choose one of {', '.join(NAMES)}"
        raise InputError([Problem("unknown_example", "example", f"there is no example {name!r}", remedy)])
    if settings:
        raise InputError(
            Problem("unknown_setting", key, f"the example {name!r} has no settings", "Leave it out")
            for key in settings
        )
    return _read(name, "transport"), _read(name, "power")


def paper_costs(name: str) -> dict[int, dict[str, float]]:
    """Case -> the costs in USD that the paper prints in Tables 2, 3 and 7. Empty for our own examples."""
    printed = _read(".", "paper_costs").get(name, {})
    return {int(case): costs for case, costs in printed.items()}


def _read(folder: str, stem: str) -> Any:
    return json.loads((files(__name__) / folder / f"{stem}.json").read_text(encoding="utf-8"))
