"""The bundled examples, each a transport case and a power case as plain data."""

import json
from collections.abc import Iterator
from importlib.resources import files
from numbers import Integral
from typing import Any, NamedTuple

from gridlane.examples import city
from gridlane_shared.errors import InputError, Problem

CaseData = dict[str, Any]


class Setting(NamedTuple):
    """A whole number that an example takes."""

    default: int
    least: int
    most: int


DESCRIPTIONS = {
    "system1": "The paper's test system 1: 5 roads with charging lanes, 6 buses, 5 hours.",
    "system2": "The paper's test system 2: 20 roads with charging lanes, 21 buses, 5 hours.",
    "solar-day": "A town over 24 hours, with fast chargers, solar, a battery and two EV classes.",
    "city": "A seeded synthetic city of any size, whose feeder cannot carry uncoordinated charging.",
}
NAMES = tuple(DESCRIPTIONS)
SETTINGS = {
    "city": {
        "seed": Setting(0, 0, 2**63),
        "pairs": Setting(300, 1, 200_000),
        "periods": Setting(4, 1, 500),
        "stations": Setting(12, 1, 2_000),
        "buses": Setting(30, 2, 5_000),
    }
}


def load(name: str, **settings: Any) -> tuple[CaseData, CaseData]:
    """Fresh copies of an example's transport case and power case. `SETTINGS` lists what each one takes."""
    if problems := list(_problems(name, settings)):
        raise InputError(problems)
    if name == "city":
        return city.build(
            **{key: int(settings.get(key, known.default)) for key, known in SETTINGS[name].items()}
        )
    return _read(name, "transport.json"), _read(name, "power.json")


def paper_costs(name: str) -> dict[int, dict[str, float]]:
    """Case -> the costs in USD that the paper prints in Tables 2, 3 and 7. Empty for our own examples."""
    printed = _read("paper_costs.json")["systems"].get(name, {})
    return {int(case): costs for case, costs in printed.items()}


def _problems(name: str, settings: dict[str, Any]) -> Iterator[Problem]:
    if name not in NAMES:
        yield Problem(
            "unknown_example", "example", f"there is no {name!r}", f"Choose from {', '.join(NAMES)}"
        )
        return
    known = SETTINGS.get(name, {})
    for key, value in settings.items():
        if key not in known:
            remedy = f"Choose from {', '.join(known)}" if known else "Leave it out"
            yield Problem("unknown_setting", key, f"the example {name!r} has no such setting", remedy)
            continue
        _, least, most = known[key]
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
            yield Problem(
                "bad_setting", key, f"it is {value!r}", f"Give a whole number from {least} to {most}"
            )


def _read(*path: str) -> Any:
    return json.loads(files(__name__).joinpath(*path).read_text(encoding="utf-8"))
